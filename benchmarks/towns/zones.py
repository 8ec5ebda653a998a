"""The simple placement that better ones must beat: sensors that cut a town into equal zones."""

import networkx as nx
import numpy as np
from scipy import sparse

from benchmarks.towns.drainage import drainage, sensor_nodes, source_nodes
from streamloc.network.schema import NetworkFile


def equal_zones(file: NetworkFile, count: int) -> list[str]:
    """`count` nodes, the file's first sensor first, with the least mean zone that a search finds.

    A zone is the sources that pass the same sensors.
    """
    nodes, sees = _sight(file)
    chosen = [nodes.index(sensor_nodes(file)[0])]
    left = np.ones(sees.shape[1])
    for remaining in range(count, 1, -1):
        misses = np.abs(sees @ left - left.sum() / remaining)
        misses[chosen] = np.inf
        chosen.append(int(misses.argmin()))
        left[sees[[chosen[-1]]].indices] = 0.0
    moved = True
    while moved:
        moved = False
        for place in range(1, count):
            costs = _costs_with_one_more(sees, chosen[:place] + chosen[place + 1 :])
            if costs.min() < costs[chosen[place]]:
                chosen[place], moved = int(costs.argmin()), True
    return [nodes[index] for index in chosen]


def zone_numbers(file: NetworkFile, sensors: list[str]) -> dict[str, int]:
    """Each source's zone, for sensors at these nodes."""
    nodes, sees = _sight(file)
    zones = _zones(sees, [nodes.index(node) for node in sensors])
    return dict(zip(source_nodes(file), zones.tolist(), strict=True))


def _sight(file: NetworkFile) -> tuple[list[str], sparse.csr_array]:
    """The nodes, and for each a row with a 1 for every source that drains through it."""
    graph = drainage(file)
    row = {node: number for number, node in enumerate(graph)}
    starts = source_nodes(file).values()
    pairs = [
        (row[node], column)
        for column, start in enumerate(starts)
        for node in nx.descendants(graph, start) | {start}
    ]
    entries = np.ones(len(pairs)), tuple(np.transpose(pairs))
    return list(row), sparse.csr_array(entries, shape=(len(row), len(starts)))


def _zones(sees: sparse.csr_array, chosen: list[int]) -> np.ndarray:
    return np.unique(sees[chosen].toarray().T, axis=0, return_inverse=True)[1].ravel()


def _costs_with_one_more(sees: sparse.csr_array, chosen: list[int]) -> np.ndarray:
    """The sum of the zones' squared sizes, with a further sensor at each node."""
    zones = _zones(sees, chosen)
    sizes = np.bincount(zones)
    seen = sees @ np.eye(len(sizes))[zones]
    return (seen**2 + (sizes - seen) ** 2).sum(axis=1)
