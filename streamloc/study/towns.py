"""The study's signal at a real site: a few releases in each of many towns as built."""

import math
from typing import NamedTuple

import numpy as np

from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.sighting import FlowRecord
from streamloc.simulation import Scenario, Simulation, TownSimulation
from streamloc.simulation.chance import stream
from streamloc.simulation.flow import DAY
from streamloc.simulation.simulation import SensorRun
from streamloc.study.streams import Amounts, Stream

RELEASES_A_TOWN = 3  # they share its errors, so many towns say more than many releases

METER_ERROR = 0.02
_QUIET, _MOST_QUIET_SAMPLES = 7200.0, 20_000  # between releases, and before the first
_METER_READINGS = 200
_A_MONDAY = 1_780_272_000.0


class Trace(NamedTuple):
    """One sensor's record of a town, before the noise."""

    times: Floats
    signal: Floats
    flows: Floats  # the meter's readings, as factors on the stated flow
    key: str

    def values(self, noise: float) -> Floats:
        return self.signal + noise * stream(0, self.key).standard_normal(len(self.times))

    def meter_until(self, time: float) -> FlowRecord:
        last = max(int(np.searchsorted(self.times, time)) - 1, 0)
        chosen = np.unique((last * (1 - np.linspace(1, 0, _METER_READINGS) ** 2)).astype(np.intp))
        times, flows = self.times[chosen].tolist(), self.flows[chosen].tolist()
        return FlowRecord(tuple(times), tuple(flows), METER_ERROR)


class Town(NamedTuple):
    simulation: Simulation | TownSimulation
    traces: dict[str, Trace]
    quiet: float  # at least this lies between one release's pulses and the next one's

    def stream(self, sensor: str, noise: float) -> Stream:
        """Of a town that was played for this sensor alone."""
        trace = self.traces[sensor]
        peaks = np.array([release.peak_time for release in self.simulation.releases])
        reaches = np.full(len(peaks), self.quiet)
        return Stream(trace.times, trace.values(noise), peaks, reaches, self.quiet)


def play_town(
    network: Network,
    sensor: str | None,
    sources: tuple[str, ...],
    rate: float,
    amounts: Amounts,
    key: str,
) -> Town:
    """As built unless the network is ideal. One `key` gives the same town at any rate.

    With no `sensor`, all of them record it.
    """
    random, quiet = stream(0, key), min(_QUIET, _MOST_QUIET_SAMPLES / rate)
    # Half of the flow's uncertainty is the day's, which a meter sees. The rest is the branch's.
    part = network.file.flow_uncertainty / math.sqrt(2)
    factor = float(np.clip(random.lognormal(0, part), 0.1, 10))
    keys = {
        "seed": int(random.integers(2**62)),
        "start": _A_MONDAY + round(random.uniform(0, DAY)),
        "as_built": not network.ideal,
        "flow": {"factor": factor, "scatter": part, "reading_error": METER_ERROR},
        "sources": sources,
        "in_turn": True,
        "quiet": quiet,
        "amount": amounts.median,
        "amount_spread": amounts.spread,
        "rate": rate,
        "noise": 0.0,
    }
    scenario = Scenario.model_validate(keys)
    if sensor is None:
        town = TownSimulation(network, scenario)
        return Town(town, {name: _trace(run, key) for name, run in town.sensors.items()}, quiet)
    alone = Simulation(network, scenario, sensor)
    return Town(alone, {sensor: _trace(alone, key)}, quiet)


def _trace(run: SensorRun, key: str) -> Trace:
    times, signal, flows = run.samples()
    assert flows is not None
    return Trace(times, signal, flows / run.stated_flow, f"{key} noise {run.sensor}")
