"""CSV files and Excel sheets as layers, with the geometry that their columns hold."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from streamloc.errors import InputError, import_extra
from streamloc.importers.gis.columns import as_text, is_number
from streamloc.importers.gis.layer import Feature, Layer, Listed
from streamloc.importers.gis.names import SPELLINGS
from streamloc.importers.gis.ogr import shape_parts
from streamloc.importers.records import claim_name

Rows = list[list[Any]]

_HEAD_ROWS = 50  # in which the separator and the header are looked for
_WKT = re.compile(
    r"\s*(?:SRID=(\d+);)?((?:MULTI)?(?:LINESTRING|POINT|POLYGON)[ ZM]*\(.*)", re.I | re.S
)


def list_csv(text: str, name: str, origin: str) -> list[Listed]:
    """Nothing, if the text is no table."""
    text = re.sub(r'\A"?sep=."?\n', "", text)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))

    def split(separator: str, part: str) -> Rows:
        return list(csv.reader(io.StringIO(part), delimiter=separator, skipinitialspace=True))

    head = "\n".join(text.split("\n", _HEAD_ROWS)[:_HEAD_ROWS])
    try:
        separator = max("\t;|,", key=lambda each: _header_width(split(each, head)))
        return _listed(split(separator, text), name, origin)
    except csv.Error as error:
        raise InputError(f"{origin}: not a readable table ({error}). Save it as CSV.") from None


def list_sheets(path: Path, origin: str) -> list[Listed]:
    openpyxl = import_extra("openpyxl", "xlsx", "Reading an Excel workbook")
    listed = []
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we never use
        try:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = list(map(list, sheet.iter_rows(values_only=True)))
                listed += _listed(rows, sheet.title, origin)
        except (LookupError, OSError, SyntaxError, TypeError, ValueError, zipfile.BadZipFile) as e:
            raise InputError(f"{origin}: not a readable workbook ({e}). Save it again.") from None
    return listed


def _filled(row: list[Any]) -> list[str]:
    return [text for cell in row if cell is not None and (text := str(cell).strip())]


def _header_at(rows: Rows) -> int | None:
    """The first row of words that is about as wide as the table. Titles above it are narrower."""
    widths = [len(_filled(row)) for row in rows[:_HEAD_ROWS]]
    for index, width in enumerate(widths[:-1]):
        words = [cell for cell in _filled(rows[index]) if not is_number(cell)]
        if (
            width
            and len(words) == width
            and width >= 0.75 * max(widths)
            and any(widths[index + 1 :])
        ):
            return index
    return None


def _header_width(rows: Rows) -> int:
    """How many columns a header has, if the rows below it mostly agree."""
    start = _header_at(rows)
    if start is None:
        return 0
    usual = Counter(len(row) for row in rows[start + 1 :] if _filled(row)).most_common(1)[0][0]
    return min(usual, len(rows[start]))


def _listed(rows: Rows, name: str, origin: str) -> list[Listed]:
    start = _header_at(rows)
    if start is None:
        return []
    has_shapes = any(_WKT.match(cell) for row in rows[:_HEAD_ROWS] for cell in _filled(row))
    if len(_filled(rows[start])) < 3 and not has_shapes:
        return []
    return [Listed(name, "unknown", partial(_read, rows, start, name, origin))]


def _read(rows: Rows, start: int, name: str, origin: str) -> Layer:
    header, first = [str(cell or "").strip() for cell in rows[start]], start + 1
    units = [str(cell or "").strip(" []()").lower() for cell in rows[first]]
    if any(units) and all(unit in SPELLINGS for unit in units if unit.strip("-")):
        units += [""] * len(header)
        header = [f"{h} {u}" if u in SPELLINGS else h for h, u in zip(header, units, strict=False)]
        first += 1
    taken: set[str] = set()
    names = [claim_name(text or f"column {n}", taken) for n, text in enumerate(header, start=1)]
    features: list[Feature] = []
    crs = None
    for number, row in enumerate(rows[first:], start=first + 1):
        if not _filled(row) or row == rows[start] or str(row[0]).startswith("# "):
            continue
        if _filled(row[len(names) :]):
            raise InputError(
                f"{origin}: row {number} has more cells than the header. Put quotes round any "
                "text or number that holds the separator."
            )
        properties, shape = dict(zip(names, row, strict=False)), None
        for key, cell in list(properties.items()):
            if isinstance(cell, str) and (wkt := _WKT.fullmatch(cell)):
                shape = shape or _from_wkt(wkt[2], f"{origin}: row {number}")
                crs = crs or (as_text(wkt[1]) and f"EPSG:{wkt[1]}")
                del properties[key]
        features.append(Feature(str(len(features) + 1), properties, *shape or ([], None)))
    return Layer(name, origin, features, crs)


def _from_wkt(text: str, origin: str) -> Any:
    shapely = import_extra("shapely", "gis", "Reading geometry from a table")
    try:
        return shape_parts(shapely.from_wkt(text))
    except (shapely.errors.ShapelyError, ValueError):
        raise InputError(
            f"{origin}: the geometry is not valid WKT; a spreadsheet may have cut it short. "
            "Mend or remove the row."
        ) from None
