"""The ways from each source to one sensor, and the moments of travel along them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from streamloc.network.flows import all_flows_stated
from streamloc.network.model import Network
from streamloc.network.parts import Pipe, Sensor, Source, aris_taylor
from streamloc.network.places import Catchment
from streamloc.samples import Floats, Ints

SENSOR = 0  # the sensor's stop
_SHORTEST_LEG = 0.05  # m; a release right at the sensor still needs a shape


class Leg(NamedTuple):
    """All or part of a pipe. `share` is how much of what is at `start` takes it."""

    start: int
    end: int
    share: float
    pipe: Pipe
    length: float


@dataclass(frozen=True)
class Transit:
    """Per leg: mean (μ) and variance (σ²) of the time spent flowing, and its storage zone."""

    mean: Floats
    variance: Floats
    storage_ratio: Floats
    storage_time: Floats


class Routes:
    """Stops are numbered from the sensor up, and each leg comes after all the legs below it."""

    def __init__(
        self, network: Network, sensor: Sensor, sources: tuple[Source, ...] | None = None
    ) -> None:
        self.sensor, self._diffusion = sensor, network.file.diffusion
        catchment = Catchment(network.graph, sensor)
        self.sources = tuple(s for s in sources or network.sources if catchment.holds(s.place))
        leaving = _water_leaving(network)
        order = [n for n in nx.topological_sort(network.graph) if n in catchment.nodes][::-1]
        stops = {node: number for number, node in enumerate(order, start=1)}
        self.legs: list[Leg] = []

        at = sensor.place
        if at.pipe is None:
            stops[at.node] = SENSOR
            last_pipes = [pipe for *_, pipe in network.graph.in_edges(at.node, data="pipe")]
            self.sensor_flow = sum(pipe.flow for pipe in last_pipes)
            self.sensor_flow += max(network.file.inflows.get(at.node, 0.0), 0.0)
            if not last_pipes:  # a head manhole has only its own inflow
                last_pipes = [pipe for *_, pipe in network.graph.out_edges(at.node, data="pipe")]
                self.sensor_flow = sum(pipe.flow for pipe in last_pipes)
            self.sensor_pipe: Pipe = max(last_pipes, key=lambda pipe: pipe.flow)
        else:
            self.sensor_flow, self.sensor_pipe = at.pipe.flow, at.pipe
            share = at.pipe.flow / leaving[at.pipe.upstream]
            length = max(at.position, _SHORTEST_LEG)
            self.legs.append(Leg(stops[at.pipe.upstream], SENSOR, share, at.pipe, length))
        for node in order:
            for _, below, pipe in network.graph.out_edges(node, data="pipe"):
                if below in stops:
                    share = pipe.flow / leaving[node]
                    self.legs.append(Leg(stops[node], stops[below], share, pipe, pipe.length))

        self.stop_count = len(order) + 1
        source_stops = []
        for source in self.sources:
            place = source.place
            if place.pipe is None and stops[place.node] != SENSOR:
                source_stops.append(stops[place.node])
                continue
            if place.pipe is None or place.pipe is at.pipe:
                pipe, end, length = self.sensor_pipe, SENSOR, at.position - place.position
            else:
                pipe, end = place.pipe, stops[place.node]
                length = pipe.length - place.position
            length = max(length, _SHORTEST_LEG if end == SENSOR else 0.0)
            self.legs.append(Leg(self.stop_count, end, 1.0, pipe, length))
            source_stops.append(self.stop_count)
            self.stop_count += 1
        self.source_stops: Ints = np.array(source_stops, dtype=np.intp)
        self._columns = np.array([_columns(leg) for leg in self.legs]).T

    def gain(self, flow: float) -> float:
        if self.sensor.length is None:
            return 1 / (self.sensor_flow * flow)
        pipe = self.sensor_pipe
        return self.sensor.length / (pipe.velocity * math.pow(flow, pipe.velocity_exponent))

    def transit(self, flow: float) -> Transit:
        """At `flow` times the stated flows."""
        length, radius, velocity, exponent, dispersion, stated, ratio, stay = self._columns
        velocity = velocity * flow**exponent
        dispersion = np.where(stated, dispersion, aris_taylor(radius, velocity, self._diffusion))
        return Transit(length / velocity, 2 * dispersion * length / velocity**3, ratio, stay)

    def legs_below(self, stops: Ints) -> list[int]:
        """The legs that a release at any of `stops` can take, in sweep order."""
        reached, taken = set(stops.tolist()), []
        for number in range(len(self.legs) - 1, -1, -1):
            leg = self.legs[number]
            if leg.start in reached:
                reached.add(leg.end)
                taken.append(number)
        return taken[::-1]

    def path_counts(self) -> list[int]:
        counts = [1] + [0] * (self.stop_count - 1)
        for leg in self.legs:
            counts[leg.start] += counts[leg.end]
        return [counts[stop] for stop in self.source_stops]

    def moments(self, kept: Floats, mean: Floats, variance: Floats) -> Iterator[Floats]:
        """Fraction, mean and variance at each source, from those of each leg, in one sweep."""
        weights = [1.0] + [0.0] * (self.stop_count - 1)
        means, variances = [0.0] * self.stop_count, [0.0] * self.stop_count
        columns = zip(self.legs, kept.tolist(), mean.tolist(), variance.tolist(), strict=True)
        for (start, end, share, *_), leg_kept, leg_mean, leg_variance in columns:
            added = max(share * leg_kept * weights[end], 1e-300)
            weights[start] += added
            part = added / weights[start]
            apart = means[end] + leg_mean - means[start]
            means[start] += part * apart
            variances[start] += part * (
                variances[end] + leg_variance - variances[start] + (1 - part) * apart**2
            )
        return (np.array(column)[self.source_stops] for column in (weights, means, variances))


def _columns(leg: Leg) -> tuple[float, ...]:
    pipe = leg.pipe
    return (
        leg.length,
        pipe.radius,
        pipe.velocity,
        pipe.velocity_exponent,
        pipe.dispersion,
        pipe.dispersion_stated,
        pipe.storage_ratio,
        pipe.storage_time,
    )


def _water_leaving(network: Network) -> dict[str, float]:
    """All the water that leaves each node, through pipes or by being drawn off."""
    file = network.file
    piped = dict.fromkeys(network.graph, 0.0)
    arriving = {node: max(file.inflows.get(node, 0.0), 0.0) for node in piped}
    for pipe in network.pipes:
        piped[pipe.upstream] += pipe.flow
        arriving[pipe.downstream] += pipe.flow
    unbalanced = set(piped) if all_flows_stated(file) else set(file.outlets or ())
    return {
        node: max(
            flow - min(file.inflows.get(node, 0.0), 0.0), arriving[node] * (node in unbalanced)
        )
        for node, flow in piped.items()
    }
