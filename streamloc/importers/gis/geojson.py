"""GeoJSON and Esri JSON, which need no extra."""

import json
import re
from typing import Any

import numpy as np

from streamloc.errors import InputError
from streamloc.importers.gis.columns import as_text
from streamloc.importers.gis.layer import Feature, Layer, joined
from streamloc.importers.records import Point, check_pipe_count
from streamloc.samples import Floats

_SPACE = re.compile(r"[\s\x1e]*")
_ESRI_ONLY = 100_000  # well-known ids from here on are Esri's own, not EPSG's


def is_json(text: str) -> bool:
    return text.lstrip("\x1e \t\n")[:1] == "{"


def read_json(text: str, name: str, origin: str) -> Layer:
    check_pipe_count(text.count('LineString"'), origin)
    objects = _parse(origin, text)
    top = objects[0]
    raw = top.get("features", objects if top.get("type") == "Feature" else None)
    if not isinstance(raw, list):
        raise InputError(f"{origin}: no 'features'. Export the layer as a FeatureCollection.")
    if _is_cut_short(top, len(raw)):
        raise InputError(
            f"{origin}: the server sent only part of the layer ({len(raw):,} features). Download "
            "it whole as a file, or fetch every page and merge them."
        )
    features = []
    for number, item in enumerate(raw, start=1):
        try:
            geometry = item.get("geometry") or {}
            label = as_text(item.get("id")) or str(number)
            properties = dict(item.get("properties") or item.get("attributes") or {})
            if "type" in geometry or "coordinates" in geometry:
                lines, place = _lines(geometry), _place(geometry)
            else:
                lines, place = _esri_lines(geometry, bool(top.get("hasZ"))), _esri_place(geometry)
            features.append(Feature(label, properties, joined(lines), place))
        except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
            raise InputError(
                f"{origin}: feature {number} is not valid GeoJSON. A line needs a 'type' and "
                "'coordinates' that are lists of finite numbers. Mend or remove it."
            ) from None
    return Layer(name, origin, features, _crs_name(top.get("crs") or top.get("spatialReference")))


def _parse(origin: str, text: str) -> list[Any]:
    """One object, or one to a line as in a GeoJSON sequence."""
    decoder, objects, position = json.JSONDecoder(strict=False), [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            value, position = decoder.raw_decode(text, space.end())
            objects.append(value)
    except RecursionError:
        raise InputError(f"{origin}: the JSON is nested too deeply. Export it afresh.") from None
    except ValueError as error:
        raise InputError(
            f"{origin}: not valid JSON: {error}. Mend it or export it afresh."
        ) from None
    return objects


def _is_cut_short(top: dict[str, Any], count: int) -> bool:
    """As ArcGIS, WFS and OGC API servers each say it."""
    match top:
        case {"exceededTransferLimit": True} | {"properties": {"exceededTransferLimit": True}}:
            return True
        case {"numberMatched": int(total)} | {"totalFeatures": int(total)}:
            return total > count
        case {"links": list(links)}:
            return any(isinstance(link, dict) and link.get("rel") == "next" for link in links)
    return False


def _points(line: list[Any], heights: bool = True) -> Floats:
    rows = [(p[0], p[1], p[2] if heights and len(p) > 2 else None) for p in line]
    return np.array(rows, dtype=float).reshape(-1, 3)


def _middle(points: list[Any] | None) -> Point | None:
    if not points:
        return None
    x, y = np.unique(_points(points)[:, :2], axis=0).mean(axis=0)
    return float(x), float(y)


def _lines(geometry: dict[str, Any]) -> list[Floats]:
    match geometry["type"]:
        case "LineString":
            return [_points(geometry["coordinates"])]
        case "MultiLineString":
            return list(map(_points, geometry["coordinates"]))
        case "GeometryCollection":
            return [line for member in geometry["geometries"] for line in _lines(member)]
    return []


def _place(geometry: dict[str, Any]) -> Point | None:
    match geometry["type"], geometry.get("coordinates"):
        case "Point", [_, _, *_] as point:
            return _middle([point])
        case (
            ("MultiPoint", points)
            | ("Polygon", [points, *_])
            | ("MultiPolygon", [[points, *_], *_])
        ):
            return _middle(points)
    return None


def _esri_lines(geometry: dict[str, Any], has_heights: bool) -> list[Floats]:
    """A third number is a measure unless the layer has heights. An arc counts as its chord."""
    paths = geometry.get("paths") or geometry.get("curvePaths") or []
    ends = [[next(iter(p.values()))[0] if isinstance(p, dict) else p for p in x] for x in paths]
    return [_points(path, geometry.get("hasZ", has_heights)) for path in ends]


def _esri_place(geometry: dict[str, Any]) -> Point | None:
    match geometry:
        case {"x": float(x) | int(x), "y": float(y) | int(y)}:
            return x, y
        case {"rings": [points, *_]} | {"points": points}:
            return _middle(points)
    return None


def _crs_name(member: Any) -> str | None:
    """From the `crs` member of GeoJSON's first edition or its draft, or Esri's."""
    match member:
        case str(name) | {"properties": {"name": str(name)}} | {"wkt": str(name)}:
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
        case {"latestWkid": int(code)} | {"wkid": int(code)}:
            return f"{'EPSG' if code < _ESRI_ONLY else 'ESRI'}:{code}"
    return None
