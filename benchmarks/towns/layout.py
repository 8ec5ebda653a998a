"""Seeded gravity towns, as the network files that an import would write."""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from streamloc.network.schema import NetworkFile, SensorEntry

OUTLET = "n0"

_BLOCK = 150.0  # m between street corners
_MANHOLE_FLOW = 3e-5  # m³/s, the median: about twenty people's water
_SLOPE = 0.008  # the median, in the smallest pipe
_ROUGHNESS = 0.013  # Manning's n
_DIAMETERS = (0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0, 1.2, 1.6, 2.0)
_SPARE_CAPACITY = 6.0  # a full pipe's flow over the mean dry-weather flow
_DISPERSIVITY = 0.3  # m: dispersion over velocity

Corner = tuple[int, int]


def gravity_town(manholes: int = 400, seed: int = 0, **network_keys: Any) -> NetworkFile:
    """Streets that drain to the sensor `outlet` at `n0`, with a source at each of n1, n2, ..."""
    random = np.random.default_rng([seed, manholes])
    places, below, streets = _lay_manholes(manholes, random)
    inflows = _MANHOLE_FLOW * random.lognormal(0.0, 0.7, manholes + 1)
    carried = inflows.copy()
    for number in range(manholes, 0, -1):
        carried[below[number]] += carried[number]
    street_slopes = _SLOPE * random.lognormal(0.0, 0.5, max(streets) + 1)
    numbers = range(1, manholes + 1)
    pipes = []
    for number in numbers:
        slope = street_slopes[streets[number]] * random.lognormal(0.0, 0.2)
        diameter, velocity = _sized_pipe(carried[number], slope)
        sizes = {
            "length": math.dist(places[number], places[below[number]]),
            "radius": diameter / 2,
            "flow": carried[number],
            "velocity": velocity,
            "dispersion": _DISPERSIVITY * velocity,
        }
        ends = {"id": f"p{number}", "from": f"n{number}", "to": f"n{below[number]}"}
        pipes.append(ends | {key: float(f"{size:.6g}") for key, size in sizes.items()})
    file = {
        "model": "exact",
        "pipes": pipes,
        "sources": [{"id": f"n{n}", "node": f"n{n}"} for n in numbers],
        "sensors": [{"id": "outlet", "node": OUTLET}],
        "inflows": {f"n{n}": float(f"{inflows[n]:.6g}") for n in numbers},
        "nodes": {f"n{n}": (round(x, 1), round(y, 1)) for n, (x, y) in enumerate(places)},
    }
    return NetworkFile.model_validate(file | network_keys)


def with_sensors(file: NetworkFile, nodes: Iterable[str]) -> NetworkFile:
    """The file with a sensor at each of these nodes and no other, each named as its node."""
    sensors = tuple(SensorEntry(id=node, node=node) for node in nodes)
    return file.model_copy(update={"sensors": sensors})


def _lay_manholes(
    count: int, random: np.random.Generator
) -> tuple[list[tuple[float, float]], list[int], list[int]]:
    """Each manhole's place, the manhole below it and its street. The outlet comes first."""
    places, below, streets = [(0.0, 0.0)], [0], [0]
    manhole_at = {(0, 0): 0}
    for street, (corner, lower) in enumerate(_streets(random)):
        start = np.array(places[manhole_at[lower]])
        end = _BLOCK * (np.array(corner) + random.uniform(-0.25, 0.25, 2))
        pieces = int(random.integers(2, 5))
        last = manhole_at[lower]
        for piece in range(1, pieces + 1):
            if len(places) > count:
                return places, below, streets
            along = (piece + (piece < pieces) * random.uniform(-0.25, 0.25)) / pieces
            x, y = (start + along * (end - start)).tolist()
            places.append((x, y))
            below.append(last)
            streets.append(street)
            last = len(places) - 1
        manhole_at[corner] = last
    raise AssertionError("the streets have no end")


def _streets(random: np.random.Generator) -> Iterator[tuple[Corner, Corner]]:
    """Each corner and the one it drains to, by the cheapest way over ground of random cost."""
    sewered = {(0, 0)}
    waiting = [(0.0, (0, 1), (0, 0))]
    while True:
        cost, corner, lower = heapq.heappop(waiting)
        if corner in sewered:
            continue
        sewered.add(corner)
        yield corner, lower
        x, y = corner
        for neighbour in (x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1):
            if neighbour[1] > 0:  # the river is at y = 0
                heapq.heappush(waiting, (cost + random.exponential(), neighbour, corner))


def _sized_pipe(flow: float, street_slope: float) -> tuple[float, float]:
    """The smallest diameter that serves, and Manning's velocity in it. Mains lie flatter."""
    for diameter in _DIAMETERS:
        slope = street_slope * _DIAMETERS[0] / diameter
        full_velocity = (diameter / 4) ** (2 / 3) * math.sqrt(slope) / _ROUGHNESS
        capacity = full_velocity * math.pi * diameter**2 / 4
        if capacity >= _SPARE_CAPACITY * flow:
            break
    velocity_share = np.interp(flow / capacity, _FLOW_SHARES, _VELOCITY_SHARES)
    return diameter, full_velocity * float(velocity_share)


# A part-full round pipe against a full one, by the angle that the water's surface subtends.
_ANGLES = np.geomspace(0.02, 5.0, 400)
_VELOCITY_SHARES = (1 - np.sin(_ANGLES) / _ANGLES) ** (2 / 3)
_FLOW_SHARES = _VELOCITY_SHARES * (_ANGLES - np.sin(_ANGLES)) / (2 * math.pi)
