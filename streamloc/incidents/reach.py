"""What would pass every manhole of a release at each source, in one sweep down the network."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import networkx as nx
import numpy as np

from streamloc.network.model import Network
from streamloc.network.parts import Pipe, Sensor, Source
from streamloc.samples import Floats

# A passage is a row of these. FLUX is the share of the release, SCATTER the variance of VARIANCE
# that the pipes' own errors give.
SOURCE, FLUX, TRAVEL, VARIANCE, SCATTER = range(5)
_FAINTEST = 0.1  # of the concentration that a whole release has at the fullest sensor


def node_flows(network: Network) -> dict[str, float]:
    """The m³/s through each manhole that has any."""
    arriving: dict[str, float] = defaultdict(float)
    leaving: dict[str, float] = defaultdict(float)
    for pipe in network.pipes:
        arriving[pipe.downstream] += pipe.flow
        leaving[pipe.upstream] += pipe.flow
    inflows = network.file.inflows
    return {
        node: max(arriving[node] + max(inflows.get(node, 0.0), 0.0), leaving[node])
        for node in network.graph
        if arriving[node] or leaving[node]
    }


class Visibility:
    """Where flow splits and is diluted again, a release that passes may be too faint to see."""

    def __init__(self, network: Network) -> None:
        self._flows = node_flows(network)
        self._faintest = _FAINTEST / max(map(self.flow, network.sensors))

    def flow(self, station: str | Sensor) -> float:
        if isinstance(station, str):
            return self._flows[station]
        return station.place.pipe.flow if station.place.pipe else self._flows[station.place.node]

    def visible(self, station: str | Sensor, rows: Floats) -> Floats:
        return np.asarray(rows[rows[:, FLUX] >= self._faintest * self.flow(station)])


def passages(network: Network, sources: Sequence[Source]) -> Iterator[tuple[str | Sensor, Floats]]:
    """Each manhole and sensor that any of `sources` reach, upstream first, with a row for each."""
    flows = node_flows(network)
    arriving: dict[str, list[Floats]] = defaultdict(list)
    joining: dict[str, list[tuple[int, float]]] = defaultdict(list)
    for number, source in enumerate(sources):
        if source.place.pipe is None:
            arriving[source.place.node].append(_released(number))
        else:
            joining[source.place.pipe.id].append((number, source.place.position))
    in_pipe: dict[str, list[Sensor]] = defaultdict(list)
    at_node: dict[str, list[Sensor]] = defaultdict(list)
    for sensor in network.sensors:
        pipe = sensor.place.pipe
        (in_pipe[pipe.id] if pipe else at_node[sensor.place.node]).append(sensor)

    def carried(pipe: Pipe, entering: Floats | None, position: float) -> list[Floats]:
        parts = [
            _moved(network, _released(number), pipe, position - start)
            for number, start in joining.get(pipe.id, ())
            if start <= position
        ]
        if entering is not None:
            parts.append(_moved(network, entering, pipe, position))
            parts[-1][:, FLUX] *= pipe.flow / flows[pipe.upstream]
        return parts

    for node in nx.topological_sort(network.graph):
        here = _mixed(parts) if (parts := arriving.pop(node, None)) else None
        if here is not None:
            yield node, here
            yield from ((sensor, here) for sensor in at_node.get(node, ()))
        for _, below, pipe in network.graph.out_edges(node, data="pipe"):
            arriving[below] += carried(pipe, here, pipe.length)
            for sensor in in_pipe.get(pipe.id, ()):
                if parts := carried(pipe, here, sensor.place.position):
                    yield sensor, _mixed(parts)


def _released(source: int) -> Floats:
    return np.array([[source, 1.0, 0.0, 0.0, 0.0]])


def _moved(network: Network, rows: Floats, pipe: Pipe, length: float) -> Floats:
    flowing = length / pipe.velocity
    delay = 1 + pipe.storage_ratio
    variance = 2 * flowing * pipe.dispersion * (delay / pipe.velocity) ** 2
    variance += 2 * flowing * pipe.storage_ratio * pipe.storage_time
    scatter = variance**2 * math.expm1(_own_error(network) ** 2)
    moved: Floats = rows + np.array([0.0, 0.0, flowing * delay, variance, scatter])
    if pipe.pump:  # a wet well mixes, so the slugs' width tells only of the way from the pump
        moved[:, VARIANCE], moved[:, SCATTER] = variance, scatter
    return moved


def _own_error(network: Network) -> float:
    """The sd of ln(a pipe's part of a pulse's variance, 2DL/u³), less what all pipes share."""
    if network.ideal:
        return 0.0
    file = network.file
    return math.hypot(file.pipe_dispersion_uncertainty, 3 * file.pipe_velocity_uncertainty)


def _mixed(parts: list[Floats]) -> Floats:
    """One row a source. Where it came by several ways, the fullest way's pulse stands for all."""
    if len(parts) == 1:
        return parts[0]
    rows = np.concatenate(parts)
    sources = rows[:, SOURCE].astype(np.intp)
    if np.bincount(sources).max() == 1:
        return rows
    fullest_first = np.argsort(-rows[:, FLUX], kind="stable")
    kept, firsts = np.unique(sources[fullest_first], return_index=True)
    mixed = rows[fullest_first[firsts]]
    mixed[:, FLUX] = np.bincount(sources, rows[:, FLUX])[kept]
    return mixed
