"""A town whose flows hold steady through each journey, by transfer functions and an FFT."""

import math
from dataclasses import replace
from functools import lru_cache

import networkx as nx
import numpy as np
from scipy import fft

from benchmarks.towns.drainage import drainage, sensor_nodes, source_nodes
from benchmarks.towns.errors import Errors
from benchmarks.towns.readings import Pulse, Release, World
from streamloc.network.schema import NetworkFile

_MANNING_EXPONENT = 4 / 13  # velocity goes as flow to this power
_POINTS_PER_SD = 10
_SDS_BEFORE, _SDS_AFTER = 7, 16
_DAMPING = 3.0  # over the grid: it weakens whatever wraps round
_SHARPEST = 0.5  # s: no pulse is narrower, even at the source's own manhole with no errors


class TrueTown(World):
    """One draw of the town that a file describes. `errors` scales how far the two differ.

    Each pipe has advection, dispersion and a storage zone. Pumps run all the time.
    """

    def __init__(self, file: NetworkFile, seed: int = 0, errors: float = 1.0) -> None:
        self.file = file
        self.graph = drainage(file)
        self.errors = Errors.draw(len(file.pipes), seed, errors)
        self.node_of = source_nodes(file)
        self.sources = list(self.node_of)
        self.outlet = sensor_nodes(file)[0]
        self.length = np.array([pipe.length for pipe in file.pipes])
        self.velocity = self.errors.velocity * [pipe.velocity or 0.0 for pipe in file.pipes]
        self.dispersion = self.errors.dispersion * [pipe.dispersion or 0.0 for pipe in file.pipes]
        exponents = [pipe.velocity_exponent for pipe in file.pipes]
        self._exponent = np.array([_MANNING_EXPONENT if e is None else e for e in exponents])
        self._rank = {node: rank for rank, node in enumerate(nx.topological_sort(self.graph))}
        self._unit_pulse = lru_cache(maxsize=256)(self._unit_pulse)

    def pulse(self, release: Release, node: str) -> Pulse | None:
        unit = self._unit_pulse(replace(release, time=0.0, amount=1.0), node)
        return unit and Pulse(unit.times + release.time, unit.values * release.amount)

    def _unit_pulse(self, release: Release, node: str) -> Pulse | None:
        start = self.node_of.get(release.source, release.source)
        way = self._way(start, node)
        if way is None:
            return None
        velocity = self.velocity * release.flow**self._exponent
        lags = self.errors.lags(node) if self.errors.size or way else (_SHARPEST, _SHARPEST)
        first, last, step = self._grid(way, start, node, velocity, lags)
        count = fft.next_fast_len(math.ceil((last + release.over_after - first) / step), real=True)
        damping = _DAMPING / (count * step)
        s = damping + 2j * math.pi * fft.rfftfreq(count, step)
        # Counted from `first`, so that a long journey's damping does not underflow.
        spectrum = self._transfer(way, start, node, velocity, s, first) * release.spectrum(s)
        for lag in lags:
            spectrum /= 1 + s * lag
        elapsed = step * np.arange(count)
        flux = fft.irfft(spectrum, count) * np.exp(damping * elapsed) / step
        return Pulse(first + elapsed, flux / (self.graph.nodes[node]["flow"] * release.flow))

    def _way(self, start: str, end: str) -> list[tuple[str, str, int]] | None:
        """The pipes between two nodes, upstream first."""
        between = nx.descendants(self.graph, start) | {start}
        if end not in between:
            return None
        pipes, leading_on = [], {end}
        for node in sorted(between, key=self._rank.__getitem__, reverse=True):
            onward = [p for p in self.graph.out_edges(node, keys=True) if p[1] in leading_on]
            if onward:
                leading_on.add(node)
                pipes += onward
        return pipes[::-1]

    def _grid(self, way, start, end, velocity, lags) -> tuple[float, float, float]:
        """The first and last time that an instant release matters, and a step that resolves it."""
        ratio, stay = self.errors.storage_ratio, self.errors.storage_time
        # The least and the greatest mean and variance, over all the ways to each node.
        least, most = {start: np.zeros(2)}, {start: np.zeros(2)}
        for upper, lower, pipe in way:
            crossing = self.length[pipe] / velocity[pipe]
            spread = 2 * self.dispersion[pipe] * crossing / velocity[pipe] ** 2
            stored = crossing * (1 + ratio), spread * (1 + ratio) ** 2 + 2 * crossing * ratio * stay
            quick, slow = least[upper] + (crossing, spread), most[upper] + stored
            least[lower] = np.minimum(least.get(lower, quick), quick)
            most[lower] = np.maximum(most.get(lower, slow), slow)
        probe = sum(lag**2 for lag in lags)
        narrowest, widest = math.sqrt(least[end][1] + probe), math.sqrt(most[end][1] + probe)
        tail = 12 * stay if ratio and way else 0.0
        first = max(least[end][0] - _SDS_BEFORE * widest, -narrowest)
        return first, most[end][0] + _SDS_AFTER * widest + tail, narrowest / _POINTS_PER_SD

    def _transfer(self, way, start, end, velocity, s, advance: float) -> np.ndarray:
        """The flux at `end` for a unit impulse at `start`, `advance` seconds early."""
        slowed = s * (1 + self.errors.storage_ratio / (1 + s * self.errors.storage_time))
        logs = {start: s * advance}
        for upper, lower, pipe in way:
            u, dispersion = velocity[pipe], self.dispersion[pipe]
            share = self.graph[upper][lower][pipe]["flow"] / self.graph.nodes[upper]["flow"]
            delay = 2 * self.length[pipe] * slowed / (u + np.sqrt(u**2 + 4 * dispersion * slowed))
            passed = logs[upper] + math.log(share) - delay
            logs[lower] = _log_sum(logs[lower], passed) if lower in logs else passed
        return np.exp(logs[end])


def _log_sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    top = np.maximum(one.real, other.real)
    return top + np.log(np.exp(one - top) + np.exp(other - top))
