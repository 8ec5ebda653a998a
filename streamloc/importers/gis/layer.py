"""A layer as any of its file formats gives it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from streamloc.importers.records import Point
from streamloc.samples import Floats

Shape = Literal["lines", "places", "unknown"]


@dataclass(frozen=True, slots=True)
class Feature:
    label: str  # its own id, or its place in the file
    properties: dict[str, Any]
    parts: list[Floats] = field(default_factory=list)  # lines: rows of x, y and a height or NaN
    place: Point | None = None  # of a point, or the middle of an area


@dataclass(frozen=True, slots=True)
class Layer:
    name: str
    origin: str  # for messages
    features: list[Feature]
    crs: str | None = None


@dataclass(frozen=True, slots=True)
class Listed:
    """A layer that a file holds, not yet read."""

    name: str
    shape: Shape
    read: Callable[[], Layer]


def joined(lines: list[Floats]) -> list[Floats]:
    """The parts of one feature, with each that carries on from the last made one with it."""
    parts: list[Floats] = []
    for points in lines:
        if len(points) < 2:
            continue
        if not np.all(np.abs(points[:, :2]) < 1e12):
            raise ValueError("a coordinate is not finite")
        if parts and np.array_equal(parts[-1][-1, :2], points[0, :2]):
            parts[-1] = np.vstack([parts[-1], points[1:]])
        else:
            parts.append(points)
    return parts
