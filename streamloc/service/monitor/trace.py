"""Stored samples, thinned to what a screen can show."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamloc.ingest.ordering import in_order
from streamloc.samples import Floats, Samples

_COLUMNS = 700
_GAP_STEPS = 5  # sampling steps without a sample that break the line
_JUMP_STEPS = 60  # further back than this is a clock that was set, not a late sample
_LARGEST = 1e300  # so that the page can subtract any two


def thinned_trace(samples: Samples, rate: float) -> tuple[Floats, Floats]:
    """Times and values in order, with a NaN value in each gap.

    Each column keeps its lowest and highest sample, so that no spike or pulse is lost.
    """
    pieces = list(in_order([samples], rate))  # as stored, a backlog looks like a clock set back
    times = np.concatenate([piece.times for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    start = _since_clock_was_set_back(times, rate)
    times, values = times[start:], values[start:]
    order = np.argsort(times, kind="stable")
    order = order[np.isfinite(values[order])]
    times, values = times[order], values[order]
    if len(times) < 2 or times[0] == times[-1]:
        return times[-1:], values[-1:]
    steps, width = np.diff(times), (times[-1] - times[0]) / _COLUMNS
    gaps = steps > max(_GAP_STEPS / rate, _GAP_STEPS * float(np.median(steps)), width)
    stretch = np.concatenate(([0], np.cumsum(gaps)))
    column = ((times - times[0]) / width).astype(np.int64)
    by_value = np.lexsort((values, column))
    firsts = np.flatnonzero(np.diff(column, prepend=-1))
    ends = [0, len(times) - 1]
    kept = np.unique(np.concatenate((by_value[firsts], by_value[firsts - 1], ends)))
    breaks = np.flatnonzero(np.diff(stretch[kept])) + 1
    times, values = times[kept], values[kept]
    return np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)


def as_numbers(array: Floats) -> list[float | None]:
    """For JSON, which has no NaN."""
    numbers = np.clip(array, -_LARGEST, _LARGEST).astype(object)
    numbers[~np.isfinite(array)] = None
    return list(numbers)


def _since_clock_was_set_back(times: Floats, rate: float) -> int:
    """What came before would be drawn over what came after."""
    if len(times) < 6:
        return 0
    steady = np.median(sliding_window_view(times, 5), axis=1)  # without the odd late sample
    jumps = np.flatnonzero(np.diff(steady) < -_JUMP_STEPS / rate)
    return int(jumps[-1]) + 3 if len(jumps) else 0
