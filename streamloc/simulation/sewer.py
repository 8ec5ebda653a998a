"""The pulse that each sensor gets of a release, by way of any pumps."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from streamloc.channel.model import Channel
from streamloc.network.model import Network
from streamloc.network.parts import Pipe, Place, Sensor
from streamloc.network.places import Catchment
from streamloc.samples import Floats
from streamloc.sighting import Profile
from streamloc.simulation.flow import TrueFlow
from streamloc.simulation.flux import Flux, common_edges, rates
from streamloc.simulation.pulses import Pulse, SteadyPulse, TracedPulse
from streamloc.simulation.pumps import Pump, Slug
from streamloc.simulation.rebuild import with_pipes
from streamloc.simulation.stages import CELLS_PER_SD, Stage

_INTAKE_LENGTH = 0.05  # m
_LAGS = 14  # after which a probe has forgotten a pulse


class Discharge(NamedTuple):
    """A release, but for its time and amount. A profile of None is as the file has it."""

    source: str
    scatter: float = 1.0
    profile: Profile | None = None
    duration: float = 0.0


class _Arriving(NamedTuple):
    substance: list[Flux]
    pumped_water: list[Flux]  # of the runs that carried it
    pumped_flow: float  # their mean, as stated


class Sewer:
    """Tabulates only the sources that release, which in a town are few of many.

    Times are seconds from the run's start.
    """

    def __init__(self, network: Network, flow: TrueFlow, seed: int) -> None:
        self.network, self.flow = network, flow
        self.channel = cache(lambda sensor: Channel(network, sensor))
        self._sources = {source.id: source for source in network.sources}
        pumped = [pipe for pipe in network.pipes if pipe.pump and pipe.flow]
        self._pumps = {p.id: Pump(p, flow, seed, network.file.decay) for p in pumped}
        self._cut = _cut_at_pumps(network, pumped)
        self._pipes = {pipe.id: pipe for pipe in self._cut.pipes}
        self._above = cache(lambda end: Catchment(self._cut.graph, Sensor("", end, None, 0.0)))
        self._stage = lru_cache(256)(lambda start, end: Stage(self._cut, start, end))
        self._lone_channel = cache(self._make_lone_channel)
        self._steady_pulse = cache(self._make_steady_pulse)
        self._pumps_between = cache(self._find_pumps_between)

    def is_plain(self, discharge: Discharge, sensor: str) -> bool:
        """Whether its pulse is the same whenever it is released."""
        start, end = self._ends(discharge, sensor)
        as_filed = self.manner(discharge) == self.manner(Discharge(discharge.source))
        return self.flow.is_steady and as_filed and not self._pumps_between(start, end)

    def pulse(self, discharge: Discharge, time: float, sensor: str) -> Pulse:
        """For a release at that time, which must drain to that sensor."""
        flow = replace(self.flow, scatter=discharge.scatter)
        if self.is_plain(discharge, sensor):
            factor = float(f"{flow.at(0.0):.4g}")  # so that a long run reuses its tables
            return self._steady_pulse(discharge.source, sensor, factor)
        start, end = self._ends(discharge, sensor)
        entering = Flux.entering(time, *self.manner(discharge))
        slugs: Callable[[str], list[Slug]] = cache(
            lambda pump: self._pumps[pump].slugs(arriving(_intake(pump)).substance)
        )

        def arriving(place: Place) -> _Arriving:
            return self._arriving(entering, start, place, flow, slugs)

        times, values = self._reading(arriving(end), sensor, flow)
        journey = np.linspace(time, times[values.argmax()], 64, dtype=float)
        return TracedPulse(times - time, values, float(flow(journey).mean()))

    def stated_pulse(self, source: str, sensor: str) -> Pulse:
        """At the stated flows, with any pumps running all the time."""
        return self._steady_pulse(source, sensor, 1.0)

    def manner(self, discharge: Discharge) -> tuple[Profile, float]:
        """Its profile and duration."""
        if discharge.profile:
            return discharge.profile, discharge.duration
        stated = self._sources[discharge.source].duration
        return "even" if stated else "instant", stated

    def release_for(self, discharge: Discharge, peak: float, sensor: str) -> float:
        """About when it must be released to peak then."""
        if self.is_plain(discharge, sensor):
            return peak - self.pulse(discharge, 0.0, sensor).peak
        start, end = self._ends(discharge, sensor)
        flow = replace(self.flow, scatter=discharge.scatter)
        while not self._above(end).holds(start):
            pump = self._pumps_between(start, end)[0]
            peak = self._stage(self._outlet(pump), end).journey_to(peak, flow).entry
            end = _intake(pump)
        profile, duration = self.manner(discharge)
        entry = self._stage(start, end).journey_to(peak, flow).entry
        return entry - duration / 2 * (profile == "even")

    def _arriving(
        self,
        entering: Flux,
        start: Place,
        end: Place,
        flow: TrueFlow,
        slugs: Callable[[str], list[Slug]],
    ) -> _Arriving:
        substance, water, pumped_flow = [], [], 0.0
        if self._above(end).holds(start):
            substance += self._stage(start, end).carry(entering, flow)
        for pump in self._pumps_between(start, end):
            stage, share = self._stage(self._outlet(pump), end), 0.0
            for slug in slugs(pump):
                run = stage.carry(Flux.entering(slug.start, "even", slug.running), flow)
                substance += [part.scaled(slug.amount) for part in run]
                water += [part.scaled(slug.volume) for part in run]
                share = sum(float(part.passed[-1]) for part in run)
            pumped_flow += self._pipes[pump].flow * share
        return _Arriving(substance, water, pumped_flow)

    def _reading(self, arriving: _Arriving, name: str, flow: TrueFlow) -> tuple[Floats, Floats]:
        channel = self.channel(name)
        sensor = channel.sensor
        edges = common_edges(arriving.substance, sensor.lag / CELLS_PER_SD, _LAGS * sensor.lag)
        times = (edges[1:] + edges[:-1]) / 2
        factor = flow(times)
        # A run's own water dilutes its slug, as far as it exceeds the pump's mean flow.
        surge = rates(arriving.pumped_water, edges) - arriving.pumped_flow * factor
        factor += np.maximum(surge, 0) / channel.sensor_flow
        power = 1.0 if sensor.length is None else channel.routes.sensor_pipe.velocity_exponent
        values = rates(arriving.substance, edges) * channel.gain() / factor**power
        if sensor.lag:
            s = 2j * np.pi * np.fft.rfftfreq(len(times), times[1] - times[0])
            values = np.fft.irfft(np.fft.rfft(values) / (1 + s * sensor.lag), len(times))
        return times, values

    def _ends(self, discharge: Discharge, sensor: str) -> tuple[Place, Place]:
        start, end = self._sources[discharge.source].place, self.network.sensor(sensor).place
        return self._in_cut(start), self._in_cut(end)

    def _in_cut(self, place: Place) -> Place:
        return place if place.pipe is None else replace(place, pipe=self._pipes[place.pipe.id])

    def _outlet(self, pump: str) -> Place:
        return Place(None, 0.0, self._pipes[pump].upstream)

    def _find_pumps_between(self, start: Place, end: Place) -> list[str]:
        """Those that are the last on some way from one to the other."""
        return [
            pump
            for pump in self._pumps
            if self._above(end).holds(self._outlet(pump))
            and (
                self._above(_intake(pump)).holds(start) or self._pumps_between(start, _intake(pump))
            )
        ]

    def _make_lone_channel(self, source: str, sensor: str) -> Channel:
        return Channel(replace(self.network, sources=(self._sources[source],)), sensor)

    def _make_steady_pulse(self, source: str, sensor: str, flow: float) -> Pulse:
        return SteadyPulse(self._lone_channel(source, sensor), flow)


def _intake(pump: str) -> Place:
    return Place(None, 0.0, f"\0into {pump}")


def _cut_at_pumps(network: Network, pumped: list[Pipe]) -> Network:
    """Each pump's pipe starts at a node of its own, and its well drains to a dead end."""
    pipes = {pipe.id: pipe for pipe in network.pipes}
    for pipe in pumped:
        into, plain = _intake(pipe.id).node, replace(pipe, pump=None)
        pipes[into] = replace(plain, id=into, downstream=into, length=_INTAKE_LENGTH)
        pipes[pipe.id] = replace(plain, upstream=f"\0out of {pipe.id}")
    # The true flow is handed to each stage whole, with the daily pattern in it.
    file = network.file.model_copy(update={"daily_pattern": ()})
    return with_pipes(replace(network, file=file), pipes.values())
