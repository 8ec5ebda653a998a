"""The cells that the tables of events and of incidents share."""

from collections.abc import Iterable, Mapping, Sequence

from streamloc.cli import tables
from streamloc.dates import describe_time, is_date
from streamloc.export import Published
from streamloc.network.geography import source_degrees
from streamloc.network.model import Network
from streamloc.network.plain_words import Whereabouts, describe_chance, describe_duration

_MOST_NAMED = 4
_TIMES = ("Peak", "Seen", "Released")
_NUMBERS = ("Amount", "Peak/noise")


def print_rows(
    rows: Sequence[Mapping[str, str]], times: Iterable[float], *, spaced: bool = False
) -> None:
    """Rows are keyed by heading. A column that is empty throughout is left out."""
    kept = [heading for heading in rows[0] if any(row[heading].strip() for row in rows)]
    clock = " (UTC)" if any(map(is_date, times)) else ""
    tables.print_table(
        None,
        [heading + clock if heading in _TIMES else heading for heading in kept],
        ([row[heading] for heading in kept] for row in rows),
        words=[number for number, heading in enumerate(kept) if heading not in _NUMBERS],
        spaced=spaced,
    )


def name(text: str, label: str | None = None) -> str:
    """On one line, so that no name can pass for a row."""
    return (f"{text} ({label})" if label else text).replace("\n", "?")


def sources(published: Published, where: Whereabouts, network: Network | None) -> str:
    """A short set is listed. A wide one is described, and only what stands out is named."""
    labels = network.labels if network else {}
    best = published["source"]
    if best is None:
        return "-"
    lines = [
        f"{name(source, labels.get(source))} {describe_chance(chance)}"
        for source, chance in where.leaders[:_MOST_NAMED]
    ]
    if not where.count:  # the MVDR method names one, with no probability
        lines = [name(best, labels.get(best))]
    if lines and network and (degrees := source_degrees(network, best)):
        lines.insert(1, f"  at {degrees}")
    if where.is_wide:
        streets = [f"{name(street)} {describe_chance(p)}" for street, p in where.streets]
        lines = [*where.headline.split(", "), *(lines or streets[:_MOST_NAMED])]
    elif where.count > _MOST_NAMED:
        lines.append(f"and {where.count - _MOST_NAMED} more")
    return "\n".join(lines)


def time_beside(seconds: float, other: float) -> str:
    """Without its day, if that is the other's."""
    text = describe_time(seconds)
    return text.removeprefix(day_of(other)).lstrip() if is_date(other) else text


def day_of(seconds: float) -> str:
    return describe_time(seconds).split()[0] if is_date(seconds) else ""


def released(published: Published, peak_time: float, where: Whereabouts) -> str:
    """When, and for how long. The time is the best source's, so in a wide set it is rough."""
    if (seconds := published["release_time"]) is None:
        return "-"
    text = time_beside(seconds, peak_time)
    if where.is_wide:
        text = f"~{text.rpartition(':')[0] if is_date(seconds) else text}"
    duration = published.get("duration")  # events stored by 0.1.0 have none
    return f"{text}\nfor {describe_duration(duration)}" if duration else text


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e5 else f"{value:.3g}"
