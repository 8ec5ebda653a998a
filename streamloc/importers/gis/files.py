"""Which layers a file, a folder or a zip archive holds, and the choice among them."""

import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamloc.errors import InputError
from streamloc.importers.gis import ogr
from streamloc.importers.gis.geojson import is_json, read_json
from streamloc.importers.gis.layer import Layer, Listed, Shape
from streamloc.importers.gis.tables import list_csv, list_sheets
from streamloc.importers.records import MOST_BYTES
from streamloc.tomlfile import did_you_mean, read_text

_MOST_UNPACKED = 8 * MOST_BYTES
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_GDAL_MARKS = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03")  # GeoPackage, .shp, FlatGeobuf
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj")
# In a folder, tables count only where nothing is drawn.
_DRAWN_FILES, _TABLE_FILES = (
    (".shp", ".gpkg", ".gdb", ".fgb", ".geojson"),
    (".csv", ".xlsx", ".json"),
)


def is_text(path: Path) -> bool:
    binary = _start_of(path).startswith((_ZIP, _OLD_EXCEL, *_GDAL_MARKS))
    return not (binary or path.is_dir() or path.suffix.lower() in _SHAPEFILE_PARTS)


def read_layers(path: Path, wanted: Sequence[str], shape: Shape, flag: str) -> list[Layer]:
    """The layers named, or else the only one of that shape. Nothing, if the file has no layers."""
    with ExitStack() as stack:
        listed = _list(path, str(path), stack)
        if not listed:
            return []
        chosen = [_named(listed, name, path, flag) for name in dict.fromkeys(wanted)]
        layers = [each.read() for each in chosen or [_only(listed, shape, path, flag)]]
    if len(listed) == 1:
        return layers
    return [replace(layer, origin=f"{path}: layer '{layer.name}'") for layer in layers]


def _named(listed: list[Listed], name: str, path: Path, flag: str) -> Listed:
    for same in (str, str.casefold):
        for layer in listed:
            if same(layer.name) == same(name):
                return layer
    hint = did_you_mean(name, [layer.name for layer in listed])
    raise InputError(f"{path}: {flag}: no layer '{name}'. {hint}")


def _only(listed: list[Listed], shape: Shape, path: Path, flag: str) -> Listed:
    fitting = [layer for layer in listed if layer.shape == shape]
    fitting = fitting or [layer for layer in listed if layer.shape == "unknown"] or listed[:1]
    if len(fitting) > 1:
        what = "mains" if shape == "lines" else "premises"
        repeat = " Repeat it to add a layer of rising mains." if shape == "lines" else ""
        raise InputError(
            f"{path}: which layer holds the {what}? Give {flag} with one of: "
            f"{', '.join(layer.name for layer in fitting)}.{repeat}"
        )
    return fitting[0]


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(16)
    except OSError:
        return b""  # whoever reads it next says why


def _list(path: Path, origin: str, stack: ExitStack) -> list[Listed]:
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        raise InputError(f"{origin}: this is one part of a Shapefile. Give {path.stem}.shp.")
    if path.is_dir() and not any(path.glob("*.gdbtable")):
        return _list_folder(path, origin, stack)
    start = _start_of(path)
    if path.is_dir() or start.startswith(_GDAL_MARKS):
        return ogr.list_layers(path, origin)
    if start.startswith(_ZIP):
        return _list_archive(path, origin, stack)
    if start.startswith(_OLD_EXCEL):
        raise InputError(f"{origin}: an old or locked Excel file. Save it as .xlsx or CSV.")
    text = read_text(path, MOST_BYTES)
    if is_json(text):
        return [Listed(path.stem, "unknown", partial(read_json, text, path.stem, origin))]
    return list_csv(text, path.stem, origin)


def _list_folder(folder: Path, origin: str, stack: ExitStack) -> list[Listed]:
    # Hidden files are not layers, and macOS adds one to an archive for each real file.
    files = sorted(file for file in folder.rglob("*") if not file.name.startswith("."))
    for suffixes in _DRAWN_FILES, _TABLE_FILES:
        if found := [file for file in files if file.suffix.lower() in suffixes]:
            break
    listed = {file: _list(file, f"{origin}: {file.name}", stack) for file in found}
    names = [layer.name for layers in listed.values() for layer in layers]
    return [
        replace(layer, name=f"{file.relative_to(folder).as_posix()}:{layer.name}")
        if names.count(layer.name) > 1
        else layer
        for file, layers in listed.items()
        for layer in layers
    ]


def _list_archive(path: Path, origin: str, stack: ExitStack) -> list[Listed]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED:
                raise InputError(
                    f"{origin}: unpacks to over {_MOST_UNPACKED >> 30} GB. Export only the mains."
                )
            if "xl/workbook.xml" in archive.namelist():
                return list_sheets(path, origin)
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamloc-"))
            bare = any(
                name.endswith(".gdbtable") and "/" not in name for name in archive.namelist()
            )
            folder = Path(scratch) / ("layers.gdb" if bare else "layers")
            archive.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError) as error:
        raise InputError(f"{origin}: cannot be unpacked ({error}). Fetch it again.") from None
    return _list(folder, origin, stack)
