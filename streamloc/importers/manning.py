"""Uniform flow in a part-full round pipe."""

import math

import numpy as np

# Up to the depth of the greatest flow, 94 % of the diameter.
_ANGLES = np.geomspace(1e-2, 5.278, 2000)
_AREAS = (_ANGLES - np.sin(_ANGLES)) / (2 * math.pi)
_FLOWS = _AREAS * (_AREAS * 2 * math.pi / _ANGLES) ** (2 / 3)


def wetted_share(fill: float) -> float:
    """The share of a circle's area below `fill` times its diameter."""
    angle = 2 * math.acos(1 - 2 * fill)
    return (angle - math.sin(angle)) / (2 * math.pi)


def capacity(radius: float, slope: float, roughness: float) -> float:
    """Manning's flow in the pipe when just full."""
    return float(math.pi * radius**2 * (radius / 2) ** (2 / 3) * math.sqrt(slope) / roughness)


def wetted_share_at(load: float) -> float:
    """The share of the section that carries `load` times the capacity; 1 when surcharged."""
    return float(np.interp(load, _FLOWS, _AREAS, right=1.0))
