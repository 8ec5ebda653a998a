"""A town whose transport follows SWMM's unsteady flows, with its wet wells and pumps.

In a conduit, dispersion is a fixed length times the velocity. Measured by the distance that its
water has moved, and not by the clock, a conduit is then steady: so a release's flux is carried
through each by one convolution. Nothing is sampled at random, so the pulses have no noise.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import fft
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from benchmarks.towns.drainage import sensor_nodes, source_nodes
from benchmarks.towns.errors import Errors
from benchmarks.towns.readings import Pulse, Release, World
from benchmarks.towns.swmm_flows import SwmmFlows
from streamloc.network.schema import NetworkFile

_DISPERSIVITY = 0.3  # m, in a conduit that the file lacks
_DRY = 1e-7  # m³/s
_NEGLIGIBLE = 1e-6  # of a release
_INSTANT = 2.0  # s: the grid's step is 1 s, and a spike would ring
_MOST_CELLS = 4000  # along one conduit


class _Flux(NamedTuple):
    """The share of a release that passes in each second, from the Unix second `first`."""

    first: int
    shares: np.ndarray

    @property
    def edges(self) -> np.ndarray:
        return self.first + np.arange(len(self.shares) + 1.0)

    @property
    def middles(self) -> np.ndarray:
        return self.edges[:-1] + 0.5

    def trimmed(self) -> "_Flux | None":
        passed = self.shares.cumsum()
        if not len(passed) or passed[-1] < 100 * _NEGLIGIBLE:
            return None
        start, stop = np.argmax(passed > _NEGLIGIBLE), np.argmax(passed > passed[-1] - _NEGLIGIBLE)
        return _Flux(self.first + int(start), self.shares[start : stop + 1])

    def plus(self, other: "_Flux") -> "_Flux":
        first = min(self.first, other.first)
        shares = np.zeros(max(part.first + len(part.shares) for part in (self, other)) - first)
        for part in self, other:
            shares[part.first - first :][: len(part.shares)] += part.shares
        return _Flux(first, shares)


class Hydraulics:
    """SWMM's series, with each link turned to run with its mean flow. Many towns can share it."""

    def __init__(self, flows: SwmmFlows) -> None:
        self.flows, self.times = flows, flows.times
        self.row = {str(node): row for row, node in enumerate(flows.nodes)}
        means = flows.flow.mean(axis=1, dtype=float)
        self._sign = np.sign(means)
        self.graph = nx.MultiDiGraph()
        self.graph.add_nodes_from(self.row)
        for link in np.flatnonzero(np.abs(means) > _DRY).tolist():
            ends = flows.nodes[flows.ends[link, :: int(self._sign[link])]].tolist()
            self.graph.add_edge(*ends, key=link)
        while not nx.is_directed_acyclic_graph(self.graph):
            ring = nx.find_cycle(self.graph)
            self.graph.remove_edge(*min(ring, key=lambda edge: abs(means[edge[2]])))
        self.rank = {node: rank for rank, node in enumerate(nx.topological_sort(self.graph))}
        self.moved = cache(self.moved)

    def forward(self, link: int) -> np.ndarray:
        return np.maximum(self._sign[link] * self.flows.flow[link], 0.0)

    def moved(self, link: int) -> np.ndarray:
        """The furthest that a conduit's water has yet moved, in metres."""
        area = np.maximum(self.flows.volume[link], 1e-9) / self.flows.length[link]
        velocity = self._sign[link] * self.flows.flow[link] / area
        return np.maximum.accumulate(cumulative_trapezoid(velocity, self.times, initial=0.0))

    def at(self, times: np.ndarray, series: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, series)


class SwmmTown(World):
    """One draw of the errors on top of SWMM's flows. A release's `flow` is not used."""

    def __init__(
        self, hydraulics: Hydraulics, file: NetworkFile, seed: int = 0, errors: float = 1.0
    ) -> None:
        self.file, self.hydraulics = file, hydraulics
        self.errors = Errors.draw(len(hydraulics.flows.links), seed, errors)
        self.node_of = source_nodes(file)
        self.sources = list(self.node_of)
        self.outlet = sensor_nodes(file)[0]
        filed = {p.id: p.dispersion / p.velocity for p in file.pipes if p.dispersion and p.velocity}
        dispersivity = [filed.get(link, _DISPERSIVITY) for link in hydraulics.flows.links]
        self._dispersivity = dispersivity * self.errors.dispersion / self.errors.velocity
        self._fluxes = lru_cache(maxsize=16)(self._fluxes)

    def meter(self, times: np.ndarray, node: str | None = None) -> np.ndarray:
        """The exact flow through a node in m³/s; by default, the sensor's."""
        hydraulics = self.hydraulics
        return hydraulics.at(times, hydraulics.flows.inflow[hydraulics.row[node or self.outlet]])

    def sources_above(self, link: str) -> list[str]:
        flows = self.hydraulics.flows
        start = str(flows.nodes[flows.ends[flows.links.tolist().index(link), 0]])
        above = nx.ancestors(self.hydraulics.graph, start) | {start}
        return [source for source, node in self.node_of.items() if node in above]

    def pulse(self, release: Release, node: str) -> Pulse | None:
        """None too if it has not arrived by the end of SWMM's run."""
        node = node.removesuffix(":tank")
        flux = self._fluxes(replace(release, amount=1.0, flow=1.0)).get(node)
        if flux is None:
            return None
        lags = [lag for lag in self.errors.lags(node) if lag]
        flux = _Flux(flux.first - 2, np.pad(flux.shares, (2, 2 + math.ceil(12 * sum(lags)))))
        values = release.amount * flux.shares / np.maximum(self.meter(flux.middles, node), _DRY)
        for lag in lags:
            kept = lag / (1 + lag)  # which delays by `lag` on average
            values = lfilter([1 - kept], [1, -kept], values)
        return Pulse(flux.middles, values)

    def _fluxes(self, release: Release) -> dict[str, _Flux]:
        """What enters each node that the release reaches."""
        hydraulics, start = self.hydraulics, self.node_of.get(release.source, release.source)
        if not hydraulics.times[0] <= release.time < hydraulics.times[-1]:
            raise ValueError("the release is outside SWMM's run")
        fluxes = {start: _entering(release)}
        below = nx.descendants(hydraulics.graph, start) | {start}
        for node in sorted(below, key=hydraulics.rank.get):
            exits = list(hydraulics.graph.out_edges(node, keys=True))
            if node not in fluxes or not exits:
                continue
            outflows = np.array([hydraulics.forward(link) for _, _, link in exits]) + _DRY * 1e-6
            flux = self._mixed(fluxes[node], node, outflows.sum(axis=0))
            taken = np.array([hydraulics.at(flux.middles, outflow) for outflow in outflows])
            for (_, lower, link), share in zip(exits, taken / taken.sum(axis=0), strict=True):
                part = _Flux(flux.first, flux.shares * share).trimmed()
                if part and hydraulics.flows.length[link]:
                    part = self._carried(part, link).trimmed()
                if part:
                    fluxes[lower] = fluxes[lower].plus(part) if lower in fluxes else part
        return fluxes

    def _mixed(self, flux: _Flux, node: str, outflow: np.ndarray) -> _Flux:
        """What leaves a node. A tank or wet well is well mixed."""
        hydraulics = self.hydraulics
        stored = hydraulics.flows.stored[hydraulics.row[node]]
        if not stored.any():
            return flux
        seconds = np.arange(flux.first, hydraulics.times[-1]) + 0.5
        rates = hydraulics.at(seconds, outflow) / np.maximum(hydraulics.at(seconds, stored), 1e-9)
        entering, leaving, held = flux.shares.tolist(), [], 0.0
        for second, share in enumerate((-np.expm1(-rates)).tolist()):
            if second < len(entering):
                held += entering[second]
            elif held < _NEGLIGIBLE:
                break
            leaving.append(held * share)
            held -= leaving[-1]
        return _Flux(flux.first, np.array(leaving))

    def _carried(self, flux: _Flux, link: int) -> _Flux:
        """What leaves a conduit."""
        hydraulics, errors = self.hydraulics, self.errors
        length, dispersivity = hydraulics.flows.length[link], self._dispersivity[link]
        moved = hydraulics.moved(link) * errors.velocity[link]
        entry = hydraulics.at(flux.edges, moved)
        speed = np.average(np.diff(entry), weights=np.abs(flux.shares))
        stay = errors.storage_time * speed if errors.storage_ratio else 0.0  # in metres
        reach = 1.1 * length + 8 * math.sqrt(2 * dispersivity * length) + 30 * dispersivity
        reach += 12 * stay
        cell = max(speed, reach / _MOST_CELLS)
        count = fft.next_fast_len(math.ceil((entry[-1] - entry[0] + reach) / cell) + 4, real=True)
        marks = entry[0] + cell * (np.arange(count + 1) - 2)
        cells = np.diff(np.interp(marks, entry, np.r_[0.0, flux.shares.cumsum()]))
        s = 2j * math.pi * fft.rfftfreq(count, cell)
        s *= 1 + errors.storage_ratio / (1 + s * stay)
        transfer = np.exp(-2 * length * s / (1 + np.sqrt(1 + 4 * dispersivity * s)))
        left = np.r_[0.0, fft.irfft(fft.rfft(cells) * transfer, count).cumsum()]
        end = hydraulics.times[min(np.searchsorted(moved, marks[-1]), len(moved) - 1)]
        by_second = np.interp(hydraulics.at(np.arange(flux.first, end), moved), marks, left)
        return _Flux(flux.first, np.diff(by_second))


def _entering(release: Release) -> _Flux:
    first = math.floor(release.time)
    since = np.arange(math.ceil(release.over_after + _INSTANT) + 2) + (first - release.time)
    return _Flux(first, np.diff(release.entered(since, shortest=_INSTANT)))
