"""A scenario played out on a network."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property

import numpy as np

from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.samples import Floats, Ints, Samples
from streamloc.simulation.chance import RedNoise, stream
from streamloc.simulation.faults import Fault, Probe, Schedule
from streamloc.simulation.releases import Plan
from streamloc.simulation.scenario import Scenario
from streamloc.simulation.truth import Release, TownRelease

_BLOCK = 65_536  # samples are always made in these blocks, so no chunk size can change them
_MOST_SAMPLES = 10**10
_FLOW_ERROR_TIME = 3600.0  # s; a meter's error is slow, and does not average out over a pulse


class SensorRun:
    """The samples of one sensor, and the truth behind them. Every pass gives the same samples.

    `rate`, `noise`, `start` and `duration` hold the scenario's values or those chosen for it.
    """

    def __init__(self, plan: Plan, sensor: str) -> None:
        self.sensor, self._plan, self._probe = sensor, plan, plan.probes[sensor]
        self.rate, self.noise, self.duration = self._probe.rate, self._probe.noise, plan.duration
        self.start = plan.sewer.flow.start
        self.stated_flow = plan.sewer.channel(sensor).sensor_flow
        self.count = max(1, round(self.duration * self.rate))  # before gaps and duplicates
        if self.count > _MOST_SAMPLES:
            raise InputError(
                f"{self.duration:.3g} s at {self.rate:g} Hz is over {_MOST_SAMPLES:.0e} samples. "
                "Lower rate or duration."
            )
        self._schedule = Schedule(self._probe.scenario, self.rate, self.count, self.noise)
        passing = [p for p in plan.placed if sensor in p.pulses]
        self._passing = sorted(passing, key=lambda p: p.time + p.pulses[sensor].peak)
        spans = [np.add(p.pulses[sensor].support, p.time) * self.rate for p in self._passing]
        self._first, self._stop = np.ceil(spans).reshape(-1, 2).T

    @cached_property
    def releases(self) -> list[Release]:
        """Those that pass this sensor, in order of peak."""
        peaks = np.array([p.time + p.pulses[self.sensor].peak for p in self._passing])
        clock = self._schedule.clock((peaks * self.rate).astype(np.intp)).tolist()
        return [
            self._plan.truth(placed, self.sensor, zero)
            for placed, zero in zip(self._passing, clock, strict=True)
        ]

    @cached_property
    def faults(self) -> list[Fault]:
        return self._schedule.truth()

    def samples(self) -> Samples:
        """The whole run at once."""
        times, values, flows = zip(*(block for _, block in self.deliveries()), strict=True)
        flow = None if flows[0] is None else np.concatenate(flows)
        return Samples(np.concatenate(times), np.concatenate(values), flow)

    def chunks(self, size: int = _BLOCK) -> Iterator[Samples]:
        """The run in pieces of at most `size` samples, in bounded memory."""
        for _, block in self.deliveries():
            for first in range(0, len(block.times), size):
                yield part_of(block, slice(first, first + size))

    def deliveries(self) -> Iterator[tuple[Floats, Samples]]:
        """Blocks of samples, with the seconds from the start at which each truly arrives."""
        scenario, flow = self._probe.scenario, self._probe.scenario.flow
        probe = Probe(scenario, self._schedule, self.rate, self.noise)
        meter_error = RedNoise(
            stream(scenario.seed, "meter"), flow.reading_error or 0.0, _FLOW_ERROR_TIME * self.rate
        )
        for first in range(0, self.count, _BLOCK):
            numbers = np.arange(first, min(first + _BLOCK, self.count))
            flows = None
            if flow.reading_error is not None:
                flows = self._plan.sewer.flow(numbers / self.rate)
                flows *= self.stated_flow * np.exp(meter_error.take(len(numbers)))
            block = Samples(probe.stamp(numbers), probe.read(numbers, self._signal(numbers)), flows)
            order, due = probe.deliver(numbers)
            yield due, part_of(block, order)

    def _signal(self, numbers: Ints) -> Floats:
        signal, first = np.zeros(len(numbers)), int(numbers[0])
        for i in np.flatnonzero((self._first <= numbers[-1]) & (self._stop > first)):
            placed = self._passing[i]
            part = slice(max(int(self._first[i]) - first, 0), int(self._stop[i]) - first)
            pulse = placed.pulses[self.sensor].at(numbers[part] / self.rate - placed.time)
            signal[part] += self._probe.gain * placed.amount * pulse
        return signal


class Simulation(SensorRun):
    """A scenario as one of a network's sensors sees it."""

    def __init__(
        self, network: Network, scenario: Scenario | None = None, sensor: str | None = None
    ) -> None:
        self.network, self.scenario = network, scenario or Scenario()
        name = network.sensor(sensor).id
        super().__init__(Plan(network, self.scenario, (name,)), name)


class TownSimulation:
    """A scenario as all of a network's sensors see it. `sensors` holds a run for each, by id."""

    def __init__(self, network: Network, scenario: Scenario | None = None) -> None:
        self.network, self.scenario = network, scenario or Scenario()
        self._plan = plan = Plan(network, self.scenario, tuple(s.id for s in network.sensors))
        self.sensors = {sensor: SensorRun(plan, sensor) for sensor in plan.probes}
        self.start, self.duration = plan.sewer.flow.start, plan.duration

    @cached_property
    def releases(self) -> list[TownRelease]:
        """In order of their last peak, on the true clock."""
        return [
            TownRelease(
                **asdict(self._plan.truth(placed, placed.last, self.start)),
                peak_times={s: self.start + placed.time + p.peak for s, p in placed.by_peak()},
            )
            for placed in self._plan.placed
        ]


def part_of(samples: Samples, which: slice | Ints) -> Samples:
    times, values, flows = samples
    return Samples(times[which], values[which], None if flows is None else flows[which])
