"""An Excel workbook as a grid of text."""

import datetime
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from streamloc.errors import InputError, import_extra
from streamloc.recordings.cells import HEAD_ROWS, Block, Row, block_of
from streamloc.recordings.layout import kind_of
from streamloc.tomlfile import did_you_mean

_BLOCK_ROWS = 4096


class WorkbookSheet:
    def __init__(self, worksheet: Any) -> None:
        worksheet.reset_dimensions()  # some loggers state too small a size
        self._worksheet = worksheet
        self.separator: str | None = None
        head = list(islice(self._rows(), HEAD_ROWS))
        width = max(map(len, head), default=0)
        self.head = [row + [""] * (width - len(row)) for row in head]

    def blocks(self, start: int, width: int) -> Iterator[Block]:
        rows = islice(self._rows(), start, None)
        line = start + 1
        while some := list(islice(rows, _BLOCK_ROWS)):
            yield block_of(some, line, width, None)
            line += len(some)

    def _rows(self) -> Iterator[Row]:
        with _damage_explained():
            for row in self._worksheet.iter_rows(values_only=True):
                yield [_as_text(cell) for cell in row]


@contextmanager
def open_workbook(file: IO[bytes], wanted: str | None, notes: list[str]) -> Iterator[WorkbookSheet]:
    """The sheet asked for, or else the one with the longest table."""
    openpyxl = import_extra("openpyxl", "xlsx", "Reading an Excel workbook")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we never use
        with _damage_explained():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        try:
            titles = [sheet.title for sheet in book.worksheets]
            if wanted is not None and wanted not in titles:
                raise InputError(f"no sheet '{wanted}'. {did_you_mean(wanted, titles)}")
            sheets = {t: WorkbookSheet(book[t]) for t in titles if wanted in (None, t)}
            sizes = {title: _data_rows(sheet) for title, sheet in sheets.items()}
            if not any(sizes.values()):
                raise InputError("no rows of numbers in the workbook. Export the data again.")
            title = max(sizes, key=sizes.__getitem__)
            if others := [other for other in sizes if sizes[other] and other != title]:
                notes.append(f"Read sheet '{title}', not {', '.join(others)}; see --sheet.")
            yield sheets[title]
        finally:
            book.close()


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (KeyError, IndexError, OSError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"not a readable workbook ({error}). Save it again as .xlsx.") from error


def _data_rows(sheet: WorkbookSheet) -> int:
    return sum(any(kind_of(cell) == "number" for cell in row) for row in sheet.head)


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(cell)
        return text + "0" if text[-4:-3] == "." else text  # 1.2340 cannot be read as 1234
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a clock that passed 24:00
        return str(cell.time())
    return str(cell)
