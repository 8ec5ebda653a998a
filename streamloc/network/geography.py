"""Where on the Earth a network's parts are, for those that name their `crs`."""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

from streamloc.errors import InputError, import_extra
from streamloc.network.model import Network
from streamloc.network.parts import Source

Point = tuple[float, float]
Transform = Callable[[float, float], Point]


class Degrees(NamedTuple):
    """In WGS84. As text it is what a phone's map takes, good to about a metre."""

    latitude: float
    longitude: float

    def __str__(self) -> str:
        return f"{self.latitude:z.5f}, {self.longitude:z.5f}"


def node_degrees(network: Network, node: str) -> Degrees | None:
    return degrees_of(network, network.file.nodes.get(node))


def source_degrees(network: Network, source: str) -> Degrees | None:
    return degrees_of(network, source_point(network, source))


def source_point(network: Network, source: str) -> Point | None:
    """In the file's coordinates. A stored event may name a source that it no longer has."""
    found = _sources_by_id(network).get(source)
    return network.position(found) if found else None


def degrees_of(network: Network, point: Point | None) -> Degrees | None:
    """None where it cannot be known, since no answer should fail for want of a latitude."""
    transform = _usable_transform(network.file.crs) if network.file.crs else None
    if point is None or transform is None:
        return None
    longitude, latitude = transform(*point)
    on_earth = abs(latitude) <= 90 and abs(longitude) <= 360
    return Degrees(latitude, longitude) if on_earth else None


@cache
def transform_to_wgs84(crs: str) -> Transform:
    """From x and y to longitude and latitude. Raises `InputError` if there is none."""
    if crs.upper() in ("EPSG:4326", "OGC:CRS84"):
        return lambda longitude, latitude: (longitude, latitude)
    pyproj = import_extra("pyproj", "gis", f"Converting coordinates from {crs}")
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"crs: '{crs}' is not a coordinate system on the Earth. Use a code such as EPSG:25832."
        ) from None
    transform: Transform = transformer.transform
    return transform


@cache
def _usable_transform(crs: str) -> Transform | None:
    try:
        return transform_to_wgs84(crs)
    except InputError:
        return None


@lru_cache(maxsize=8)
def _sources_by_id(network: Network) -> dict[str, Source]:
    return {source.id: source for source in network.sources}
