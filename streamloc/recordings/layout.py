"""Where in a file the table stands, and what its columns are called."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from typing import Literal

from streamloc.errors import InputError
from streamloc.readings.units import split_unit
from streamloc.recordings import words
from streamloc.recordings.cells import HEAD_ROWS, Row, Sheet
from streamloc.recordings.numbers import parse_number
from streamloc.recordings.stamps import shape_of

Kind = Literal["empty", "number", "stamp", "text"]

_MOST_HEADER_ROWS = 5
_SAMPLE_CELLS = 20_000


def kind_of(cell: str) -> Kind:
    if not cell or cell.isspace():
        return "empty"
    if not math.isnan(parse_number(split_unit(cell)[0])):
        return "number"
    return "stamp" if shape_of(cell) else "text"


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    name: str  # empty where the file gives none
    unit: str  # from the rows under the names
    title: str  # from the rows above the names
    cells: list[str]  # from the first rows of data
    kind: Kind  # of the cells that are numbers or stamps, where there are any

    @property
    def label(self) -> str:
        return f"'{self.name}'" if self.name else str(self.index + 1)

    @property
    def words(self) -> str:
        return words.fold(f"{self.name} {self.unit} {self.title}")


@dataclass(frozen=True, slots=True)
class Layout:
    start: int  # the index of the first row of data
    columns: list[Column]
    preamble: list[str]
    separator: str | None


def find_layout(sheet: Sheet) -> Layout:
    rows = _enough(sheet.head)
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    typical = _typical_rows(kinds)
    width = len(rows[typical[0]])
    usual = [Counter(kinds[row][i] for row in typical).most_common(1)[0][0] for i in range(width)]
    # Every row of data has a stamp, or else a number, in this column.
    anchor = next((usual.index(kind) for kind in ("stamp", "number") if kind in usual), None)
    if anchor is None:
        raise _no_table()
    is_data = [row[anchor : anchor + 1] == [usual[anchor]] for row in kinds]
    typical = [row for row in typical if is_data[row]]
    start = _first_data_row(rows, kinds, is_data, typical)
    data = [i for i in range(start, len(rows)) if is_data[i]]

    above, header = _header_rows(rows[:start], width, sheet.separator)
    names, *units = (_aligned(row, rows[typical[0]], usual, sheet.separator) for row in header)
    titles = [row for row in above if sheet.separator != " " and _gives_titles(row, usual)]
    filled = max(i for i, kind in enumerate(usual) if kind != "empty") + 1
    if sheet.separator == "," and _names_time(names) and "number" in usual[len(names) : filled]:
        raise InputError(
            f"line {typical[0] + 1} has {filled} cells under {len(names)} names, as when numbers "
            "hold commas. Save it with semicolons or quotes, or name every column."
        )
    columns = []
    for i in range(width if sheet.separator == " " else max(width, len(names))):
        seen = Counter(kinds[row][i] for row in data if i < len(rows[row]))
        kind: Kind = "stamp" if seen["stamp"] > seen["number"] else "number"
        if not seen[kind]:
            kind = "text" if seen["text"] else "empty"
        unit = " ".join(filter(None, (_cell(row, i) for row in units)))
        title = " ".join(filter(None, (_cell(row, i) for row in titles)))
        cells = [_cell(rows[row], i) for row in data]
        columns.append(Column(i, _cell(names, i), unit, title, cells, kind))
    preamble = [" ".join(row) for row in rows[:start]]
    return Layout(start, columns, preamble, sheet.separator)


def _cell(row: Row, index: int) -> str:
    return row[index].strip() if index < len(row) else ""


def _enough(head: list[Row]) -> list[Row]:
    """A wide table shows its layout in fewer rows."""
    cells = 0
    for count, row in enumerate(head):
        cells += len(row)
        if cells > _SAMPLE_CELLS and count >= 500:
            return head[:count]
    return head


def _no_table() -> InputError:
    return InputError(
        f"no rows of times and numbers in the first {HEAD_ROWS:,} lines. Export a table with "
        "one sample a line, such as 2026-05-04 10:00:00,812.4"
    )


def _typical_rows(kinds: list[list[Kind]]) -> list[int]:
    """The rows of the width that holds the most numbers."""
    counts = [row.count("number") + row.count("stamp") for row in kinds]
    weights: Counter[int] = Counter()
    for row, count in zip(kinds, counts, strict=True):
        weights[len(row)] += count**2
    if not any(counts):
        raise _no_table()
    width = weights.most_common(1)[0][0]
    rows = [i for i, row in enumerate(kinds) if len(row) == width and counts[i]]
    several = [i for i in rows if counts[i] > 1]
    return several if len(several) > 2 or len(several) == len(rows) else rows


def _names_time(row: Row) -> bool:
    return any(map(words.names_time, row))


def _first_data_row(
    rows: list[Row], kinds: list[list[Kind]], is_data: list[bool], typical: list[int]
) -> int:
    """Walk up from the middle of the table, past remarks and repeats of its header."""
    start = typical[len(typical) // 2]
    whole, unbroken = set(typical), True
    for index in reversed(range(start)):
        row = kinds[index]
        if is_data[index]:
            # Above a remark, only a full row counts: a preamble holds lone numbers and dates.
            if index in whole or (unbroken and (len(row) > 1 or index > typical[0])):
                start, unbroken = index, True
        elif "text" in row:
            unbroken = False
            is_header = len(row) >= len(rows[start]) and set(row) <= {"text", "empty"}
            is_header = is_header and row.count("text") > 1 and _names_time(rows[index])
            if is_header and rows[index] not in rows[:index]:
                break
    return start


def _header_rows(
    above: list[Row], width: int, separator: str | None
) -> tuple[list[Row], list[Row]]:
    """The rows just above the names; and the names (or an empty row) with any rows of units."""
    candidates: list[Row] = []
    for row in [row for row in above if any(map(str.strip, row))][-_MOST_HEADER_ROWS:]:
        first = re.sub(r"^\s*(#|%|//)+\s*(?=[^\W\d])", "", row[0])
        is_comment_mark = separator == " " and first in ("#", "%", "//")
        candidates.append(row[1:] if is_comment_mark else [first, *row[1:]])

    def merit(index: int) -> tuple[float, int]:
        cells = [cell for cell in candidates[index] if cell.strip()]
        names = {c for c in cells if kind_of(c) == "text" and not c.strip().endswith(":")}
        if len(names) < min(2, width) or any(kind_of(cell) == "stamp" for cell in cells):
            return (-math.inf, index)
        units = sum(bool(words.UNIT.search(words.fold(name))) for name in names)
        misfit = abs(len(candidates[index]) - width)
        return (len(names) - 0.9 * units + _names_time(list(names)) - 1.5 * misfit, index)

    best, index = max(map(merit, range(len(candidates))), default=(-math.inf, 0))
    if best == -math.inf:
        return [], [[]]
    units = [row for row in candidates[index + 1 :] if len(row) > width / 2]
    return candidates[:index], [candidates[index], *units]


def _gives_titles(row: Row, usual: list[Kind]) -> bool:
    """Words that stand over the last columns of numbers, where a remark would start at the left."""
    numeric = [i for i, kind in enumerate(usual) if kind == "number"]
    over_numbers = [kind_of(_cell(row, i)) for i in numeric]
    is_in_table = not any(map(str.strip, row[len(usual) :]))
    return is_in_table and over_numbers[-2:] == ["text", "text"] and numeric[-2] > 0


def _aligned(header: Row, data: Row, usual: list[Kind], separator: str | None) -> Row:
    """Put each name over its column where the header has another number of cells."""
    if separator == " " and len(header) != len(data):
        header = re.sub(r"\n(?=[(\[])", " ", "\n".join(header)).splitlines()  # EC (mS/cm)
        if header and len(header) < len(data) and "stamp" in usual:  # one name, date and clock
            after = usual.index("stamp") + 1
            header[after:after] = [""] * (len(data) - len(header))
        return header if len(header) == len(data) else []
    if header and len(header) == len(data) - 1 and usual[-1] != "empty" and data[0] == "1":
        is_row_name = usual[1] == "stamp" or _names_time(header[:1])  # as R writes tables
        return ["#", *header] if is_row_name and len(data) > 3 - (usual[1] == "stamp") else header
    return header
