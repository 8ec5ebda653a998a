"""Small gravity towns for the tests of placing and hunting."""

import numpy as np

from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile

INFLOW = 0.0002


def town_file(below, **keys):
    """Manhole `n{i + 1}` drains to `n{below[i]}`, and each but the outlet `n0` is a source."""
    count = len(below) + 1
    flows, points = np.full(count, INFLOW), [(0.0, 0.0)]
    for node in range(count - 1, 0, -1):
        flows[below[node - 1]] += flows[node]
    pipes = []
    for node, lower in enumerate(below, start=1):
        ends = {"id": f"p{node}", "from": f"n{node}", "to": f"n{lower}", "flow": float(flows[node])}
        pipes.append(ends | {"length": 60.0, "radius": 0.15, "velocity": 0.4, "dispersion": 0.1})
        angle = below[: node - 1].count(lower) * 1.3 + np.sin(node / 7)
        points.append(
            (points[lower][0] + 60 * np.cos(angle), points[lower][1] + 60 * np.sin(angle))
        )
    data = {
        "pipes": pipes,
        "sources": [{"id": f"n{node}", "node": f"n{node}"} for node in range(1, count)],
        "sensors": [{"id": "outlet", "node": "n0"}],
        "nodes": {f"n{node}": tuple(map(float, point)) for node, point in enumerate(points)},
    }
    return data | keys


def town(below, **keys):
    return build_network(NetworkFile.model_validate(town_file(below, **keys)), "town")


def street(count):
    return list(range(count))


def branching(count, seed):
    random = np.random.default_rng(seed)
    return [n if random.random() < 0.75 else int(random.integers(0, n + 1)) for n in range(count)]
