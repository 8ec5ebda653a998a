"""Cleaning: bridging spikes, and marking readings that are out of range.

Only what is too brief for any source's pulse is touched. The rest is left to the classification.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamloc.classify.scene import LONGEST_SPIKE
from streamloc.detect.timeline import OFFSET, SKIP, VALUE, no_rows
from streamloc.samples import Floats, Ints, Mask

# What became of a sample. The first two are fit to use; from a BREAK on, the baseline is new.
GOOD, BREAK, MISSING, SPIKE, OUT_OF_RANGE, SPENT = range(6)

_GROUP = 128  # rows, whose jumps say what is odd in the next group
_RANK = 5  # the jump of this rank in a group is about two sd, even beside two spikes
_CONTEXT = 2 * _GROUP
_SPIKE_OVER_BEND = 3.0  # a pulse bends its neighbours too, and a spike does not


class Cleaned(NamedTuple):
    rows: Floats
    levels: Floats  # with pulses rising, and spikes bridged
    marks: Ints


def lookahead_for(sharpest: float) -> int:
    """One more than the longest run that is too brief for a pulse of that width."""
    return int(np.clip(sharpest // 2, 1, LONGEST_SPIKE)) + 1


@dataclass
class Cleaner:
    sharpest: float  # the narrowest pulse
    sign: float
    valid_min: float | None
    valid_max: float | None
    queue: Floats = field(default_factory=no_rows)
    context: int = 0  # rows at the head of the queue that were given out already
    last_in_range: float | None = None
    outside: bool = False  # whether the newest reading is out of range
    run: int = 0  # of equal readings
    spikes: int = 0

    def push(self, rows: Floats, ending: bool = False) -> Cleaned:
        """The rows that have enough others after them. `ending` gives out all."""
        self._note_newest(rows[:, VALUE])
        rows = np.concatenate([self.queue, rows])
        outside = self._outside(rows[:, VALUE])
        if self.last_in_range is None and outside.any():
            # With no good reading before them, there is nothing to hold.
            begin = len(rows) if outside.all() else int(outside.argmin())
            rows, outside = rows[begin:], outside[begin:]
        first = self.context
        last = len(rows) if ending else max(len(rows) - lookahead_for(self.sharpest), first)
        held = self._held_over(rows[:, VALUE] * self.sign, outside)
        levels, marks = self._without_spikes(rows, held)
        marks[outside] = OUT_OF_RANGE
        self.spikes += int(np.count_nonzero(marks[first:last] == SPIKE))

        # Whole groups are dropped, so that the groups do not depend on the chunking.
        kept = len(rows) if ending else max(last - _CONTEXT, 0) // _GROUP * _GROUP
        self.queue, self.context = rows[kept:], last - kept
        self.last_in_range = float(held[kept]) if kept < len(rows) else None
        return Cleaned(rows[first:last], levels[first:last], marks[first:last])

    def _note_newest(self, values: Floats) -> None:
        if not len(values):
            return
        self.outside = bool(self._outside(values[-1:])[0])
        values = np.append(self.queue[-1:, VALUE], values)
        changes = np.flatnonzero(values != values[-1])
        self.run = (
            len(values) - 2 - int(changes[-1]) if len(changes) else self.run + len(values) - 1
        )

    def _outside(self, values: Floats) -> Mask:
        low = -np.inf if self.valid_min is None else self.valid_min
        high = np.inf if self.valid_max is None else self.valid_max
        return (values <= low) | (values >= high)

    def _held_over(self, values: Floats, outside: Mask) -> Floats:
        if not outside.any():
            return values
        latest = np.maximum.accumulate(np.where(outside, 0, np.arange(1, len(values) + 1)))
        return np.asarray(np.append(self.last_in_range or 0.0, values)[latest])

    def _without_spikes(self, rows: Floats, values: Floats) -> tuple[Floats, Ints]:
        levels, marks = values.copy(), np.zeros(len(values), dtype=np.intp)
        lookahead = lookahead_for(self.sharpest)
        starts, usual_jump = _odd_jumps(values, lookahead)
        if not len(starts):
            return levels, marks
        around = starts[:, None] + np.arange(-2, lookahead + 1)
        value = values[around]
        time = (rows[around, SKIP] + 1).cumsum(axis=1) + rows[around, OFFSET]
        slopes = np.diff(value) / np.maximum(np.diff(time), 0.5)
        # A pulse under a sample wide bends its neighbours less, by its own fall over one sample.
        ratio = max(_SPIKE_OVER_BEND, 2 * math.exp(0.5 / self.sharpest**2))
        chance_bend = usual_jump * min(self.sharpest, 1.0) ** 2
        for length in range(lookahead - 1, 0, -1):
            before, inside, after = 1, slice(2, 2 + length), 2 + length
            span = time[:, after] - time[:, before]
            chord = (value[:, after] - value[:, before]) / span
            line = value[:, [before]] + chord[:, None] * (time[:, inside] - time[:, [before]])
            excess = np.abs(value[:, inside] - line).min(axis=1)
            bend = np.abs(slopes[:, [before - 1, after]] - chord[:, None]).max(axis=1)
            spike = excess > np.maximum(2 * usual_jump, ratio * length * (bend - chance_bend))
            spike &= span - length < max(self.sharpest, 1.5)  # or a pulse could hide in the gap
            levels[around[spike, inside]] = line[spike]
            marks[around[spike, inside]] = SPIKE
        return levels, marks


def _odd_jumps(values: Floats, lookahead: int) -> tuple[Ints, Floats]:
    """The rows reached by a jump of over twice what the group before makes usual, and that."""
    jumps = np.abs(np.diff(values, prepend=values[:1]))
    groups = len(values) // _GROUP
    ranked = np.sort(jumps[: groups * _GROUP].reshape(groups, _GROUP))
    usual = np.repeat(ranked[:, -_RANK], _GROUP)[: max(len(values) - _GROUP - lookahead, 0)]
    odd = np.flatnonzero(jumps[_GROUP : _GROUP + len(usual)] > 2 * usual)
    return odd + _GROUP, usual[odd]
