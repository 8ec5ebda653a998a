"""Quantities as a person would say them."""

import math
from collections.abc import Sequence

from streamloc.network.model import Network
from streamloc.study.plotting import as_label
from streamloc.study.shares import Share


def rounded(number: float, digits: int = 3) -> str:
    if not 1e-4 <= abs(number) < 1e7:
        return f"{number:.{digits}g}"
    return f"{float(f'{number:.{digits}g}'):,.10g}"


def duration(seconds: float) -> str:
    for size, unit in (86_400, "days"), (3600, "h"), (60, "min"):
        if seconds >= 3 * size:
            return f"{rounded(seconds / size)} {unit}"
    return f"{rounded(seconds)} s"


def percent(share: float) -> str:
    """Says 0 % and 100 % only where that is exact."""
    if math.isnan(share):
        return "-"
    if 0 < share < 0.005:
        return "<1 %"
    return ">99 %" if 0.995 <= share < 1 else f"{100 * share:.0f} %"


def with_interval(share: Share) -> str:
    return f"{percent(share.value)} ({100 * share.low:.0f}–{100 * share.high:.0f})"


def named(network: Network, source: str) -> str:
    """With its street, where it has one."""
    label = network.labels.get(source)
    return as_label(source) + (f" ({as_label(label)})" if label else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(as_label(name) for name in names[:most]) + rest
