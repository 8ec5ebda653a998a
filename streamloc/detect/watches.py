"""The spans in which the sensor was working, with what it could not have missed in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamloc.detect.bank import PASSED_WIDTHS, Filter
from streamloc.detect.cleaning import SPENT
from streamloc.detect.design import Design
from streamloc.detect.noise import Noise
from streamloc.detect.noise_tracker import usable
from streamloc.detect.ring import Ring
from streamloc.detect.threshold import Threshold
from streamloc.sighting import Watch

_SPAN = 600.0  # s
_WIDEST = 600.0  # s; waiting for wider pulses would make every silence late
_MARGIN = 4.0  # sd by which a pulse must be above the threshold to be all but sure
_NARROWEST = 0.8  # samples


@dataclass(frozen=True)
class Watcher:
    design: Design
    ring: Ring
    bank: Sequence[Filter]
    noise: Noise  # as measured
    threshold: Threshold
    least_amount: float

    @cached_property
    def span(self) -> int:
        return max(int(min(_SPAN * self.design.rate, self.design.ring_length / 8)), 8)

    @cached_property
    def lag(self) -> int:
        """After which a pulse's peak has raised its alarm."""
        return math.ceil((PASSED_WIDTHS + 2) * self._filters[-1].width) + 8

    def between(self, first: int, last: int, upset: tuple[float, float]) -> list[Watch]:
        """`first` is on the grid of spans, or the ring's start."""
        ring, rate = self.ring, self.design.rate
        if not self.noise.known:
            return []
        edges = np.arange(first // self.span, -(-last // self.span) + 1) * self.span
        edges = edges.clip(first, last)
        readings, starts = ring.read("value", first, last), edges[:-1] - first
        # A reading that never moves may be a dead one.
        moving = np.fmax.reduceat(readings, starts) > np.fmin.reduceat(readings, starts)
        wet = (edges[:-1] >= upset[1]) | (edges[1:] <= upset[0])
        runs = np.column_stack([edges[:-1], edges[1:]])[moving & wet]
        if not usable(ring, first, last, self.noise).all():
            runs = np.array([run for span in runs.tolist() for run in self._unbroken(*span)], int)
        sensor = self.design.channel.sensor.id
        return [
            Watch(sensor=sensor, start=start, end=end, **self._limits)
            for start, end in ring.clocks(runs.reshape(-1, 2), rate).tolist()
        ]

    def _unbroken(self, first: int, last: int) -> list[tuple[int, int]]:
        """The runs of a span with no hole in which a pulse could hide."""
        ring = self.ring
        good = usable(ring, first, last, self.noise) | (ring.read("mark", first, last) == SPENT)
        if good.all():
            return [(first, last)]
        working = np.concatenate([[first - 1], first + np.flatnonzero(good), [last]])
        holes = np.flatnonzero(np.diff(working) > self.noise.spacing + 1)
        starts, stops = [first, *working[holes + 1].tolist()], [*working[holes].tolist(), last]
        return [run for run in zip(starts, stops, strict=True) if run[1] - run[0] > self.span / 8]

    @cached_property
    def _filters(self) -> list[Filter]:
        by_width = {round(2 * math.log(each.width)): each for each in self.bank}
        filters = sorted(by_width.values(), key=lambda each: each.width)
        widest = min(_WIDEST * self.design.rate, self.design.ring_length / 32)
        return [each for each in filters if each.width <= widest] or filters[:1]

    @cached_property
    def _limits(self) -> dict[str, tuple[float, ...]]:
        threshold, rate = self.threshold, self.design.rate
        sd = math.sqrt(threshold.noise.background.white * self.noise.spacing)
        by_amount = 2 * self.least_amount * self.design.channel.gain()
        widths, areas = [], []
        for each in self._filters:
            z = threshold.z * threshold.caution(each.width) + _MARGIN
            height = max(z * sd / each.sensitivity, 3 * self.noise.quantum * self.noise.coarse)
            widths.append(max(each.width, _NARROWEST * self.noise.spacing) / rate)
            areas.append(max(height * widths[-1] * math.sqrt(2 * math.pi), by_amount))
        return {"widths": tuple(widths), "least_areas": tuple(areas)}
