"""Rows and blocks of cells, whatever kind of file they came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Protocol

from streamloc.samples import Floats

Row = list[str]

HEAD_ROWS = 2000  # how far into a file its table is looked for


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive lines, each cut or padded to one width."""

    first_line: int
    width: int
    height: int
    split: Callable[[], list[str]]  # the cells, row after row; most plain numbers never need it
    numbers: Floats | None = None  # every cell, where all are numbers with decimal points
    misshapen: list[int] = field(default_factory=list)  # rows whose cells may have shifted

    def __len__(self) -> int:
        return self.height

    def column(self, index: int) -> list[str]:
        return self.split()[index :: self.width]

    def row(self, index: int) -> Row:
        return self.split()[index * self.width : (index + 1) * self.width]


class Sheet(Protocol):
    """A grid of text that can be read more than once."""

    head: list[Row]  # one row a line, from the first
    separator: str | None  # None in a workbook; " " for any run of blanks

    def blocks(self, start: int, width: int) -> Iterator[Block]:
        """Every line from `head[start]` on."""
        ...


def block_of(rows: list[Row], first_line: int, width: int, separator: str | None) -> Block:
    misshapen = []
    for index, row in enumerate(rows):
        if len(row) == width:
            continue
        # Blanks cannot mark an empty cell, and a comma in a number makes one cell two.
        lost_a_cell = separator == " " and 0 < len(row) < width
        gained_a_cell = separator == "," and any(map(_starts_with_digit, row[width:]))
        if lost_a_cell or gained_a_cell:
            misshapen.append(index)
        rows[index] = row[:width] + [""] * (width - len(row))
    cells = list(chain.from_iterable(rows))
    return Block(first_line, width, len(rows), lambda: cells, misshapen=misshapen)


def _starts_with_digit(cell: str) -> bool:
    return cell[:1].isdigit()
