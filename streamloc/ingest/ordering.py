"""From samples in order of arrival to samples in order of measurement.

A late sample takes its place by its time, and a repeat is dropped. A sample that has no place,
since another has it or it is far from all others, is a stray. Enough strays that agree are a clock
that was set. They start a new era, which follows the old one whatever its times are.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from streamloc.detect.timeline import HOLE, is_stopped, usual_step
from streamloc.samples import Floats, Samples

LATENESS = 70 * 60.0  # s
PATIENCE = 60.0  # s of further samples, for which those after a hole wait for it to be filled

_TIME, _VALUE, _FLOW, _ARRIVAL = range(4)  # the last counts the samples received
_LEAST_LATENESS = 32  # sampling periods
_GAP = 8.0  # periods in which the narrowest pulse that a rate resolves can pass unseen
_WITNESSES_AHEAD, _WITNESSES_BEHIND = 3, 8
_MOST_OVERSAMPLING = 32  # bounds the window where a clock only creeps


def _no_rows() -> Floats:
    return np.empty((0, 4))


@dataclass
class Sorter:
    """Keeps a window of the latest samples, in which a late one can still take its place."""

    rate: float
    rows: Floats = field(default_factory=_no_rows)
    strays: Floats = field(default_factory=_no_rows)
    era: int = 0  # its first row
    floor: float = -math.inf  # nothing can be placed at or before this time
    received: int = 0
    last_time: float = math.nan  # of the last sample to arrive
    stalled: int = 0  # how many before that one had the same time
    taken: int = 0  # rows
    is_reordered: bool = False  # a sample has been placed among those that were taken
    rejected: Counter[str] = field(default_factory=Counter)

    @property
    def lateness(self) -> float:
        return max(LATENESS, _LEAST_LATENESS / self.rate)

    @property
    def clock_has_stopped(self) -> bool:
        return is_stopped(self.stalled, self.rate)

    def add(self, samples: Samples) -> None:
        """Their times must be finite."""
        times, values, flows = samples
        flows = np.full(len(times), np.nan) if flows is None else flows
        rows = np.column_stack([times, values, flows, self.received + 1 + np.arange(len(times))])
        self.received += len(rows)
        steps = np.diff(times)
        for run in np.split(rows, np.flatnonzero((steps <= 0) | (steps > self.lateness)) + 1):
            if len(run):
                self._add_rising(run)

    def take(self) -> Samples:
        """What is next in order, up to a hole that may be about to be filled.

        If `is_reordered`, call `rewind` first, and forget what was taken before.
        """
        edge = max(self.taken - 1, self.era)
        times, arrivals = self.rows[edge:, _TIME], self.rows[edge:, _ARRIVAL]
        is_fresh = self.received - arrivals < PATIENCE * self.rate
        is_open = (np.diff(times) * self.rate > HOLE) & (is_fresh[:-1] | is_fresh[1:])
        start = self.taken
        self.taken = edge + int(is_open.argmax()) + 1 if is_open.any() else len(self.rows)
        return _samples(self.rows[start : self.taken])

    def held(self) -> Samples:
        """What would follow the samples taken, if no more came."""
        return _samples(np.concatenate([self.rows[self.taken :], self.strays]))

    def rewind(self) -> None:
        """Let `take` begin again at the first sample that is not settled."""
        self.taken, self.is_reordered = 0, False

    def settleable(self) -> int:
        """How many of the samples taken are too old to have another placed among them."""
        if self.taken <= self.era:
            return self.taken
        times = self._times()[: self.taken - self.era]
        too_many = len(times) - round(_MOST_OVERSAMPLING * self.lateness * self.rate)
        return self.era + max(int(np.searchsorted(times, times[-1] - self.lateness)), too_many)

    def settle(self, count: int) -> Samples:
        """Move the first `count` samples out of the window."""
        if count > self.era:
            self.floor = float(self._times()[count - self.era - 1])
        settled, self.rows = self.rows[:count], self.rows[count:].copy()
        self.era, self.taken = max(self.era - count, 0), max(self.taken - count, 0)
        return _samples(settled)

    def gaps(self) -> list[tuple[float, float]]:
        """Start and end of each stretch of this era in which a pulse would have gone unseen."""
        # A lone time far ahead is a bad stamp, and not the end of a gap.
        times = np.append(self.floor, self._times()[: 1 - _WITNESSES_AHEAD])
        found = np.flatnonzero((np.diff(times) * self.rate > _GAP) & np.isfinite(times[:-1]))
        return [(float(times[before]), float(times[before + 1])) for before in found]

    @property
    def newest(self) -> float:
        """The latest time of this era."""
        return float(self.rows[-1, _TIME]) if len(self.rows) > self.era else self.floor

    @property
    def reached(self) -> float:
        """The time of the last sample taken."""
        return float(self.rows[self.taken - 1, _TIME]) if self.taken > self.era else self.floor

    def _times(self) -> Floats:
        """Of this era's rows. They stand still through a small step back of the clock."""
        return np.maximum.accumulate(self.rows[self.era :, _TIME])

    def _least_hole(self) -> float:
        return HOLE * usual_step(self.rows[:, _TIME], self.rate)

    def _add_rising(self, run: Floats) -> None:
        self.stalled = self.stalled + 1 if run[0, _TIME] == self.last_time else 0
        self.last_time, start = float(run[-1, _TIME]), int(self.clock_has_stopped)
        if self.clock_has_stopped:
            self.rejected["clock_stopped"] += 1
        if len(run) > 1:
            self.stalled = 0
        while start < len(run):
            start += self._place(run[start:])

    def _place(self, run: Floats) -> int:
        """Deal with the first of some rows of rising time. Returns how many."""
        time, newest = run[0, _TIME], self.newest
        if newest == -math.inf or 0 < time - newest <= self.lateness:
            self._resolve_strays(time)
            self._insert(len(self.rows), run)
            return len(run)
        if self.floor < time <= newest:
            times = self._times()
            if count := self._count_repeats(run, times):
                self.rejected["duplicate"] += count
                return count
            index = int(np.searchsorted(times, time))
            before, after = times[index - 1] if index else self.floor, times[index]
            is_near = min(time - before, after - time) <= self.lateness
            if is_near and time < after and after - before > self._least_hole():
                self._resolve_strays(time)
                late = run[run[:, _TIME] < after]
                self._sort_in(late)
                return len(late)
        self._add_stray(run[:1])
        return 1

    def _count_repeats(self, run: Floats, times: Floats) -> int:
        places = np.minimum(np.searchsorted(times, run[:, _TIME]), len(times) - 1)
        known, offered = self.rows[self.era + places, :_FLOW], run[:, :_FLOW]
        is_same = ((known == offered) | (np.isnan(known) & np.isnan(offered))).all(axis=1)
        return len(run) if is_same.all() else int(is_same.argmin())

    def _add_stray(self, row: Floats) -> None:
        time = row[0, _TIME]
        if len(self.strays) and not self._agrees(self.strays[-1, _TIME], time):
            self._resolve_strays(math.nan)
        self.strays = np.concatenate([self.strays, row])
        is_ahead = time > self.newest
        if len(self.strays) >= (_WITNESSES_AHEAD if is_ahead else _WITNESSES_BEHIND):
            rows, self.strays = self.strays[np.argsort(self.strays[:, _TIME])], _no_rows()
            if not is_ahead:
                self.era, self.floor = len(self.rows), float(np.nextafter(rows[0, _TIME], -np.inf))
            self._insert(len(self.rows), rows)

    def _agrees(self, previous: float, time: float) -> bool:
        """Whether two strays in a row could be on one clock."""
        if previous > self.newest:
            return time > self.newest and time != previous and previous - time < self.lateness
        return previous < time <= min(self.newest, previous + self.lateness)

    def _resolve_strays(self, next_time: float) -> None:
        """The stream has gone on without them, at `next_time`."""
        strays, self.strays = self.strays, _no_rows()
        if not len(strays):
            return
        newest, times = self.newest, strays[:, _TIME]
        leads_on = times[-1] <= newest < next_time <= times[-1] + self._least_hole()
        if leads_on and len(strays) > 1:
            self._insert(len(self.rows), strays)  # a small step back, which the detector joins on
            return
        for row in strays:
            if row[_TIME] > newest:
                self.rejected["wild_time"] += 1
            elif row[_TIME] <= max(self.floor, newest - self.lateness):
                self.rejected["late"] += 1
            else:
                self._sort_in(row[None])

    def _sort_in(self, rows: Floats) -> None:
        self._insert(self.era + int(np.searchsorted(self._times(), rows[0, _TIME], "right")), rows)

    def _insert(self, index: int, rows: Floats) -> None:
        self.rows = np.concatenate([self.rows[:index], rows, self.rows[index:]])
        self.is_reordered = self.is_reordered or index < self.taken


def in_order(
    chunks: Iterable[Samples], rate: float, rejected: Counter[str] | None = None
) -> Iterator[Samples]:
    """A finished stream, as the service would order it. What is dropped counts in `rejected`."""
    sorter = Sorter(rate, rejected=Counter() if rejected is None else rejected)
    for times, values, flows in chunks:
        timed = np.isfinite(times)
        if not timed.all():
            sorter.rejected["bad_time"] += int((~timed).sum())
        sorter.add(Samples(times[timed], values[timed], None if flows is None else flows[timed]))
        sorter.rewind()
        sorter.take()
        if count := sorter.settleable():
            yield sorter.settle(count)
    sorter.rewind()
    yield sorter.held()


def _samples(rows: Floats) -> Samples:
    times, values, flows = rows[:, :_ARRIVAL].T.copy()
    return Samples(times, values, None if np.isnan(flows).all() else flows)
