"""Numbers in any locale, and which decimal mark a file uses."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from streamloc.errors import InputError
from streamloc.recordings.options import DecimalMark
from streamloc.samples import Floats


def _pattern(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {"point": _pattern(r"\.", ", '’"), "comma": _pattern(",", ". '’")}
_TO_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}
_OTHER: dict[DecimalMark, DecimalMark] = {"point": "comma", "comma": "point"}


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    cell = cell.strip()
    if cell.endswith("-"):
        return "-" + cell[:-1]
    if cell.startswith("(") and cell.endswith(")"):
        return "-" + cell[1:-1]
    return cell


def parse_number(cell: str, mark: DecimalMark = "point") -> float:
    """NaN where it is no number. `mark` decides only cells such as 1,234 that allow both."""
    cell = _tidy(cell)
    for reading in (mark, _OTHER[mark]):
        if _PATTERNS[reading].fullmatch(cell):
            return float(cell.translate(_TO_PLAIN[reading]))
    return math.nan


def parse_numbers(cells: list[str], mark: DecimalMark) -> Floats:
    plain = cells
    if mark == "comma":
        text = "\n".join(cells)
        plain = [] if "." in text else text.replace(",", ".").split("\n")
    if len(plain) != len(cells):
        return np.array([parse_number(cell, mark) for cell in cells])
    try:
        numbers = np.fromiter(map(float, plain), float, len(plain))
    except ValueError:
        numbers = np.array([_quickly(p, cell, mark) for p, cell in zip(plain, cells, strict=True)])
    numbers[np.isinf(numbers)] = np.nan
    return numbers


def _quickly(plain: str, cell: str, mark: DecimalMark) -> float:
    try:
        return float(plain)
    except ValueError:
        return parse_number(cell, mark)


def find_decimal_mark(
    batches: Iterable[list[list[str]]], separator: str | None, notes: list[str]
) -> DecimalMark:
    """Read on through `batches`, each a list of columns, until a cell settles it.

    A batch's first column holds the values.
    """
    doubtful = ""
    has_hundreds = False
    for columns in batches:
        if mark := plain_mark(columns[0]):
            return mark
        cells = [_tidy(cell).lstrip("+-") for cell in dict.fromkeys(columns[0])]
        marked = (c for c in cells if ("," in c or "." in c) and _PATTERNS["point"].fullmatch(c))
        doubtful = doubtful or next(marked, "")
        if mark := next(filter(None, map(plain_mark, columns[1:])), None):
            if ("," if mark == "point" else ".") in doubtful:
                notes.append(f"Read {doubtful} as thousands, by the other columns; see --decimal.")
            return mark
        has_hundreds |= any(map(_is_hundreds, cells))
    if not doubtful:
        return "point"
    seen: DecimalMark = "comma" if "," in doubtful else "point"
    if has_hundreds and doubtful[1] in ",.":  # 998 beside 1,002
        notes.append(f"Read {doubtful} as thousands; if it is not, give --decimal {seen}.")
        return _OTHER[seen]
    if seen == "comma" and separator != ";":
        raise InputError(
            f"'{doubtful}' may be {doubtful.replace(',', '.')} or {doubtful.replace(',', '')}, "
            "and no other cell tells which. Give --decimal comma or --decimal point."
        )
    if separator == ";":
        notes.append(f"Read {doubtful} as a decimal; if it is not, give --decimal {_OTHER[seen]}.")
    return seen


def _is_hundreds(cell: str) -> bool:
    return len(cell) == 3 and cell.isdigit() and "500" <= cell < "999"


def plain_mark(cells: list[str]) -> DecimalMark | None:
    """The mark of most of the cells that can be read in one way only."""
    text, lead = "".join(cells), 0
    if "," not in text and "." not in text:
        return None
    for cell in map(_tidy, cells):
        lead += bool(_PATTERNS["point"].fullmatch(cell)) - bool(_PATTERNS["comma"].fullmatch(cell))
        if abs(lead) > 50:
            break
    if lead == 0 and sum(map(_is_hundreds, cells)) > 5:  # 990 and 995 go on as 1.000
        lead = len(re.findall(r"\d,\d{3}", text)) - len(re.findall(r"\d\.\d{3}", text))
    return None if lead == 0 else "point" if lead > 0 else "comma"
