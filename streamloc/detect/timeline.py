"""From samples as they come to one sample a slot, in order.

A time that is far from the last is believed only once the samples after it agree, so one wild
stamp costs one sample. A clock that was set back is joined on to the slots so far. It shows as
samples that fall on times which have had theirs; a late sample falls into a hole.
"""

from dataclasses import dataclass, field

import numpy as np

from streamloc.samples import Floats

# Columns of a block of rows. SKIP counts the empty slots before a row; OFFSET is its time from the
# middle of its slot, in slots.
TIME, VALUE, FLOW, SKIP, OFFSET = range(5)

_TRUSTED_LEAP = 4.5  # slots
_WITNESSES_AHEAD = 3
_WITNESSES_BEHIND = 8
_WITNESSES_OF_A_STEP = 2  # where they lead on to the present; one alone may be a bad stamp
HOLE = 1.5  # steps between two samples that leave room for another
_MOST_AT_ONE_TIME = 16  # samples, beyond those of a sender that stamps whole seconds
_STEPS_FOR_A_MEDIAN = 64
_REMEMBERED = 512  # samples, for telling a resend from a clock set back
_REACH = 256  # slots from the newest, within which a lone sample is more likely true than wild
_LARGEST_TIME = 1e13
_LARGEST_VALUE = 1e37  # loggers write the largest float32 for "no reading"
_FLOW_LIFETIME = 3600.0  # s


def no_rows(columns: int = 5) -> Floats:
    return np.empty((0, columns))


def usual_step(times: Floats, rate: float) -> float:
    """Seconds from one sample to the next: a slot, or less where they come faster."""
    steps = np.diff(np.unique(times[-_STEPS_FOR_A_MEDIAN:]))
    return min(float(np.median(steps)), 1 / rate) if len(steps) else 1 / rate


def is_stopped(repeats: int, rate: float) -> bool:
    """Whether a clock that has given one time so often stands still."""
    return repeats >= min(_MOST_AT_ONE_TIME + rate, _REMEMBERED)


@dataclass
class Timeline:
    rate: float
    patience: int  # slots for which a late sample is waited for
    origin: float = 0.0
    newest: float | None = None
    closed: int = -1  # the last slot that can take no more samples
    filled: int = -1  # the last slot given out
    held: Floats = field(default_factory=lambda: no_rows(3))
    doubted: list[list[float]] = field(default_factory=list)
    seen: Floats = field(default_factory=lambda: no_rows(2))
    last_flow: tuple[float, float] | None = None  # time and reading
    accepted: int = 0
    rejected: dict[str, int] = field(default_factory=dict)

    def push(self, times: Floats, values: Floats, flows: Floats | None) -> Floats:
        """The rows of the slots that these samples close."""
        rows = np.empty((3, len(times))).T
        rows[:, TIME], rows[:, VALUE], rows[:, FLOW] = times, values, self._flows(times, flows)
        timed = np.abs(times) < _LARGEST_TIME
        usable = timed & (np.abs(values) < _LARGEST_VALUE)
        if not usable.all():
            self._reject("bad_time", int((~timed).sum()))
            self._reject("missing_value", int((timed & ~usable).sum()))
            rows = rows[usable]
        steps = np.diff(rows[:, TIME]) * self.rate
        run_ends = np.append(np.flatnonzero((steps <= 0) | (steps > _TRUSTED_LEAP)) + 1, len(rows))
        blocks, start = [], 0
        for end in run_ends.tolist():
            while start < end and not self._follows(rows[start, TIME]):
                blocks += self._take_odd(rows[start])
                start += 1
            if start < end:
                blocks.append(self._accept(rows[start:end]))
            start = end
        return blocks[0] if len(blocks) == 1 else np.vstack([no_rows(), *blocks])

    def flush(self) -> Floats:
        """No witness will come for the last of some uneven samples, so a modest leap is trusted."""
        blocks = []
        for row in sorted(self.doubted):
            if self.newest is not None and 0 < (row[TIME] - self.newest) * self.rate < _REACH:
                self.doubted.remove(row)
                blocks.append(self._accept(np.array([row])))
        return np.vstack([*blocks, self._close(None)])

    def _flows(self, times: Floats, flows: Floats | None) -> Floats | float:
        """Each sample's latest flow reading, if that is fresh."""
        if flows is None and self.last_flow is None:
            return np.nan
        flows = np.full(len(times), np.nan) if flows is None else flows
        last_time, last_flow = self.last_flow or (0.0, np.nan)
        given = (flows > 0) & (flows < _LARGEST_VALUE) & (np.abs(times) < _LARGEST_TIME)
        latest = np.maximum.accumulate(np.where(given, np.arange(1, len(times) + 1), 0))
        read_at, reading = np.append(last_time, times)[latest], np.append(last_flow, flows)[latest]
        if given.any():
            self.last_flow = float(read_at[-1]), float(reading[-1])
        fresh = np.abs(times - read_at) <= max(_FLOW_LIFETIME, 10 / self.rate)
        return np.where(fresh, reading, np.nan)

    def _follows(self, time: float) -> bool:
        if self.newest is None or self.doubted:
            return False
        return 0 < (time - self.newest) * self.rate <= _TRUSTED_LEAP

    def _slots(self, times: Floats) -> Floats:
        # Just under a half, so that samples at twice the rate do not sit on the edges.
        return np.floor((times - self.origin) * self.rate + 0.47)

    def _reject(self, reason: str, count: int = 1) -> None:
        if count:
            self.rejected[reason] = self.rejected.get(reason, 0) + count

    def _take_odd(self, row: Floats) -> list[Floats]:
        time = float(row[TIME])
        if self.newest is None:
            self.origin = time
            return [self._accept(row[None])]
        ahead = (time - self.newest) * self.rate
        if self._carries_on_from_behind(time, self.newest):
            if ahead <= 0:
                return self._doubt(row.tolist(), self.newest)
            if len(self.doubted) >= _WITNESSES_OF_A_STEP:
                self.doubted.append(row.tolist())
                return self._believe(is_set_back=True)
        same_time = self.seen[:, TIME] == time
        if is_stopped(int(same_time.sum()), self.rate):
            self._reject("clock_stopped")
            return []
        if (self.seen[same_time, VALUE] == row[VALUE]).any() or any(
            other[:FLOW] == row[:FLOW].tolist() for other in self.doubted
        ):
            self._reject("duplicate")
            return []
        slot = self._slots(row[:1])[0]
        is_in_reach = 0 <= ahead <= _TRUSTED_LEAP
        is_late = -_REACH < ahead < 0 and self._falls_in_a_hole(time)
        if slot > self.closed and (is_in_reach or is_late):
            return self._accept_with_doubted(row)
        if is_late and slot >= 0:
            self._reject("late")
            return []
        return self._doubt(row.tolist(), self.newest)

    def _carries_on_from_behind(self, time: float, newest: float) -> bool:
        """Whether `time` is one step after a doubted sample from the past."""
        if not self.doubted or (previous := self.doubted[-1][TIME]) > newest:
            return False
        steps = (time - previous) / usual_step(self.seen[:, TIME], self.rate)
        return abs(steps - 1) < HOLE - 1

    def _falls_in_a_hole(self, time: float) -> bool:
        times = self.seen[:, TIME]
        before = times[times <= time].max(initial=-np.inf)
        after = times[times >= time].min(initial=np.inf)
        return bool(after - before > HOLE * usual_step(times, self.rate))

    def _accept_with_doubted(self, row: Floats) -> list[Floats]:
        """A doubted sample that this one brings within reach was only early, or crowded."""
        waiting, self.doubted = sorted(self.doubted), []
        blocks = [self._accept(row[None])]
        for other in map(np.array, waiting):
            is_crowded = other[TIME] <= row[TIME] and self._slots(other[:1])[0] > self.closed
            if is_crowded or self._follows(other[TIME]):
                blocks.append(self._accept(other[None]))
            else:
                self._reject("late" if other[TIME] < row[TIME] else "wild_time")
        return blocks

    def _doubt(self, row: list[float], newest: float) -> list[Floats]:
        time = row[TIME]
        if self.doubted:
            previous = self.doubted[-1][TIME]
            same_side = (previous > newest) == (time > newest)
            if not same_side or (previous - time) * self.rate > _TRUSTED_LEAP + self.patience:
                self._reject("wild_time", len(self.doubted))
                self.doubted = []
        self.doubted.append(row)
        if len(self.doubted) < (_WITNESSES_AHEAD if time > newest else _WITNESSES_BEHIND):
            return []
        return self._believe(is_set_back=time <= newest)

    def _believe(self, is_set_back: bool) -> list[Floats]:
        rows, self.doubted = np.array(sorted(self.doubted)), []
        blocks = []
        if is_set_back:
            blocks.append(self._close(None))
            self.origin = float(rows[0, TIME]) - (self.closed + 1) / self.rate
            self.newest, self.seen = None, no_rows(2)
            self._reject("clock_set_back")
        # The last witness has none after it, so it goes the ordinary way.
        return [*blocks, self._accept(rows[:-1]), *self._take_odd(rows[-1])]

    def _accept(self, rows: Floats) -> Floats:
        self.accepted += len(rows)
        self.seen = np.concatenate([self.seen, rows[-_REMEMBERED:, :FLOW]])[-_REMEMBERED:]
        in_order = self.newest is None or rows[0, TIME] >= self.newest
        if in_order:
            self.newest = float(rows[-1, TIME])
        self.held = np.concatenate([self.held, rows])
        if not in_order:
            self.held = self.held[np.argsort(self.held[:, TIME], kind="stable")]
        return self._close(self.patience)

    def _close(self, patience: int | None) -> Floats:
        """Give out the slots that are `patience` behind the newest, averaging those that share."""
        if not len(self.held):
            return no_rows()
        slots = self._slots(self.held[:, TIME])
        self.closed = max(self.closed, int(slots[-1]) - (patience or 0))
        count = int(np.searchsorted(slots, self.closed, side="right"))
        rows, slots, self.held = self.held[:count], slots[:count], self.held[count:].copy()
        if not count:
            return no_rows()
        skips = np.diff(slots, prepend=self.filled) - 1
        if skips.min() < 0:
            firsts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
            rows = np.add.reduceat(rows, firsts) / np.diff(firsts, append=count)[:, None]
            slots, skips = slots[firsts], np.maximum(skips[firsts], 0)
        self.filled = int(slots[-1])
        block = np.empty((5, len(rows))).T
        block[:, :SKIP], block[:, SKIP] = rows, skips
        block[:, OFFSET] = (rows[:, TIME] - self.origin) * self.rate - slots
        return block
