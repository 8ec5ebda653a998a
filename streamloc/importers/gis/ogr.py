"""GeoPackages, Shapefiles and File Geodatabases, through pyogrio."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from streamloc.errors import InputError, import_extra
from streamloc.importers.gis.layer import Feature, Layer, Listed, Shape, joined
from streamloc.importers.records import Point
from streamloc.samples import Floats

_MOST_FEATURES = 1_000_000


def list_layers(path: Path, origin: str) -> list[Listed]:
    pyogrio = import_extra("pyogrio", "gis", f"Reading {origin}")
    if "!" in str(path.resolve()):  # pyogrio would open whatever comes after it
        raise InputError(f"{origin}: GDAL cannot open a path with '!' in it. Rename it.")
    if path.suffix.lower() == ".shp":
        _check_companions(path, origin)
    with _damage_explained(origin):
        found = pyogrio.list_layers(path.resolve())
    return [Listed(name, _shape(kind), partial(_read, path, name, origin)) for name, kind in found]


def shape_parts(geometry: Any) -> tuple[list[Floats], Point | None]:
    """The lines of a Shapely geometry, or else its middle."""
    import shapely

    if geometry is None or geometry.is_empty:
        return [], None
    members = getattr(geometry, "geoms", [geometry])
    lines = [member for member in members if member.geom_type == "LineString"]
    if lines:
        return joined([shapely.get_coordinates(line, include_z=True) for line in lines]), None
    return [], geometry.centroid.coords[0][:2]


def _check_companions(path: Path, origin: str) -> None:
    beside = {file.name.lower() for file in path.parent.iterdir()}
    for suffix in ".shx", ".dbf":
        if path.stem.lower() + suffix not in beside:
            raise InputError(
                f"{origin}: {path.stem}{suffix} is missing. A Shapefile is several files: keep "
                "the .shp, .shx, .dbf and .prj together."
            )


def _shape(kind: str | None) -> Shape:
    if kind and ("Line" in kind or "Curve" in kind) and "Polygon" not in kind:
        return "lines"
    return "places" if kind and ("Point" in kind or "Polygon" in kind) else "unknown"


def _read(path: Path, name: str, origin: str) -> Layer:
    import pyogrio.raw

    shapely = import_extra("shapely", "gis", f"Reading {origin}")
    with _damage_explained(origin):
        meta, numbers, shapes, columns = pyogrio.raw.read(
            path.resolve(),
            layer=name,
            return_fids=True,
            datetime_as_string=True,
            max_features=_MOST_FEATURES + 1,
        )
        if len(numbers) > _MOST_FEATURES:
            raise InputError(f"{origin}: over {_MOST_FEATURES:,} features. Export a smaller part.")
        geometries = [None] * len(numbers)
        if shapes is not None:
            geometries = shapely.from_wkb(shapes, on_invalid="ignore")
        cells = [list(map(_mended, column.tolist())) for column in columns]
        names = list(map(_mended, meta["fields"]))
        features = [
            Feature(str(number), dict(zip(names, row, strict=True)), *shape_parts(geometry))
            for number, geometry, *row in zip(numbers, geometries, *cells, strict=True)
        ]
    crs = meta["crs"]
    return Layer(name, origin, features, None if not crs or "Undefined" in crs[:40] else crs)


def _mended(value: Any) -> Any:
    """A Shapefile that does not name its encoding is read as Latin-1, and is often UTF-8."""
    if isinstance(value, str) and not value.isascii():
        with suppress(UnicodeError):
            return value.encode("latin-1").decode()
    return value


@contextmanager
def _damage_explained(origin: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # GDAL's, about measures and field types that we never use
        try:
            yield
        except InputError:
            raise
        except (RuntimeError, ValueError, OSError) as error:
            reason = str(error).split(";")[0][:200]
            raise InputError(f"{origin}: cannot be read ({reason}). Export it afresh.") from None
