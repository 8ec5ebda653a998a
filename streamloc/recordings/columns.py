"""Which columns hold the time, the value and the flow."""

import re
from collections.abc import Sequence

import numpy as np

from streamloc.errors import InputError
from streamloc.readings.units import split_unit
from streamloc.recordings import words
from streamloc.recordings.layout import Column, Layout
from streamloc.recordings.numbers import parse_numbers
from streamloc.recordings.options import FlowUnit
from streamloc.recordings.stamps import Shape, shape_of
from streamloc.samples import Floats
from streamloc.tomlfile import did_you_mean

EXCEL_DAYS = (32874, 73050)  # 1990 to 2099

_US_GALLON = 3.785411784e-3
_CUBIC_METRES_A_SECOND: dict[FlowUnit, float] = {
    "m3/s": 1.0,
    "m3/h": 1 / 3600,
    "m3/d": 1 / 86400,
    "l/s": 1e-3,
    "l/min": 1e-3 / 60,
    "cfs": 0.3048**3,
    "gpm": _US_GALLON / 60,
    "mgd": 1e6 * _US_GALLON / 86400,
}
_MOST_CELLS_IN_A_STAMP = 6
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(\d{4}|\d{6})?")
_OFFSET_CELL = re.compile(r"[+-]\d\d:\d\d|[+-]0\d[03]0|\+1[0-3]00")


def named_column(layout: Layout, wanted: str, flag: str) -> Column:
    columns, folded = layout.columns, words.fold(wanted)
    for matches in (
        [c for c in columns if c.name == wanted],
        [c for c in columns if words.fold(c.name) == folded],
        [c for c in columns if str(c.index + 1) == wanted],
        [c for c in columns if re.split(r" ?[(\[,]", words.fold(c.name))[0] == folded],
        [c for c in columns if words.fold(c.name).startswith(f"{folded} ")],
        [c for c in columns if folded in words.fold(c.name) and not folded.isdigit()],
        [c for c in columns if folded in words.fold(c.title) and not folded.isdigit()],
    ):
        if len(matches) == 1:
            return matches[0]
        if matches:
            listed = ", ".join(f"{c.index + 1} ('{c.name}')" for c in matches[:8])
            raise InputError(f"{flag} '{wanted}' fits columns {listed}. Give the column's number.")
    names = [column.name for column in columns if column.name]
    mend = did_you_mean(wanted, names) if names else "The file names no columns."
    raise InputError(
        f"no column '{wanted}' for {flag}. {mend} A number from 1 to {len(columns)} also works."
    )


def sample_numbers(column: Column) -> Floats:
    numbers = parse_numbers([split_unit(cell)[0] for cell in column.cells], "point")
    return numbers[np.isfinite(numbers)]


def usual_shape(columns: Sequence[Column]) -> Shape | None:
    """The shape of these columns' cells put together, where most are stamps."""
    stride = len(columns[0].cells) // 40 + 1
    rows = zip(*(column.cells[::stride] for column in columns), strict=True)
    shapes = [shape_of(" ".join(row)) for row in rows]
    found = [shape for shape in shapes if shape]
    if len(found) <= len(shapes) / 2:
        return None
    with_clock = [shape for shape in found if shape.has_clock]  # midnight is often left bare
    return (with_clock if len(with_clock) >= len(found) / 2 else found)[0]


def holds_stamps(columns: Sequence[Column]) -> bool:
    first = columns[0]
    if len(columns) > 1 or first.kind != "number":
        return not is_excel_pair(columns)
    return all(map(_COMPACT_DATE.fullmatch, first.cells[:50]))


def find_time_columns(layout: Layout, taken: Sequence[Column]) -> list[Column]:
    """The columns that make up the time, in order; none where the file has no times."""
    free = [column for column in layout.columns if column not in taken]
    stamps = _stamp_columns(free, layout.separator) or _calendar_columns(free)
    return stamps or _seconds(free, has_value=bool(taken))


def _stamp_columns(free: list[Column], separator: str | None) -> list[Column]:
    shapes = [(c, usual_shape([c])) for c in free if c.kind != "text" and holds_stamps([c])]
    dates = [c for c, shape in shapes if shape and shape.date and not shape.has_clock]
    clocks = [c for c, shape in shapes if shape and not shape.date]
    full = [c for c, shape in shapes if shape and shape.date and shape.has_clock]
    if len(clocks) > 1 and not dates and _is_date_with_colons(*clocks[:2]):
        dates = [clocks.pop(0)]
    if clocks:
        dates += [c for c in full if all(re.search(r"[ T]0?0:00", cell) for cell in c.cells)]
    # A column that never changes is the date of the export or of the calibration.
    full = sorted((c for c in full if c not in dates), key=lambda c: len(set(c.cells)) == 1)
    if full and (len(set(full[0].cells)) > 1 or not clocks):
        chosen = full[:1]
    elif dates and clocks:
        chosen = [dates[0], clocks[0]]
    elif clocks:
        chosen = clocks[:1]
        end = free.index(clocks[0]) + 1
        for start in range(end - 2, max(end - _MOST_CELLS_IN_A_STAMP, -1), -1):  # 31 Jan 2024
            if separator == " " and (shape := usual_shape(free[start:end])) and shape.date:
                chosen = free[start:end]
                break
    elif dates:
        later = [c for c in free[free.index(dates[0]) + 1 :] if words.names_time(c.name)]
        chosen = dates[:1]
        if later and usual_shape([dates[0], later[0]]):  # 10.04.00 or 100400
            chosen.append(later[0])
        elif len(set(dates[0].cells)) < len(dates[0].cells) / 2 and _seconds(free):
            return []
    else:
        return []
    for column in free[free.index(chosen[-1]) + 1 :]:  # AM or PM, and the zone
        is_suffix = column.kind == "text" or all(map(_OFFSET_CELL.fullmatch, column.cells))
        before, after = usual_shape(chosen), usual_shape([*chosen, column])
        if not (is_suffix and before and after and before != after):
            break
        chosen.append(column)
    return chosen


def _is_date_with_colons(column: Column, clock: Column) -> bool:
    """09:07:23 is a date if it is named as one, or stands still before a clock that runs."""
    is_named = words.DATE_NAME.search(column.words) and not words.DATE_NAME.search(clock.words)
    stands_still = len(set(column.cells)) < len(set(clock.cells)) / 10
    is_unnamed_pair = not column.name and column.index + 1 == clock.index and stands_still
    shape = usual_shape([column, clock])
    return bool((is_named or is_unnamed_pair) and shape and shape.date)


def _calendar_columns(free: list[Column]) -> list[Column]:
    found = [
        next((c for c in free if name.fullmatch(words.fold(c.name))), None)
        for name in (*words.CALENDAR_NAMES, words.SECOND_NAME)
    ]
    return [column for column in found if column] if all(found[:-1]) else []


def _seconds(free: list[Column], has_value: bool = True) -> list[Column]:
    """A column of plain numbers that is named as a time, or that only rises or only falls."""
    numeric = [column for column in free if column.kind == "number"]
    named = [c for c in numeric if words.names_time(c.name)]
    if is_excel_pair(named[:2]):
        return named[:2]
    ordered = [c for c in numeric if _is_ordered(c) and (c in named or _may_be_time(c))]
    ordered.sort(key=lambda c: (c not in named, not 1e9 < np.median(sample_numbers(c)) < 1e19))
    if ordered[:1] and ordered[0] in named:
        return ordered[:1]
    if clearly := [c for c in named if c.name != "T"]:  # which is as often a temperature
        return clearly[:1]
    if unread := [c for c in free if c.kind == "text" and words.names_time(c.name)]:
        raise InputError(
            f"column {unread[0].label}: '{unread[0].cells[0][:60]}' is not a time that can be "
            "read. Save times as 2026-05-04 10:00:00, or give --time-column or --encoding."
        )
    if len(numeric) > 2 and len(ordered) > 1 and is_counter(ordered[0]):
        steps = np.diff(sample_numbers(ordered[1]))
        if (np.abs(steps - np.median(steps)) < 0.3 * abs(np.median(steps))).mean() > 0.9:
            return ordered[1:2]
    return ordered[:1] if len(free) > 1 or has_value else []


def is_excel_pair(columns: Sequence[Column]) -> bool:
    """A day's number and a part of the day, as a spreadsheet holds a date and a clock time."""
    if [column.kind for column in columns] != ["number", "number"]:
        return False
    parts = sample_numbers(columns[1])
    return holds_day_numbers(columns[0]) and bool(((parts >= 0) & (parts <= 1)).all())


def holds_day_numbers(column: Column) -> bool:
    days = sample_numbers(column)
    is_day = (days % 1 == 0) & (days > EXCEL_DAYS[0]) & (days < EXCEL_DAYS[1])
    return column.kind == "number" and bool(is_day.all())


def _may_be_time(column: Column) -> bool:
    """A slowly warming probe also only rises."""
    names = (*words.VALUE_NAMES, words.HOUSEKEEPING_NAME, words.FLOW_NAME)
    if _is_named_counter(column) or any(name.search(column.words) for name in names):
        return False
    numbers = sample_numbers(column)
    return bool((np.diff(numbers) != 0).mean() > 0.9 or (numbers % 1 == 0).all())


def _is_ordered(column: Column) -> bool:
    steps = np.diff(sample_numbers(column))
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    return max(rises, falls) > max(9 * min(rises, falls), len(steps) / 200)


def _is_named_counter(column: Column) -> bool:
    return bool(words.COUNTER_NAME.search(words.fold(column.name)))


def is_counter(column: Column) -> bool:
    steps = np.abs(np.diff(sample_numbers(column)))
    return _is_named_counter(column) or (len(steps) > 2 and (steps == 1).mean() > 0.95)


def find_value_column(layout: Layout, taken: Sequence[Column], notes: list[str]) -> Column:
    free = [c for c in layout.columns if c not in taken and c.kind != "stamp"]
    usable = [c for c in free if not _is_named_counter(c) and not words.names_time(c.name)]
    usable = [c for c in usable if c.name or c.kind != "empty"]
    if not usable:
        raise InputError("no column of values beside the times. Name one with --column.")

    def rank(column: Column) -> tuple[int, int, bool]:
        numbers = sample_numbers(column)
        names = words.VALUE_NAMES
        place = next((i for i, name in enumerate(names) if name.search(column.words)), len(names))
        if place == len(names):
            place += bool(words.HOUSEKEEPING_NAME.search(column.words))
            place += bool(words.FLOW_NAME.search(column.words))
            place += 3 * is_counter(column)
        is_sparse = len(numbers) < len(column.cells) / 2
        is_named = place < len(names)
        # A conductivity column that starts empty still beats the temperature beside it.
        tier = (0 if is_named else 2) if len(numbers) else (1 if place in (1, 2) else 3)
        return (tier, place, is_sparse or not np.ptp(numbers))

    best = min(usable, key=rank)
    rivals = [c for c in usable if c.kind == "number" and rank(c) == rank(best)]
    # With no header, the first is the signal by convention.
    if best.name and len(rivals) > 1 and rank(best)[1] >= len(words.VALUE_NAMES):
        listed = ", ".join(column.label for column in rivals[:8])
        raise InputError(f"the signal may be any of columns {listed}. Name it with --column.")
    if others := [c.label for c in usable if c is not best and c.kind == "number"]:
        more = f" and {len(others) - 4} more" if len(others) > 4 else ""
        notes.append(f"Not used: column {', '.join(others[:4])}{more}. Choose with --column.")
    return best


def flow_scale(column: Column, given: FlowUnit | None, notes: list[str]) -> float:
    """What turns the column's numbers into m³/s."""
    found = (unit for unit, name in words.FLOW_UNITS.items() if name.search(column.words))
    unit = given or next(found, None)
    if unit is None and re.search(r"\w/(s|min|h|d)", column.words):
        raise InputError(f"the unit of flow column {column.label} is not known. Give --flow-unit.")
    assumed = "" if unit else " (assumed; see --flow-unit)"
    notes.append(f"Flow from column {column.label}, in {unit or 'm3/s'}{assumed}.")
    return _CUBIC_METRES_A_SECOND[unit or "m3/s"]
