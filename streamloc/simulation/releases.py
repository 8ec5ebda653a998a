"""Who releases, when and how much, and the rate and noise that suit those pulses."""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.simulation.as_built import true_network, with_real_defaults
from streamloc.simulation.chance import draw, stream
from streamloc.simulation.flow import TrueFlow
from streamloc.simulation.probes import ProbeSettings, probe_settings, suitable_rate
from streamloc.simulation.pulses import Pulse
from streamloc.simulation.scenario import MOST_EPISODES, ReleaseEntry, Scenario
from streamloc.simulation.sewer import Discharge, Sewer
from streamloc.simulation.truth import Release
from streamloc.tomlfile import did_you_mean

_USUAL_COUNT = 5
_LEAD_IN_SDS, _LEAST_LEAD_IN_SAMPLES = 20, 300
_QUIET_SDS, _LEAST_QUIET_SAMPLES = 10, 100
_MEDIAN_Z, _LEAST_Z = 300, 50  # what the default noise leaves to a wide pulse, and to any
_AIMS, _CLOSE = 8, 1e-3  # tries at a stated peak, and the sds by which it may be missed


class Placed(NamedTuple):
    discharge: Discharge
    time: float  # of the release, from the start
    pulses: dict[str, Pulse]  # at each sensor that it passes
    last: str  # the farthest of those, where its z and its peak are set
    amount: float = 0.0  # 0 while z is still to decide it
    z: float | None = None

    @property
    def pulse(self) -> Pulse:
        return self.pulses[self.last]

    @property
    def end(self) -> float:
        return self.time + max(pulse.end for pulse in self.pulses.values())

    def by_peak(self) -> list[tuple[str, Pulse]]:
        return sorted(self.pulses.items(), key=lambda item: item[1].peak)


class Plan:
    """The scenario with every choice made. `placed` runs in order of peak."""

    def __init__(self, network: Network, scenario: Scenario, sensors: tuple[str, ...]) -> None:
        self._scenario = scenario = with_real_defaults(scenario, network)
        town_seed = scenario.seed if scenario.town_seed is None else scenario.town_seed
        flow = TrueFlow(scenario.flow, network.file, scenario.start or 0.0)
        if scenario.as_built:
            network = true_network(network, town_seed, scenario.error_scale)
        self.sewer, self._sensors = Sewer(network, flow, town_seed), sensors
        self._random = {p: stream(scenario.seed, p) for p in ("flow", "size", "lasting")}

        self._passed, sds = self._survey()
        listed = [entry.source for entry in scenario.releases or ()]
        self._sources = self._known(listed or list(scenario.sources)) or list(self._passed)
        by_width = sorted(self._sources, key=lambda source: sds[source][-1])
        # A town always has a few stagnant pipes, which should not set the pace.
        self._wide_source = by_width[math.ceil(0.9 * (len(by_width) - 1))]
        wide = sds[self._wide_source][-1]

        is_town = scenario.as_built or len(sensors) > 1
        rate = scenario.rate or suitable_rate([min(own) for own in sds.values()], is_town)
        slowest = min([rate, *(own.rate or rate for own in scenario.sensors.values())])
        self._quiet = max(_QUIET_SDS * wide, _LEAST_QUIET_SAMPLES / slowest, scenario.quiet)
        self._lead_in = max(_LEAD_IN_SDS * wide, _LEAST_LEAD_IN_SAMPLES / slowest, scenario.quiet)
        if scenario.lead_in is not None:
            self._lead_in = scenario.lead_in
        placed = self._drawn() if scenario.releases is None else map(self._one, scenario.releases)
        self.placed = sorted(placed, key=lambda p: p.time + p.pulse.peak)
        last = max((p.end + 5 * p.pulse.sd for p in self.placed), default=0.0)
        self.duration = scenario.duration or max(last, self._lead_in) + self._quiet
        self._check_inside()

        noise = self._suitable_noise(rate) if scenario.noise is None else scenario.noise
        self.probes: dict[str, ProbeSettings] = probe_settings(
            network, scenario, sensors, rate, noise
        )
        self._unit_z = cache(lambda sensor, pulse: self.probes[sensor].z(pulse))
        self.placed = [self._with_amount(placed) for placed in self.placed]

    def truth(self, placed: Placed, sensor: str, zero: float) -> Release:
        """As one sensor sees it, whose clock read `zero` at the start."""
        pulse = placed.pulses[sensor]
        z = (sensor == placed.last and placed.z) or placed.amount * self._unit_z(sensor, pulse)
        profile, duration = self.sewer.manner(placed.discharge)
        return Release(
            source=placed.discharge.source,
            release_time=zero + placed.time,
            peak_time=zero + placed.time + pulse.peak,
            amount=placed.amount,
            z=z if math.isfinite(z) else None,
            flow_factor=pulse.flow,
            profile=profile,
            duration=duration,
        )

    def _survey(self) -> tuple[dict[str, list[str]], dict[str, list[float]]]:
        """The sensors that each source passes, nearest first, and its pulse's sd at each."""
        found: dict[str, list[tuple[float, str, float]]] = {
            source.id: [] for source in self.sewer.network.sources
        }
        for sensor in self._sensors:
            channel = self.sewer.channel(sensor)
            arrivals = channel.arrivals()
            for source, mean, sd in zip(channel.ids, arrivals.mean, arrivals.sd, strict=True):
                found[source].append((mean, sensor, float(sd)))
        seen = {source: sorted(own) for source, own in found.items() if own}
        return (
            {source: [sensor for _, sensor, _ in own] for source, own in seen.items()},
            {source: [sd for *_, sd in own] for source, own in seen.items()},
        )

    def _known(self, names: list[str]) -> list[str]:
        where = f"the sensor '{self._sensors[0]}'" if len(self._sensors) == 1 else "a sensor"
        for name in names:
            if name not in self._passed:
                raise InputError(
                    f"{self.sewer.network.origin}: no source '{name}' drains to {where}. "
                    f"{did_you_mean(name, self._passed)}"
                )
        return names

    def _discharge(self, source: str) -> Discharge:
        scenario = self._scenario
        scatter = math.exp(scenario.flow.scatter * self._random["flow"].standard_normal())
        if scenario.lasting is None:
            return Discharge(source, scatter)
        random = self._random["lasting"]
        chance, toss, duration = random.random(), random.random(), draw(random, scenario.lasting, 1)
        if scenario.lasting_share is not None and chance >= scenario.lasting_share:
            return Discharge(source, scatter, "instant")
        profile = scenario.profile or ("even" if toss < 0.5 else "dying")
        return Discharge(source, scatter, profile, float(duration[0]))

    def _place(self, discharge: Discharge, time: float) -> Placed:
        passed = self._passed[discharge.source]
        pulses = {sensor: self.sewer.pulse(discharge, time, sensor) for sensor in passed}
        return Placed(discharge, time, pulses, passed[-1])

    def _aim(self, discharge: Discharge, peak: float, tries: int = 0) -> float:
        """The release time for that peak. Below a pump no time may give it."""
        last = self._passed[discharge.source][-1]
        aim, best = peak, (math.inf, self.sewer.release_for(discharge, peak, last))
        for _ in range(0 if self.sewer.is_plain(discharge, last) else tries):
            time = self.sewer.release_for(discharge, aim, last)
            pulse = self.sewer.pulse(discharge, time, last)
            late = time + pulse.peak - peak
            aim, best = aim - late, min(best, (abs(late), time))
            if abs(late) < _CLOSE * pulse.sd:
                break
        return best[1]

    def _sized(self, placed: Placed) -> Placed:
        scenario, random = self._scenario, self._random["size"]
        if scenario.z is not None:
            return placed._replace(z=float(draw(random, scenario.z, 1)[0]))
        median, spread = scenario.log_normal
        return placed._replace(amount=median * math.exp(spread * random.standard_normal()))

    def _one(self, entry: ReleaseEntry) -> Placed:
        discharge = self._discharge(entry.source)
        if entry.duration is not None:
            profile = entry.profile or self._scenario.profile or "even"
            discharge = discharge._replace(
                profile=profile if entry.duration else "instant", duration=entry.duration
            )
        time = self._aim(discharge, entry.peak or 0.0, _AIMS) if entry.time is None else entry.time
        placed = self._place(discharge, time)
        if entry.amount or entry.z:
            return placed._replace(amount=entry.amount or 0.0, z=entry.z)
        return self._sized(placed)

    def _drawn(self) -> Iterator[Placed]:
        scenario, count = self._scenario, self._scenario.count
        if count is None and scenario.duration is None:
            count = len(self._sources) if scenario.in_turn else _USUAL_COUNT
        if count is None and (scenario.duration or 0) > MOST_EPISODES * (
            scenario.spacing or self._quiet
        ):
            raise InputError(f"duration: holds over {MOST_EPISODES:,} releases. Raise spacing.")
        who, when = stream(scenario.seed, "source"), stream(scenario.seed, "time")
        free_from = self._lead_in
        for number in itertools.count() if count is None else range(count):
            choice = number if scenario.in_turn else int(who.integers(len(self._sources)))
            discharge = self._discharge(self._sources[choice % len(self._sources)])
            if scenario.spacing:
                peak = self._lead_in + (number + when.uniform(0.25, 0.75)) * scenario.spacing
                time = self._aim(discharge, peak) if len(self._sensors) == 1 else peak
            else:
                time = self._earliest(discharge, free_from) + when.uniform(0, 0.5) * self._quiet
            placed = self._place(discharge, time)
            if count is None and placed.end + 2 * placed.pulse.sd > (scenario.duration or 0):
                return
            free_from = placed.end + self._quiet
            yield self._sized(placed)

    def _earliest(self, discharge: Discharge, free_from: float) -> float:
        """The release time at which its pulse begins then, at the first sensor."""
        first = self._passed[discharge.source][0]
        if self.sewer.is_plain(discharge, first):
            return max(free_from - self.sewer.pulse(discharge, 0.0, first).begin, 0)
        # A pulse begins a few sds before its peak, which half the quiet time allows for.
        instant = discharge._replace(profile="instant", duration=0.0)
        return max(self.sewer.release_for(instant, free_from + self._quiet / 2, first), 0)

    def _with_amount(self, placed: Placed) -> Placed:
        if placed.z is None:
            return placed
        unit_z = self._unit_z(placed.last, placed.pulse)
        if math.isinf(unit_z):
            raise InputError("z measures a pulse against the noise, which is 0. Give an amount.")
        return placed._replace(amount=placed.z / unit_z)

    def _check_inside(self) -> None:
        late = [p for p in self.placed if p.time + p.pulse.peak > self.duration]
        if late:
            raise InputError(
                f"duration: {len(late)} of {len(self.placed)} pulses would come after the end. "
                f"Raise it to {math.ceil(late[-1].end)} s, or leave it out."
            )

    def _suitable_noise(self, rate: float) -> float:
        scenario = self._scenario
        if scenario.states_z or not self.placed:
            return 1.0
        amounts = [p.amount for p in self.placed]
        median = scenario.log_normal[0] if scenario.releases is None else float(np.median(amounts))
        wide = self.sewer.stated_pulse(self._wide_source, self._passed[self._wide_source][-1])
        usual = median * wide.norm / _MEDIAN_Z
        weakest = min(p.amount * p.pulse.norm for p in self.placed)
        return float(f"{math.sqrt(rate) * min(usual, weakest / _LEAST_Z):.2g}")
