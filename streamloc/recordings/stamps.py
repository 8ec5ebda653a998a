"""Dates and clock times in text.

A stamp's shape is its text with every digit made 0. A file has few shapes, so each is worked out
once, and the digits of all its stamps are then read together.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamloc.recordings import words
from streamloc.recordings.options import DateOrder
from streamloc.samples import Floats, Mask

DAY = 86400.0
Span = tuple[int, int]

_NOWHERE: Span = (0, 0)
_LONGEST_STAMP = 64
_TO_SHAPE = str.maketrans("123456789", "000000000")
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_COMPACT = re.compile(
    r"\s*(?P<year>0000)(?P<month>00)(?P<day>00)"
    rf"(?:[T _-]?(?P<hour>00):?(?P<minute>00)(?::?(?P<second>00){_FRACTION})?)?(?!0)"
)
_DATE_WITH_COLONS = re.compile(r"^(\s*00?):(00?):(00|0000)(?=[T ]+00?:00)")  # before a clock
_CLOCK = re.compile(
    r"(?<![0+])(?!0000:00:00 )(?P<hour>0{1,4}):(?P<minute>00?)(?!0)"
    r"(?::(?P<second>00?)(?!0))?(?:[.,:](?P<fraction>0+))?"
)
_CLOCK_WITHOUT_COLONS = re.compile(
    r"\s*0+[-/. ]+0+[-/. ]+0+\.?[T _-]+(?P<hour>00?)(?P<mark>[-. h])(?P<minute>00?)"
    rf"(?:(?P=mark)(?P<second>00?){_FRACTION})?(?!0)"
)
_OFFSET = re.compile(
    r"(?i)\s*(?:[ap]m\s*)?(?:utc|gmt)?(?P<all>(?P<sign>[+-])(00?)(?::?(00))?)(?!0)"
)
_WORD = re.compile(r"[^\W\d_]\.\s?[^\W\d_]\b|[^\W\d_]+")


@dataclass(frozen=True, slots=True)
class Shape:
    """Where each field's digits stand."""

    date: tuple[Span, ...]  # as written: three numbers, two beside a month's name, or none
    month: int | None
    hour: Span
    minute: Span
    second: Span
    fraction: Span
    afternoon: bool | None
    zone_seconds: float | None  # from the zone's name; 0 where digits give the offset
    offset: tuple[int, Span, Span]  # sign, hours, minutes
    dotted: bool

    @property
    def has_clock(self) -> bool:
        return self.hour != _NOWHERE

    @property
    def orders(self) -> tuple[DateOrder, ...]:
        """The orders that the date may be in, as far as its shape tells."""
        sizes = [end - start for start, end in self.date]
        if not sizes or sizes[0] == 4:
            return ("ymd",)
        year_may_lead = sizes[0] == 2 and sizes[-1] <= 2
        orders: tuple[DateOrder, ...] = ("dmy",) if self.month else ("dmy", "mdy")
        if sizes[-1] == 1:
            return ("ymd",)
        return (*orders, "ymd") if year_may_lead else orders


def shape_of(cell: str) -> Shape | None:
    """None where the cell is no date or clock time."""
    return _analyse(cell.translate(_TO_SHAPE)) if len(cell) <= _LONGEST_STAMP else None


@lru_cache(maxsize=4096)
def _analyse(text: str) -> Shape | None:
    if len(text) > _LONGEST_STAMP:
        return None
    text = _DATE_WITH_COLONS.sub(r"\1/\2/\3", text)
    compact = _COMPACT.match(text)
    clock = compact or _CLOCK.search(text) or _CLOCK_WITHOUT_COLONS.match(text)
    fields = [_span(clock, name) for name in ("hour", "minute", "second", "fraction")]
    hour, minute, second, fraction = fields
    if second == _NOWHERE and fraction != _NOWHERE:  # 59:58.5, as a stopwatch shows it
        hour, minute, second = (hour[0], hour[0]), hour, minute
    rest, offset, zone = text, (0, _NOWHERE, _NOWHERE), None
    if clock and fields[0] != _NOWHERE:
        rest = _blank(rest, fields[0][0], clock.end())
        if found := _OFFSET.match(text, clock.end()):
            minutes = found.span(4) if found[4] else _NOWHERE
            offset, zone = (-1 if found["sign"] == "-" else 1, found.span(3), minutes), 0.0
            rest = _blank(rest, *found.span("all"))
    date = tuple(number.span() for number in re.finditer("0+", rest))
    if compact:
        if len(date) != 1:
            return None
        date = tuple(map(compact.span, ("year", "month", "day")))

    month, afternoon = None, None
    for word in (re.sub(r"[. ]", "", words.fold(w)) for w in _WORD.findall(rest)):
        if words.MORNING.fullmatch(word) or words.AFTERNOON.fullmatch(word):
            afternoon = not words.MORNING.fullmatch(word)
        elif word in words.ZONE_HOURS:
            zone = 3600.0 * words.ZONE_HOURS[word] if zone is None else zone
        elif not words.FILLER.fullmatch(word) and word not in words.SHARED_ZONE_NAMES:
            month = next((n for n, name in enumerate(words.MONTHS, 1) if name.match(word)), None)
            if month is None:  # an unknown word may mean "p.m.", so it is never passed over
                return None
    sizes = [end - start for start, end in date]
    is_date = len(date) == (2 if month else 3) and set(sizes) <= {1, 2, 4} and max(sizes) > 1
    is_date = is_date and sizes.count(4) <= 1 and (bool(month) or sizes[1] <= 2)
    if is_date and not month:  # 10:00:00,950.00,0.00 is a clock and two numbers
        is_date = "," not in text[date[0][0] : date[2][1]] and text[: date[0][0]][-1:] != "."
    is_clock_alone = clock is not None and not date and not month
    if not (is_date or is_clock_alone) or re.search(r"[^\w\s/.,:()\[\]'-]", rest):
        return None
    dotted = bool(date) and text[date[0][1] :].startswith(".")
    return Shape(date, month, hour, minute, second, fraction, afternoon, zone, offset, dotted)


def _span(match: re.Match[str] | None, name: str) -> Span:
    return match.span(name) if match and match[name] else _NOWHERE


def _blank(text: str, start: int, end: int) -> str:
    return text[:start] + " " * (end - start) + text[end:]


def parse_stamps(cells: list[str], order: DateOrder, dated: bool) -> tuple[Floats, Mask]:
    """Seconds since 1970, or since midnight if not `dated`, and which stamps state their zone.

    A stamp with no zone is read as UTC. Anything else is NaN.
    """
    shapes = "\0".join(cells).translate(_TO_SHAPE).split("\0")
    groups: dict[str, list[int]] = defaultdict(list)
    if len(set(shapes)) == 1:
        groups[shapes[0]] = list(range(len(cells)))
    else:
        for index, text in enumerate(shapes):
            groups[text].append(index)
    seconds, zoned = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for text, rows in groups.items():
        shape = _analyse(text)
        if shape is None or bool(shape.date) != dated:
            continue
        whole = len(rows) == len(cells)
        joined = "".join(cells if whole else [cells[row] for row in rows])
        codes = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
        where = slice(None) if whole else np.array(rows)
        seconds[where] = _seconds(codes.reshape(len(rows), -1), shape, order)
        zoned[where] = shape.zone_seconds is not None
    return seconds, zoned


def _number(codes: NDArray[np.uint8], span: Span) -> Floats:
    number = np.zeros(len(codes))
    for place in range(*span):
        number = number * 10 + (codes[:, place] - ord("0"))
    return number


def _seconds(codes: NDArray[np.uint8], shape: Shape, order: DateOrder) -> Floats:
    hour, minute, second = (_number(codes, s) for s in (shape.hour, shape.minute, shape.second))
    valid = (minute < 60) & (second <= 60)
    if shape.date:
        valid &= hour <= 24
    if shape.afternoon is not None:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * shape.afternoon)
    sign, offset_hours, offset_minutes = shape.offset
    offset = sign * (3600 * _number(codes, offset_hours) + 60 * _number(codes, offset_minutes))
    whole = 3600 * hour + 60 * minute + second - offset - (shape.zone_seconds or 0)
    if shape.date:
        whole += DAY * _days(codes, shape, order if order in shape.orders else shape.orders[0])
    fraction = _number(codes, shape.fraction) / 10.0 ** (shape.fraction[1] - shape.fraction[0])
    return np.where(valid, whole + fraction, np.nan)


def _days(codes: NDArray[np.uint8], shape: Shape, order: DateOrder) -> Floats:
    letters = order.replace("m", "") if shape.month else order
    field = {k: _number(codes, span) for k, span in zip(letters, shape.date, strict=True)}
    year, day = field["y"], field["d"]
    month = np.full(len(codes), float(shape.month)) if shape.month else field["m"]
    year = year + np.where(year < 69, 2000, np.where(year < 100, 1900, 0))
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = (
        (months + np.timedelta64(k, "M")).astype("datetime64[D]").astype(np.int64) for k in (0, 1)
    )
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first) & (year >= 1900)
    return np.where(valid, first + day - 1, np.nan)
