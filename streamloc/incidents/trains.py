"""A release that has passed a pump: it goes by each lower sensor for several cycles.

Its slugs ride surges, and what a surge leaves in the pipe drains out between them. A detector may
make several events of that, and a different several at each sensor.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import networkx as nx
import numpy as np

from streamloc.channel.pumps import cycle
from streamloc.incidents.stretches import GAIN_SD, Sensors, unwarped
from streamloc.network.daily import daily_factor
from streamloc.samples import Floats, Mask
from streamloc.sighting import Hump, Sighting

_SURE = 0.8  # the chance of a pump from which a release is taken as a train
_RAGGED = 5.0  # a train is so many times more often unexplained than a single pulse
_EDGE = 1.5  # widths from a hump's centre
_REACH = 2.0  # sd of a delay
_MOST_CYCLES = 4  # after the last slug seen
_KEPT = 512

Groups = dict[str, list[str]]  # events, each list under the first of them


class Trains:
    def __init__(self, sensors: Sensors, sightings: Mapping[str, Sighting]) -> None:
        self._sensors, self._sightings = sensors, sightings
        self._located = lru_cache(_KEPT)(self._locate)
        self._holding = nx.DiGraph()  # from each event to those that it may hold, if a train

    def compare(self, train: Sighting, part: Sighting) -> None:
        if self._holds(train, part):
            self._holding.add_edge(train.event, part.event)

    def remove(self, event: str) -> None:
        self._holding.remove_nodes_from([event])

    def around(self, events: Iterable[str]) -> set[str]:
        """The events that hold any of these, or are held by one."""
        holding = self._holding
        return {other for e in events if e in holding for other in nx.all_neighbors(holding, e)}

    def joined(self, groups: Groups) -> Groups:
        """With the groups of each train made one, under its highest and earliest."""
        groups = dict(groups)
        for first in sorted(groups, key=self._rank):
            while first in groups and (part := self._next_part(first, groups)):
                groups[first] = groups[first] + groups.pop(part)
        return groups

    def pump_of(self, events: Sequence[str]) -> str | None:
        """The highest pump that these have surely passed, if they are one release."""
        sensors, sightings = self._sensors, [self._sightings[event] for event in events]
        sources = sensors.seen_by_all([sighting.sensor for sighting in sightings])
        passed = [
            (len(sensors.above[sighting.sensor]), int(above.sum()), pump)
            for sighting in sightings
            for pump, above in sensors.pumps(sighting.sensor).items()
            if sources.any() and self._chance(sighting, sources, above) > _SURE
        ]
        return min(passed)[-1] if passed else None

    def _rank(self, event: str) -> tuple[int, float, str]:
        sighting = self._sightings[event]
        return len(self._sensors.above[sighting.sensor]), sighting.humps[0].peak_time, event

    def _next_part(self, first: str, groups: Groups) -> str | None:
        train = groups[first]
        for part in sorted(self.around(train).intersection(groups), key=self._rank):
            is_later = self._rank(part) > self._rank(first)
            if is_later and self._is_held(train, part) and self.pump_of(train + groups[part]):
                return part
        return None

    def _is_held(self, train: list[str], part: str) -> bool:
        """A clear release below the train's first sensor must be lower than the train is there."""
        sighting, holds = self._sightings[part], self._holding.has_edge
        there = [event for event in train if self._sightings[event].sensor == sighting.sensor]
        if train[0] in there:
            return True
        judges = there if there and sighting.kind == "release" else train
        return any(holds(event, part) for event in judges)

    def _holds(self, train: Sighting, part: Sighting) -> bool:
        """Whether `part` came while the other was passing, if a train, and stands no higher."""
        sensors = self._sensors
        if train.sensor != part.sensor and train.sensor not in sensors.above[part.sensor]:
            return False
        above = sensors.sees[train.sensor]
        pumps = [pump for pump, some in sensors.pumps(part.sensor).items() if (some & above).any()]
        if not pumps or min(hump.area for hump in train.humps) <= 0:
            return False
        soonest, latest, log_dilution = self._passage(train, part.sensor)
        start = min(hump.centre - _EDGE * hump.width for hump in train.humps) + soonest
        end = max(hump.centre + _EDGE * hump.width for hump in train.humps) + latest
        excess = _log_height(part.humps) - _log_height(train.humps) - log_dilution - GAIN_SD
        time = part.humps[0].centre
        for pump in pumps:
            period, log_ratio = self._cycle(pump, train)
            cycles = (time - end) / period
            fallen = log_ratio * max(cycles - 1, 0)
            if time > start - period and cycles < _MOST_CYCLES and excess < fallen:
                return True
        return False

    def _chance(self, sighting: Sighting, sources: Mask, above: Mask) -> float:
        """By this sighting alone. One clean hump is no sign of a pump."""
        weight = self._sensors.prior * sources
        if not weight[~above].any():
            return 1.0
        if sighting.kind != "release":
            weight[above] *= _RAGGED
        elif len(sighting.humps) > 1:
            weight = self._located(sighting) * sources + 1e-300 * weight
        else:
            return 0.0
        return float(weight[above].sum() / weight.sum())

    def _locate(self, sighting: Sighting) -> Floats:
        chances = np.zeros(len(self._sensors.prior))
        location = self._sensors.locator(sighting.sensor).locate(sighting)
        chances[self._sensors.sees[sighting.sensor]] = location.probabilities
        return chances

    def _passage(self, train: Sighting, sensor: str) -> tuple[float, float, float]:
        """The least and the most delay to that sensor, and ln of the least dilution."""
        stretch = None if sensor == train.sensor else self._sensors.stretch(train.sensor, sensor)
        if stretch is None:
            return 0.0, 0.0, 0.0
        mean, sd = stretch.delays(train, 0.0)
        soonest, latest = unwarped(mean - _REACH * sd).min(), unwarped(mean + _REACH * sd).max()
        return float(soonest), float(latest), float(stretch.log_dilution.max())

    def _cycle(self, pump: str, train: Sighting) -> tuple[float, float]:
        """The longest likely period then, and ln of the share that each run leaves."""
        peaks = np.sort([hump.peak_time for hump in train.humps])
        flow = max(float(daily_factor(self._sensors.network.file, peaks[-1:])[0]), 1e-2)
        filed = cycle(self._sensors.pump_entries[pump], flow)
        period = np.diff(peaks).max(initial=filed.period * math.exp(filed.period_sd))
        return float(period), filed.log_ratio


def _log_height(humps: Sequence[Hump]) -> float:
    return math.log(max(abs(hump.area) / hump.width for hump in humps) + 1e-300)
