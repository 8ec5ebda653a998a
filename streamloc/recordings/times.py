"""Turning the time columns' cells into seconds."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamloc.errors import InputError
from streamloc.recordings import words
from streamloc.recordings.cells import Block
from streamloc.recordings.columns import EXCEL_DAYS, holds_day_numbers, usual_shape
from streamloc.recordings.layout import Column, Layout
from streamloc.recordings.numbers import parse_numbers
from streamloc.recordings.options import DateOrder, DecimalMark, TimeUnit
from streamloc.recordings.stamps import DAY, Shape, parse_stamps
from streamloc.recordings.units import Quantity, quantity_in
from streamloc.samples import Floats

_PARTS_OF_A_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3}
_SECONDS = {"min": 60.0, "h": 3600.0, "d": DAY}
_EXCEL_1970 = 25569
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ORDER_HINTS: dict[DateOrder, str] = {
    "ymd": r"yy\W?mm?\W?d",
    "dmy": r"(d|tt|jj)\W?mm?\W?(yy|jj|aa)",
    "mdy": r"m\W?dd?\W?yy",
}


@dataclass(frozen=True, slots=True)
class NumberTimes:
    parts: Sequence[Quantity]  # added up
    unit: TimeUnit
    mark: DecimalMark
    decimals: int  # of a second, that a spreadsheet's day number can hold

    def read(self, block: Block) -> Floats:
        numbers: Floats = np.sum([part.read(block, self.mark) for part in self.parts], axis=0)
        numbers[np.abs(numbers) > 1e20] = np.nan
        if self.unit == "hhmmss":
            return _from_hhmmss(numbers)
        if self.unit == "excel":
            return np.round((numbers - _EXCEL_1970) * DAY, self.decimals)
        return numbers * _SECONDS.get(self.unit, 1.0) / _PARTS_OF_A_SECOND.get(self.unit, 1.0)


@dataclass(frozen=True, slots=True)
class StampTimes:
    columns: Sequence[Column]
    shape: Shape
    order: DateOrder
    date_is_midnight: bool  # as in 2017-02-21 00:00:00,14:30:00
    fraction: tuple[Column, float] | None  # a column of parts of a second, and their size
    days: Column | None  # a spreadsheet's day numbers, beside a clock

    @property
    def dated(self) -> bool:
        return bool(self.shape.date or self.days)

    def texts(self, block: Block) -> list[str]:
        parts = [block.column(column.index) for column in self.columns]
        if self.date_is_midnight:
            parts[0] = [re.sub(r"[ T]0?0:00[0:.]*$", "", cell.strip()) for cell in parts[0]]
        return parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))

    def read(self, block: Block) -> Floats:
        seconds, zoned = parse_stamps(self.texts(block), self.order, bool(self.shape.date))
        # A stamp that has lost its zone or its clock would land hours away from its neighbours.
        seconds[zoned != (self.shape.zone_seconds is not None)] = np.nan
        if len(self.columns) > 1:
            seconds[[not cell.strip() for cell in block.column(self.columns[1].index)]] = np.nan
        if self.days:
            seconds += DAY * (parse_numbers(block.column(self.days.index), "point") - _EXCEL_1970)
        if self.fraction:
            column, size = self.fraction
            part = size * parse_numbers(block.column(column.index), "comma")
            seconds += np.where((part >= 0) & (part < 1), part, 0)
        return seconds


def number_times(
    columns: Sequence[Column], mark: DecimalMark, given: TimeUnit | None, notes: list[str]
) -> NumberTimes:
    parts, column = [quantity_in(column, ()) for column in columns], columns[-1]
    numbers = parse_numbers(parts[-1].bare(column.cells), mark)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        raise InputError(f"column {column.label} holds no times. Name another with --time-column.")
    digits = max(len(re.sub(r"^[^.,]*.?", "", cell)) for cell in column.cells)
    decimals = min(3, max(0, digits - 5))
    column = replace(column, unit=f"{column.unit} {parts[-1].unit}")
    unit = "excel" if len(parts) > 1 else given or _time_unit(column, numbers, notes)
    return NumberTimes(parts, unit, mark, decimals)


def _time_unit(column: Column, numbers: Floats, notes: list[str]) -> TimeUnit:
    size = float(np.median(numbers))
    steps = np.abs(np.diff(numbers))
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    spaced = words.fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", f"{column.name} {column.unit}"))
    named = next((unit for unit, name in words.TIME_UNITS.items() if name.search(spaced)), None)
    if named in (None, "s"):
        for unit in ("ms", "us", "ns"):
            if 9e8 < size / _PARTS_OF_A_SECOND[unit] < 5e9:
                return unit
    # Days since 1900 and seconds since midnight overlap, but no logger steps by 0.003472 s.
    is_day = EXCEL_DAYS[0] < size < EXCEL_DAYS[1]
    is_round = math.isclose(step, round(step, 2), rel_tol=0.005)
    if named in (None, "d") and is_day and step < 0.05 and not is_round:
        notes.append("Times read as a spreadsheet's day numbers; see --time-unit.")
        return "excel"
    if named is None and _is_hhmmss(numbers):
        notes.append(f"Column {column.label} read as clock times, hhmmss; see --time-unit.")
        return "hhmmss"
    if named is None and size < 9e8:
        notes.append(f"Column {column.label} read as seconds; if it is not, give --time-unit.")
    return named or "s"


def _from_hhmmss(numbers: Floats) -> Floats:
    return numbers // 10_000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


def _is_hhmmss(numbers: Floats) -> bool:
    """As seconds, 105959 and 110000 would lie far apart."""
    is_clock = (numbers >= 0) & (numbers < 240_000) & (numbers % 100 < 60)
    if len(numbers) < 20 or not (is_clock & (numbers // 100 % 100 < 60)).all():
        return False
    plain, clock = (np.diff(np.unique(n)) for n in (numbers, _from_hhmmss(numbers)))
    return len(plain) > 1 and bool(
        np.isclose(clock, np.median(clock)).sum() > np.isclose(plain, np.median(plain)).sum()
    )


def fraction_column(layout: Layout, time: Sequence[Column]) -> tuple[Column, float] | None:
    """Solinst and YSI put the parts of a second in the column after the clock."""
    for column in layout.columns[time[-1].index + 1 :][:1]:
        for name, size in words.FRACTION_NAMES:
            is_part = not (size * parse_numbers(column.cells, "comma") >= 1).any()
            if name.search(words.fold(column.name)) and is_part and column.name != "mS":
                return column, size
    return None


def stamp_times(
    layout: Layout,
    columns: Sequence[Column],
    given: DateOrder | None,
    blocks: Callable[[], Iterable[Block]],
    notes: list[str],
) -> StampTimes:
    first = usual_shape(columns[:1])
    midnight = bool(first and first.date and first.has_clock and not usual_shape(columns))
    if midnight:
        dates = [re.split(r"[ T]0?0:00", cell)[0] for cell in columns[0].cells]
        columns = [replace(columns[0], cells=dates), *columns[1:]]
    shape = usual_shape(columns)
    example = " ".join(column.cells[0] for column in columns)
    if shape is None:
        raise InputError(
            f"'{example[:60]}' is not a time that can be read. Save times as "
            "2026-05-04 10:00:00, or name other columns with --time-column."
        )
    fraction = fraction_column(layout, columns) if shape.fraction == (0, 0) else None
    named = (c for c in layout.columns if not shape.date and words.names_time(c.name))
    days = next(filter(holds_day_numbers, named), None)
    times = StampTimes(columns, shape, given or shape.orders[0], midnight, fraction, days)
    if not times.dated:
        reading = "hours:minutes, and " if shape.second == (0, 0) else ""
        notes.append(f"Times such as '{example}' have no date: {reading}counted in seconds from 0.")
    if given is None and len(shape.orders) > 1:
        times = replace(times, order=_find_order(times, blocks(), example))
        notes.append(f"Dates such as '{example}' read {_ORDER_NAMES[times.order]} (--date-order).")
    return times


def _find_order(times: StampTimes, blocks: Iterable[Block], example: str) -> DateOrder:
    """The order under which the record runs on through midnight and every date exists."""
    orders = times.shape.orders
    short_steps, valid = dict.fromkeys(orders, 0), dict.fromkeys(orders, 0)
    last = dict.fromkeys(orders, math.nan)
    differ = False
    longest_night = DAY / 2 if times.shape.has_clock else DAY
    for block in blocks:
        read = {order: replace(times, order=order).read(block) for order in orders}
        for order, seconds in read.items():
            seconds = np.append(last[order], seconds[np.isfinite(seconds)])
            short_steps[order] += int((np.abs(np.diff(seconds)) <= longest_night).sum())
            valid[order] += len(seconds) - 1
            last[order] = seconds[-1]
        differ |= not np.array_equal(read["dmy"], read.get("mdy", read["dmy"]), equal_nan=True)
        best, second = sorted(orders, key=lambda o: (short_steps[o], valid[o]), reverse=True)[:2]
        if short_steps[best] > short_steps[second] + 1 or valid[best] > valid[second] + 100:
            return best
    most = max((short_steps[order], valid[order]) for order in orders)
    tied = [order for order in orders if (short_steps[order], valid[order]) == most]
    title = " ".join(column.words for column in times.columns)
    if hinted := [order for order in tied if re.search(_ORDER_HINTS[order], title)]:
        return hinted[0]
    # Nobody puts the month first with dots, and few put a two-digit year first.
    if "dmy" in tied and "mdy" in tied and differ and most[1] and not times.shape.dotted:
        raise InputError(
            f"dates such as '{example}' may have the day or the month first, and nothing in the "
            "file tells which. Give --date-order dmy or --date-order mdy."
        )
    return tied[0]


def clock_period(times: NumberTimes | StampTimes | None) -> float | None:
    """After how many seconds a clock without a date starts again."""
    if isinstance(times, StampTimes) and not times.dated:
        return 3600.0 if times.shape.hour[0] == times.shape.hour[1] else DAY
    return DAY if isinstance(times, NumberTimes) and times.unit == "hhmmss" else None
