"""Each sensor's own rate, noise, gain and clock."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.simulation.chance import stream
from streamloc.simulation.pulses import Pulse
from streamloc.simulation.scenario import ProbeEntry, Scenario
from streamloc.tomlfile import did_you_mean

_PAPER_RATE, _TOWN_RATE = 2.0, 0.2
# Samples in an sd of the narrowest pulse, outside which those rates do not suit.
_FEWEST, _MOST, _MOST_IN_A_TOWN = 2, 20, 100
_BESIDE_A_SENSOR = 0.15  # the share of a town's sources whose narrow pulses do not set the rate


class ProbeSettings(NamedTuple):
    scenario: Scenario  # with this sensor's own seed, baseline, faults and clock
    rate: float
    noise: float
    gain: float

    def z(self, pulse: Pulse) -> float:
        """For an amount of 1."""
        return self.gain * pulse.z(self.rate, self.noise, self.scenario.faults)


def probe_settings(
    network: Network, scenario: Scenario, sensors: Sequence[str], rate: float, noise: float
) -> dict[str, ProbeSettings]:
    known = dict.fromkeys(sensor.id for sensor in network.sensors)
    for name in scenario.sensors:
        if name not in known:
            hint = did_you_mean(name, known)
            raise InputError(f"sensors.{name}: {network.origin} has no such sensor. {hint}")
    settings = {}
    for sensor in sensors:
        own = scenario.sensors.get(sensor, ProbeEntry())
        keys: dict[str, object] = {
            "start": (scenario.start or 0.0) + own.clock,
            "baseline": scenario.baseline if own.baseline is None else own.baseline,
            "faults": own.faults or scenario.faults,
        }
        if len(sensors) > 1:
            keys["seed"] = int(stream(scenario.seed, f"sensor {sensor}").integers(2**62))
        own_noise = noise if own.noise is None else own.noise
        own_scenario = scenario.model_copy(update=keys)
        settings[sensor] = ProbeSettings(own_scenario, own.rate or rate, own_noise, own.gain)
    return settings


def suitable_rate(sds: Sequence[float], is_town: bool) -> float:
    """From the sd of each source's narrowest pulse."""
    narrowest = float(np.quantile(sds, _BESIDE_A_SENSOR * is_town))
    usual, most = (_TOWN_RATE, _MOST_IN_A_TOWN) if is_town else (_PAPER_RATE, _MOST)
    if _FEWEST <= usual * narrowest <= most:
        return usual
    wanted = (_FEWEST if usual * narrowest < _FEWEST else _MOST / 2.5) / narrowest
    decade = math.floor(math.log10(wanted))
    return min(rate for m in (1, 2, 5, 10) if (rate := float(f"{m}e{decade}")) >= wanted)
