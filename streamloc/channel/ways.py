"""The few ways that carry most of each source's release to one sensor.

Ways share their lower parts, so they are kept as a tree of steps, rooted at the sensor.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamloc.channel.routes import SENSOR, Leg, Routes
from streamloc.network.parts import Pipe
from streamloc.samples import Floats, Ints

MOST_WAYS = 5
_LEAST_SHARE = 0.02  # of the fullest way's
_ROOT = 0


class _Way(NamedTuple):
    share: float
    time: float
    step: int


class Ways:
    """Way i is the fullest of source i; the lesser ways of all sources follow those.

    Step i > 0 is the leg `legs[i - 1]`, taken just before step `below[i]`.
    """

    def __init__(self, routes: Routes, decay: float) -> None:
        self.routes = routes
        self.legs: list[Leg] = []
        self.below = [_ROOT]
        self._discharge = [-1]  # for each step, the last pump's step on its way
        at_stop: dict[int, list[_Way]] = {SENSOR: [_Way(1.0, 0.0, _ROOT)]}
        for number in routes.legs_below(routes.source_stops):
            leg = routes.legs[number]
            at_stop[leg.end] = _fullest(at_stop[leg.end])
            longer = [self._extend(way, leg, decay) for way in at_stop[leg.end]]
            at_stop.setdefault(leg.start, []).extend(longer)
        own = [_fullest(at_stop[stop]) for stop in routes.source_stops.tolist()]
        listed = [(source, ways[0]) for source, ways in enumerate(own)]
        listed += [(source, way) for source, ways in enumerate(own) for way in ways[1:]]

        self.source: Ints = np.array([source for source, _ in listed], dtype=np.intp)
        self.step: Ints = np.array([way.step for _, way in listed], dtype=np.intp)
        self.share: Floats = np.array([way.share for _, way in listed])
        pump_steps = [self._discharge[way.step] for _, way in listed]
        # The last pump that each way passes, and the step from which its slugs spread.
        self.pumps: list[Pipe | None] = [
            self.legs[step - 1].pipe if step > 0 else None for step in pump_steps
        ]
        self.pumped = np.array([step > 0 for step in pump_steps], dtype=bool)
        outfall = np.array([self.below[max(step, 0)] for step in pump_steps], dtype=np.intp)
        self.spreading: Ints = np.where(self.pumped, outfall, self.step)

    def summed(self, of_legs: Floats) -> Floats:
        """From a row for each of `legs`, a row for each step: the sum from there to the sensor."""
        sums = np.concatenate([np.zeros((1, *of_legs.shape[1:]), of_legs.dtype), of_legs])
        for step, below in enumerate(self.below[1:], start=1):
            sums[step] += sums[below]
        return sums

    def path(self, way: int) -> list[Leg]:
        legs, step = [], int(self.step[way])
        while step != _ROOT:
            legs.append(self.legs[step - 1])
            step = self.below[step]
        return legs

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """Every way with each other way of its source."""
        count = len(self.routes.sources)
        of_source: dict[int, list[int]] = {}
        for way, source in enumerate(self.source[count:].tolist(), start=count):
            of_source.setdefault(source, [source]).append(way)
        pairs = [(a, b) for ways in of_source.values() for a in ways for b in ways if a != b]
        columns = np.array(pairs, dtype=np.intp).reshape(-1, 2)
        return columns[:, 0], columns[:, 1]

    def _extend(self, way: _Way, leg: Leg, decay: float) -> _Way:
        step, time = len(self.below), leg.length / leg.pipe.velocity
        self.legs.append(leg)
        self.below.append(way.step)
        # The wet well is at the pipe's upstream end, so a source within the pipe is below it.
        lifted = leg.pipe.pump is not None and leg.length >= leg.pipe.length
        last_pump = self._discharge[way.step]
        self._discharge.append(step if lifted and last_pump < 0 else last_pump)
        share = max(way.share * leg.share * math.exp(-decay * time), 1e-300)
        return _Way(share, way.time + time, step)


def _fullest(ways: list[_Way]) -> list[_Way]:
    """What a way that is left out carried goes to the one that arrives nearest in time."""
    if len(ways) == 1:
        return ways
    ways = sorted(ways, key=lambda way: -way.share)
    kept = [way for way in ways[:MOST_WAYS] if way.share >= _LEAST_SHARE * ways[0].share]
    for way in ways[len(kept) :]:
        nearest = int(np.argmin([abs(other.time - way.time) for other in kept]))
        kept[nearest] = kept[nearest]._replace(share=kept[nearest].share + way.share)
    return sorted(kept, key=lambda way: -way.share)
