"""When each sensor was working, and how small a pulse it would then have seen."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamloc.samples import Floats
from streamloc.sighting import Watch

MOST_SPANS = 400  # of one sensor: over two days, at ten minutes each
_LOG_WIDTHS = math.log(2) * np.arange(15)  # 1 s to four hours
_STEP = math.log(2) / 4  # between levels; rounded up to them, a limit is short to store


class Span(NamedTuple):
    start: float
    end: float
    narrowest: float
    widest: float
    levels: tuple[int, ...]  # ln(least area) in steps, at each of the tabled widths


def span_of(watch: Watch) -> Span | None:
    """None for a watch that would have seen nothing."""
    limits = [pair for pair in zip(watch.widths, watch.least_areas, strict=True) if _usable(*pair)]
    if not (limits and watch.start < watch.end):
        return None
    log_widths, log_areas = np.log(limits).T
    levels = np.ceil(np.interp(_LOG_WIDTHS, log_widths, log_areas) / _STEP).astype(int)
    return Span(watch.start, watch.end, limits[0][0], limits[-1][0], tuple(levels.tolist()))


def log_least_area(levels: tuple[int, ...], width: Floats) -> Floats:
    return np.asarray(_STEP * np.interp(np.log(width), _LOG_WIDTHS, levels))


def _usable(width: float, area: float) -> bool:
    return 0 < width < math.inf and 0 < area < math.inf


class Watches:
    """One sensor's spans, in order of arrival. They may overlap."""

    def __init__(self, spans: Iterable[Span] = ()) -> None:
        self.spans = dict.fromkeys(spans)
        self.reached = max((span.end for span in self.spans), default=-math.inf)

    @property
    def latest(self) -> float:
        """Where the sensor is now. Unlike `reached`, it recovers from a wild time stamp."""
        return next(reversed(self.spans)).end if self.spans else -math.inf

    def add(self, span: Span) -> None:
        self.spans[span] = None
        self.reached = max(self.reached, span.end)

    def within(self, start: float, end: float) -> list[Span]:
        return [span for span in self.spans if span.start < end and span.end > start]

    def trimmed(self) -> "Watches":
        return self if len(self.spans) <= MOST_SPANS else Watches(list(self.spans)[-MOST_SPANS:])
