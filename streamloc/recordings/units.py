"""A column of readings, brought to one unit."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamloc.readings.units import split_unit, unit_factor
from streamloc.recordings.cells import Block
from streamloc.recordings.layout import Column
from streamloc.recordings.numbers import parse_numbers
from streamloc.recordings.options import DecimalMark
from streamloc.recordings.words import fold
from streamloc.samples import Floats


@dataclass(frozen=True, slots=True)
class Quantity:
    """A column of numbers, with their units in the same cell, in the next one, or nowhere."""

    column: Column
    unit: str = ""  # the usual one, to which the others are converted
    unit_index: int | None = None

    def bare(self, cells: list[str]) -> list[str]:
        is_inline = self.unit and self.unit_index is None
        return [split_unit(cell)[0] for cell in cells] if is_inline else cells

    def read(self, block: Block, mark: DecimalMark) -> Floats:
        if block.numbers is not None and mark == "point":
            plain = block.numbers[:, self.column.index]
            return np.where(np.isinf(plain), np.nan, plain)
        cells = block.column(self.column.index)
        numbers = parse_numbers(self.bare(cells), mark)
        if not self.unit:
            return numbers
        if self.unit_index is None:
            units = [split_unit(cell)[1] for cell in cells]
        else:
            units = block.column(self.unit_index)
        factors = {unit: unit_factor(unit, self.unit) for unit in set(units)}
        numbers *= [factors[unit] for unit in units]
        return numbers


def quantity_in(column: Column, columns: Sequence[Column]) -> Quantity:
    inline = Counter(unit for cell in column.cells if (unit := split_unit(cell)[1]))
    if inline.total() > len(column.cells) / 2:
        return Quantity(column, inline.most_common(1)[0][0])
    for beside in columns[column.index + 1 : column.index + 2]:
        usual = Counter(beside.cells).most_common(1)[0][0]
        if re.fullmatch(r"[umd]?s(/c?m)?", fold(usual)) and "S" in usual:
            return Quantity(column, usual, beside.index)
    return Quantity(column)
