"""Reading every row of the table, with an account of what was passed over."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from streamloc.errors import InputError
from streamloc.readings.marks import Marks
from streamloc.recordings import columns as choose
from streamloc.recordings.cells import Block, Sheet
from streamloc.recordings.layout import Column, find_layout
from streamloc.recordings.numbers import find_decimal_mark, plain_mark
from streamloc.recordings.options import DecimalMark, RecordingOptions
from streamloc.recordings.series import Selection, Spans, refuse_interleaved
from streamloc.recordings.times import (
    NumberTimes,
    StampTimes,
    fraction_column,
    number_times,
    stamp_times,
)
from streamloc.recordings.units import Quantity, quantity_in
from streamloc.samples import Floats, Mask, Samples


@dataclass(slots=True)
class _Tally:
    count: int = 0
    first: str = ""  # where it first happened

    def add(self, block: Block, rows: list[int], column: Column | None = None) -> None:
        if rows and not self.count:
            row = block.row(rows[0])
            text = row[column.index] if column else " ".join(row)
            self.first = f"line {block.first_line + rows[0]}: {text.strip()[:50]!r}"
        self.count += len(rows)


class Table:
    """Settles how the file is to be read, then reads it once."""

    def __init__(self, sheet: Sheet, options: RecordingOptions, notes: list[str]) -> None:
        self._sheet, self._options, self._notes = sheet, options, notes
        self.layout = layout = find_layout(sheet)
        if layout.start > 1:
            notes.append(f"The data start on line {layout.start + 1}.")
        value, self._flow = (
            None if name is None else choose.named_column(layout, name, flag)
            for name, flag in ((options.column, "--column"), (options.flow_column, "--flow-column"))
        )
        self._selection = Selection(layout, options.loggers)
        taken = [column for column in (value, self._flow) if column]
        time = [choose.named_column(layout, n, "--time-column") for n in options.time_columns]
        self.time_columns = time = time or choose.find_time_columns(layout, taken)
        if time:
            refuse_interleaved(layout, time, self._selection)
            taken += [*time, *(fraction_column(layout, time) or ())[:1]]
        elif options.rate is None:
            raise InputError(
                "no column of times. Name it with --time-column, or, if the rows are evenly "
                "spaced readings, give --rate."
            )
        taken += self._selection.columns
        self.value = value or choose.find_value_column(layout, taken, notes)
        if self.value in time or self.value is self._flow:
            raise InputError(f"column {self.value.label} is named twice. Give each flag its own.")
        self._spans = Spans(layout, [*taken, self.value])
        self._quantities = [
            quantity_in(column, layout.columns) for column in (self.value, self._flow) if column
        ]
        if unit := self._quantities[0].unit:
            notes.append(f"Values are in {unit}.")
        self._flow_scale = 1.0
        if self._flow:
            titled = replace(self._flow, unit=f"{self._flow.unit} {self._quantities[1].unit}")
            self._flow_scale = choose.flow_scale(titled, options.flow_unit, notes)
        self._mark = options.decimal or self._decimal_mark()
        self._marks = {q.column.index: self._mark_of(q.column) for q in self._quantities}
        self._missing_marks = {index: Marks(options.missing) for index in self._marks}
        self.times: NumberTimes | StampTimes | None = None
        if time and choose.holds_stamps(time):
            self.times = stamp_times(layout, time, options.date_order, self._blocks, notes)
        elif time:
            self.times = number_times(time, self._mark_of(time[-1]), options.time_unit, notes)
        self._remarks, self._timeless = _Tally(), _Tally()
        self._missing, self._misshapen = _Tally(), _Tally()
        self._rows = self._flows = 0

    def _blocks(self) -> Iterator[Block]:
        return self._sheet.blocks(self.layout.start, len(self.layout.columns))

    def _decimal_mark(self) -> DecimalMark:
        others = (c for c in self.layout.columns if c.kind == "number" and c is not self.value)
        numeric = [self.value, *others]
        quantities = [quantity_in(column, ()) for column in numeric]
        head = [each.bare(each.column.cells) for each in quantities]
        if self.layout.separator == "," and not any("," in "".join(cells) for cells in head):
            integers = (c.kind == "number" and "".join(c.cells).isdigit() for c in numeric)
            is_bare_pair = len(numeric) == 2 and all(integers) and not self.time_columns
            if is_bare_pair and not numeric[1].name:
                raise InputError(
                    f"'{','.join(c.cells[0] for c in self.layout.columns)}' may be one number "
                    "or two. Give --decimal comma, or --decimal point and --column."
                )
            return "point"
        rest = (
            [q.bare(block.column(q.column.index)) for q in quantities] for block in self._blocks()
        )
        return find_decimal_mark(chain([head], rest), self.layout.separator, self._notes)

    def _mark_of(self, column: Column) -> DecimalMark:
        return self._options.decimal or plain_mark(column.cells) or self._mark

    def read(self) -> Iterator[Samples]:
        """The rows that have a time, in the file's order."""
        for block in self._blocks():
            ours = self._selection.rows_of(block)
            values = self._numbers(block, self._quantities[0], ours)
            times = self.times.read(block) if self.times else self._counted(block, values, ours)
            times = np.where(ours, times, np.nan)
            timed = np.isfinite(times)
            self._account_for_skipped(block, ours & ~timed, values)
            if self.times:
                self._spans.add(block, times)
            misshapen = [row for row in block.misshapen if timed[row]]
            self._misshapen.add(block, misshapen)
            self._missing.add(block, np.flatnonzero(timed & np.isnan(values)).tolist(), self.value)
            values[misshapen] = np.nan
            flows = None
            if self._flow:
                flows = self._flow_scale * self._numbers(block, self._quantities[1], ours)
                flows[misshapen] = np.nan
                flows = flows[timed]
                self._flows += int(np.isfinite(flows).sum())
            self._rows += int(timed.sum())
            yield Samples(times[timed], values[timed], flows)
        self._refuse_if_misread()
        self._spans.refuse_overlap()
        if self._selection.left_out:
            self._notes.append(f"Lines left out by --logger: {self._selection.left_out:,}.")
        for tally, what in (
            (self._remarks, "Lines skipped as not data"),
            (self._timeless, "Readings skipped for want of a readable time"),
            (self._misshapen, "Rows with too many or too few cells, taken as missing"),
            (self._missing, "Missing values"),
        ):
            if tally.count:
                self._notes.append(f"{what}: {tally.count:,} (first on {tally.first}).")

    def _numbers(self, block: Block, quantity: Quantity, ours: Mask) -> Floats:
        index = quantity.column.index
        numbers = np.where(ours, quantity.read(block, self._marks[index]), np.nan)
        return self._missing_marks[index].blank_all(numbers)

    def _counted(self, block: Block, values: Floats, ours: Mask) -> Floats:
        """Every line is a sample, so that a missing reading does not pull the rest forward."""
        assert self._options.rate is not None
        counted = ours.copy()
        for row in np.flatnonzero(ours & np.isnan(values)).tolist():
            counted[row] = any(map(str.strip, block.row(row)))
        return np.where(counted, self._rows + np.cumsum(counted) - 1, np.nan) / self._options.rate

    def _account_for_skipped(self, block: Block, skipped: Mask, values: Floats) -> None:
        self._timeless.add(block, np.flatnonzero(skipped & np.isfinite(values)).tolist())
        remarks = []
        for index in np.flatnonzero(skipped & np.isnan(values)).tolist():
            row, name = [cell.strip() for cell in block.row(index)], self.value.name
            is_header = name in row and all(c.name in row for c in self.time_columns)
            if (
                name
                and is_header
                and row[self.value.index] != name
                and self._sheet.separator != " "
            ):
                raise InputError(
                    f"line {block.first_line + index} starts a table with its columns in another "
                    "order. Split the file there."
                )
            if any(row):
                remarks.append(index)
        self._remarks.add(block, remarks)

    def _refuse_if_misread(self) -> None:
        if self._selection.columns and not (self._rows or self._timeless.count):
            raise self._selection.nothing_found()
        if not self._rows or self._timeless.count > max(10, self._rows / 4):
            lost = self._timeless if self._timeless.count else self._remarks
            raise InputError(
                f"{lost.count:,} rows have no readable time (first on {lost.first}). "
                "Check --date-order and --time-column, or mend those rows."
            )
        if self.layout.separator == "," and self._misshapen.count > max(3, self._rows / 100):
            raise InputError(
                f"{self._misshapen.count:,} rows have more cells than the rest (first on "
                f"{self._misshapen.first}), as when numbers hold commas. Save the file with "
                "semicolons or quotes, or without thousands marks."
            )
        if self._missing.count == self._rows:
            raise InputError(
                f"column {self.value.label} holds no numbers ({self._missing.first}). "
                "Name another with --column."
            )
        if self._flow and not self._flows:
            raise InputError(
                f"column {self._flow.label} holds no numbers. Name another with --flow-column."
            )
