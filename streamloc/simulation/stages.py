"""Carrying a flux from one place to another, under a flow that may change.

Dispersion spreads a cloud in space during its journey, and the velocity on arrival turns that into
time. So each part of the flux is moved as a plug, and then spread on the clock of the water that
has passed the journey's end. The spread has the shape of the steady pulse at the journey's mean
flow, and the variance that the changing flow gives.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from streamloc.channel.family import FLOW_LIMIT
from streamloc.channel.model import Channel
from streamloc.channel.unsteady import Transport
from streamloc.channel.ways import Ways
from streamloc.network.model import Network
from streamloc.network.parts import Place, Sensor, Source
from streamloc.samples import Floats
from streamloc.sighting import FlowRecord
from streamloc.simulation.flow import DAY, TrueFlow
from streamloc.simulation.flux import Flux

CELLS_PER_SD = 24  # which blurs a pulse by about 1e-4 of its height

_PIECE = 240.0  # s of arrivals that share a spread, and between the tabled flows
_MOST_PIECES = 200
_MOST_CELLS = 4096  # of a piece, and of its spread
_FLOW_STEP = 0.05  # in ln(flow), between the steady pulses that lend their shape
_NEGLIGIBLE = 1e-7  # of a pulse, at either end


class _Journey(NamedTuple):
    entry: float
    arrival: float
    variance: float  # over that at the stated flows
    flow: float  # the mean factor on the way


class _Spread(NamedTuple):
    """About the plug's own arrival, at some steady flow."""

    flux: Flux
    sharpness: float
    variance: float


class Stage:
    """From one place to another, with no pump between. Times are seconds from the run's start."""

    def __init__(self, network: Network, start: Place, end: Place) -> None:
        source, sensor = Source("start", start, 1.0, 0.0), Sensor("end", end, None, 0.0)
        network = replace(network, sources=(source,), sensors=(sensor,))
        self._channel = Channel(network)
        self._transport = Transport(network, Ways(self._channel.routes, network.file.decay))
        self._stated_time = float(self._transport.stated_time[0])
        self._slowest = math.exp(FLOW_LIMIT) * self._stated_time
        self._exponent = self._channel.routes.sensor_pipe.velocity_exponent
        self._spread = lru_cache(64)(self._tabulate)

    def carry(self, flux: Flux, flow: TrueFlow) -> list[Flux]:
        """What arrives of it, in pieces that overlap."""
        journeys = itertools.pairwise(self._journeys(flux, flow))
        return [self._piece(flux, flow, *pair) for pair in journeys]

    def journey_to(self, arrival: float, flow: TrueFlow) -> _Journey:
        if flow.is_steady:
            factor = flow.at(arrival)
            time, variance = self._transport.steady(math.log(factor))
        else:
            count = math.ceil(min(self._slowest, 3 * DAY) / _PIECE)
            times = arrival + _PIECE * np.arange(-count, 1.0)
            record = FlowRecord(tuple(times.tolist()), tuple(flow(times).tolist()), 0.0)
            time, variance, factors = self._transport.in_step(record, arrival)
            factor = float(factors[0])
        entry = arrival - self._stated_time * float(time[0])
        return _Journey(entry, arrival, float(variance[0]), factor)

    def _journeys(self, flux: Flux, flow: TrueFlow) -> Iterator[_Journey]:
        """In order, from one that enters before the flux to one that enters after it."""
        if flow.is_steady:
            any_journey = self.journey_to(0.0, flow)
            for entry in flux.start, flux.end:
                yield any_journey._replace(entry=entry, arrival=entry - any_journey.entry)
            return
        step = max(_PIECE, (flux.end - flux.start) / _MOST_PIECES)
        journey = cache(lambda number: self.journey_to(flux.start + number * step, flow))
        guess = self._stated_time / flow.at(flux.start) ** self._exponent
        first = _last_at_most(lambda number: journey(number).entry, flux.start, int(guess / step))
        yield journey(first)
        latest = journey(first).entry
        for number in itertools.count(first + 1):
            if journey(number).entry > latest:
                latest = journey(number).entry
                yield journey(number)
            if latest >= flux.end:
                return

    def _piece(self, flux: Flux, flow: TrueFlow, before: _Journey, after: _Journey) -> Flux:
        """What becomes of the part that enters between two journeys."""
        entries = np.array([max(flux.start, before.entry), min(flux.end, after.entry)])
        known_entries, known_arrivals = (before.entry, after.entry), (before.arrival, after.arrival)
        first, last = np.interp(entries, known_entries, known_arrivals)
        middle, along = (first + last) / 2, (entries.mean() - before.entry)
        along /= after.entry - before.entry
        log_flow = math.log(before.flow) + along * math.log(after.flow / before.flow)
        spread = self._spread(log_flow if flow.is_steady else _rounded(log_flow))
        variance = before.variance + along * (after.variance - before.variance)
        stretch = math.sqrt(variance / spread.variance)

        reach = stretch * (spread.flux.end - spread.flux.start)
        cell = max(stretch * spread.sharpness / CELLS_PER_SD, (reach + last - first) / _MOST_CELLS)
        count = max(round((last - first) / cell), 1)
        if count > 1:  # whole cells, so that pieces join without a seam
            cell = (last - first) / count
        plug = np.diff(flux.by(np.linspace(entries[0], entries[1], count + 1)))
        lowest = math.floor(stretch * spread.flux.start / cell - 0.5)
        offsets = cell * (lowest + np.arange(math.ceil(reach / cell) + 3) + 0.5)
        arriving = np.convolve(plug, np.diff(spread.flux.by(offsets / stretch)))
        edges = offsets[0] + cell * (np.arange(len(arriving) + 1) - (count - 1) / 2)
        return Flux(self._on_the_clock(middle, edges, flow), np.r_[0.0, arriving.cumsum()])

    def _on_the_clock(self, middle: float, offsets: Floats, flow: TrueFlow) -> Floats:
        """When water passes that would pass at these offsets, had the flow stayed as it was."""
        if flow.is_steady:
            return middle + offsets
        knots = np.linspace(min(offsets[0], 0), max(offsets[-1], 0), 128)
        times = middle + knots
        for _ in range(4):
            slowness = (flow.at(middle) / flow(times)) ** self._exponent
            elapsed = np.r_[0.0, np.cumsum(np.diff(knots) * (slowness[1:] + slowness[:-1]) / 2)]
            times = middle + elapsed - np.interp(0.0, knots, elapsed)
        slowness = np.interp(offsets, knots, slowness)
        elapsed = np.r_[0.0, np.cumsum(np.diff(offsets) * (slowness[1:] + slowness[:-1]) / 2)]
        return np.asarray(np.interp(offsets[0], knots, times) + elapsed)

    def _tabulate(self, log_flow: float) -> _Spread:
        shapes = self._channel.shapes(math.exp(log_flow))
        time, variance = (float(ratio[0]) for ratio in self._transport.steady(log_flow))
        begin, end, sharpness = shapes.begin[0], shapes.end[0], float(shapes.sharpness[0])
        length = end - begin
        count = min(math.ceil(4 * length * CELLS_PER_SD / sharpness), 16 * _MOST_CELLS)
        edges = np.linspace(begin - length, end + 2 * length, count + 1)
        values = shapes.at(np.zeros(1, dtype=np.intp), (edges[1:] + edges[:-1]) / 2)[0]
        passed = np.r_[0.0, np.maximum(values, 0).cumsum(dtype=float)]
        passed /= passed[-1]
        first, last = np.searchsorted(passed, [_NEGLIGIBLE, 1 - _NEGLIGIBLE])
        kept = slice(first - 1, last + 1)
        flux = Flux(edges[kept] - self._stated_time * time, passed[kept] - passed[first - 1])
        return _Spread(flux.scaled(float(shapes.arrivals.fraction[0])), sharpness, variance)


def _last_at_most(rising: Callable[[int], float], limit: float, guess: int) -> int:
    """A bisection that starts from a guess, since each value is costly."""
    low, high, reach = guess, guess + 1, 1
    while rising(low) > limit:
        low, high, reach = low - reach, low, 2 * reach
    while rising(high) <= limit:
        low, high, reach = high, high + reach, 2 * reach
    return low + bisect.bisect_right(range(low + 1, high), limit, key=rising)


def _rounded(log_flow: float) -> float:
    return _FLOW_STEP * round(log_flow / _FLOW_STEP)
