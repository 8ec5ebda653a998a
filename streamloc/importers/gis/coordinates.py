"""Coordinate systems, and a layer's coordinates as metres on the ground."""

import math
from typing import Any

import numpy as np

from streamloc.errors import InputError, import_extra
from streamloc.samples import Floats

WGS84 = "EPSG:4326"
_EQUATOR_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3


def standard_crs(name: str, origin: str) -> str:
    """The short name of a coordinate system, such as "EPSG:25832"."""
    if name.upper().endswith(("CRS84", ":4326", "/4326")):
        return WGS84
    pyproj = _pyproj(name)
    try:
        crs = pyproj.CRS.from_user_input(name)
        pyproj.Transformer.from_crs(crs, WGS84)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{origin}: unknown coordinate system '{name[:80]}'. "
            "Give a code, such as --crs EPSG:25832."
        ) from None
    return ":".join(crs.to_authority() or (name,))


def converted(points: Floats, crs: str, wanted: str) -> Floats:
    if crs == wanted or not len(points):
        return points
    transformer = _pyproj(wanted if crs == WGS84 else crs).Transformer.from_crs(
        crs, wanted, always_xy=True
    )
    return np.array(transformer.transform(*map(list, points.T))).T


def to_metres(points: Floats, crs: str, origin: str) -> Floats:
    """East and north of the points' middle, so that feet and a projection's scale drop out."""
    longitude, latitude = converted(points, crs, WGS84).T
    if not (np.all(np.abs(longitude) <= 360) and np.all(np.abs(latitude) <= 90)):
        raise InputError(
            f"{origin}: the coordinates do not lie in {crs}. Name the right system with --crs; "
            "longitude or easting comes first."
        )
    middle = math.radians(np.median(latitude))
    flattening = 1 - _ECCENTRICITY_SQUARED * math.sin(middle) ** 2
    across = _EQUATOR_RADIUS / math.sqrt(flattening)
    along = across * (1 - _ECCENTRICITY_SQUARED) / flattening
    east = np.radians((longitude - np.sort(longitude)[len(longitude) // 2] + 180) % 360 - 180)
    north = np.radians(latitude)
    return np.column_stack([across * np.cos(north) * east, along * (north - middle)])


def _pyproj(crs: str) -> Any:
    return import_extra("pyproj", "gis", f"Reading coordinates in {crs[:80]}")
