"""A user's list of manholes: ids one to a line, or a spreadsheet with a column of them."""

import csv
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.search.manholes import check_manhole
from streamloc.tomlfile import read_text

_Rows = dict[int, list[str]]  # by line
_SEPARATORS = ",;\t| "
_WORKBOOKS = ".xlsx", ".xls", ".ods"


@dataclass(frozen=True, slots=True)
class ManholeList:
    nodes: tuple[str, ...]
    headings: tuple[str, ...]  # lines above the first id, to be shown in case one is a mistyped id


def read_manholes(path: Path, network: Network) -> ManholeList:
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path}: is a workbook. Save the sheet with the manholes as CSV.")
    known = network.graph
    lines = {
        number: line
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if line.strip() in known or (line.strip() and not line.lstrip().startswith("#"))
    }
    tables = [_cells(lines, separator, known) for separator in _SEPARATORS]
    if lines and not any(tables):
        raise InputError(f"{path}: has no ids, or a quote that is not closed. Give one id a line.")
    rows = max(tables, key=lambda rows: sum(any(c in known for c in r) for r in rows.values()))
    first = next((n for n, cells in rows.items() if any(cell in known for cell in cells)), None)
    if first is None:
        for number, cells in reversed(rows.items()):
            check_manhole(network, next(filter(None, cells)), f"{path}: line {number}")
        return ManholeList((), ())
    headings = tuple(lines[number].strip() for number in rows if number < first)
    rows = {number: cells for number, cells in rows.items() if number >= first}
    # With no heading, a first line of nothing but ids is a plain list, however it is wrapped.
    plain = not headings and all(cell in known for cell in rows[first] if cell)
    wanted = slice(None) if plain else _column(rows, known, path)
    nodes: dict[str, None] = {}
    for number, cells in rows.items():
        for node in filter(None, cells[wanted]):
            check_manhole(network, node, f"{path}: line {number}")
            nodes[node] = None
    return ManholeList(tuple(nodes), headings)


def _cells(lines: dict[int, str], separator: str, known: Container[str]) -> _Rows:
    """No rows if the quotes do not fit this separator."""
    texts = (f"{line.strip(' ')}\n" for line in lines.values())
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
    numbers, rows, read = list(lines), {}, 0
    try:
        for cells in reader:
            number, read = numbers[read], reader.line_num  # a quoted cell may span lines
            whole = lines[number].strip()
            if any(cell.strip().strip(_SEPARATORS) for cell in cells):
                rows[number] = [whole] if whole in known else [cell.strip() for cell in cells]
    except csv.Error:
        return {}
    return rows


def _column(rows: _Rows, known: Container[str], path: Path) -> slice:
    """The one with the most ids."""
    counts = [0] * max(map(len, rows.values()))
    for cells in rows.values():
        for column, cell in enumerate(cells):
            counts[column] += cell in known
    best, *rivals = [column for column, count in enumerate(counts) if count == max(counts)]
    for rival in rivals:
        if any(cells[best : best + 1] != cells[rival : rival + 1] for cells in rows.values()):
            raise InputError(
                f"{path}: columns {best + 1} and {rival + 1} both hold manholes' ids. "
                "Keep only the one that you mean."
            )
    return slice(best, best + 1)
