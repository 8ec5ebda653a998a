"""Playing a simulation to a live target, at the sensor's pace or faster."""

import heapq
import math
import time
from collections.abc import Iterator, Mapping

import numpy as np

from streamloc.samples import Samples
from streamloc.simulation.simulation import SensorRun, part_of

_MOST_AT_ONCE = 256
_LONGEST_SLEEP = 0.25  # s; then the caller gets a turn, with no samples


def paced(simulation: SensorRun, speed: float) -> Iterator[tuple[float, Samples]]:
    """Samples as they fall due, with the simulated seconds gone by. Speed 0 never waits."""
    began = time.monotonic()
    for due, block in simulation.deliveries():
        first = 0
        while first < len(due):
            now = math.inf
            if 0 < speed < math.inf:
                wait = began + due[first] / speed - time.monotonic()
                time.sleep(min(max(wait, 0), _LONGEST_SLEEP))
                now = (time.monotonic() - began) * speed
            stop = min(int(np.searchsorted(due, now, side="right")), first + _MOST_AT_ONCE)
            yield (due[stop - 1] if stop > first else now), part_of(block, slice(first, stop))
            first = stop


def paced_together(
    runs: Mapping[str, SensorRun], speed: float
) -> Iterator[tuple[float, str, Samples]]:
    """As `paced`, for several sensors in step, with the sensor's id before its samples."""

    def named(sensor: str) -> Iterator[tuple[float, str, Samples]]:
        return ((elapsed, sensor, samples) for elapsed, samples in paced(runs[sensor], speed))

    return heapq.merge(*map(named, runs), key=lambda item: item[0])
