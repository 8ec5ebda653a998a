"""The ring buffer: the recent past at the sampling rate, addressed by a running sample number."""

from dataclasses import dataclass, field

import numpy as np

from streamloc.detect.cleaning import BREAK, MISSING, Cleaned
from streamloc.detect.timeline import FLOW, OFFSET, SKIP, TIME, VALUE
from streamloc.samples import Floats, Ints, Mask

_KINDS = {"mark": np.int8, "offset": np.float32, "flow": np.float32}


@dataclass
class Ring:
    """Columns: time, value, offset, mark and flow as they came, and the residual: the cleaned
    signal with gaps bridged, less all that has been explained.
    """

    length: int  # samples kept
    start: int = 0  # the first since the stream began or resumed
    end: int = 0
    present: int = 0  # the moment being dealt with, which trails `end` during a push
    base: int = 0  # the number of the columns' first entry
    columns: dict[str, Floats] = field(default_factory=dict)
    newest: Floats = field(default_factory=lambda: np.zeros(0))  # the last levels to come in
    ahead: Floats = field(default_factory=lambda: np.zeros(0))  # of pulses, from those levels on
    shift: float = 0.0  # the steps taken out so far
    last_level: float = 0.0

    @property
    def oldest(self) -> int:
        """The first sample that may be looked at, however the input was chunked."""
        return max(self.start, self.present - self.length)

    def read(self, column: str, first: int, last: int) -> Floats:
        return self.columns[column][first - self.base : last - self.base]

    def residual(self, first: int, last: int) -> Floats:
        return self.read("residual", first, last)

    def good(self, first: int, last: int) -> Mask:
        return self.read("mark", first, last) <= BREAK

    def clock(self, position: float, rate: float) -> float:
        """The input's time at a fractional sample number."""
        index = min(max(round(position), self.oldest), self.present - 1)
        time, offset = (float(self.read(c, index, index + 1)[0]) for c in ("time", "offset"))
        return float(time + (position - index - offset) / rate)

    def clocks(self, positions: Ints, rate: float) -> Floats:
        index = positions.clip(self.base, self.present - 1)
        time, offset = (self.columns[name][index - self.base] for name in ("time", "offset"))
        return np.asarray(time + (positions - index - offset.astype(float)) / rate)

    def subtract(self, first: int, curve: Floats) -> None:
        past = min(self.present - first, len(curve))
        self.residual(first, first + past)[:] -= curve[:past]
        coming = len(self.newest) - (self.end - self.present)
        until = coming + len(curve) - past
        self.ahead = np.append(self.ahead, np.zeros(max(until - len(self.ahead), 0)))
        self.ahead[coming:until] += curve[past:]
        self._renew(self.present)

    def subtract_step(self, first: int, size: float) -> None:
        self.residual(first, self.present)[:] -= size
        self.shift += size
        self._renew(self.present)

    def append(self, cleaned: Cleaned, rate: float) -> None:
        """Gives every slot an entry: gaps are bridged by straight lines."""
        rows, levels = cleaned.rows, cleaned.levels
        new = {"time": rows[:, TIME], "value": rows[:, VALUE], "offset": rows[:, OFFSET]}
        new |= {"mark": np.asarray(cleaned.marks), "flow": rows[:, FLOW]}
        skips = rows[:, SKIP].astype(np.intp)
        if self.start == self.end:
            skips[0] = 0
        if skips.any():
            filled = (skips + 1).cumsum() - 1
            slots = np.arange(filled[-1] + 1)
            following = np.repeat(np.arange(len(rows)), skips + 1)
            early = filled[following] - slots
            new = {name: column[following] for name, column in new.items()}
            new["time"] -= early / rate
            new["mark"][early > 0], new["value"][early > 0] = MISSING, np.nan
            levels = np.interp(slots, np.append(-1, filled), np.append(self.last_level, levels))
        self.last_level = float(levels[-1])
        self._store(new, levels)

    def append_silence(self, count: int, level: float, rate: float) -> None:
        """Missing samples after the last, so that the filters can run past it."""
        names = self.columns.keys() - {"residual"}
        last = {name: self.read(name, self.end - 1, self.end) for name in sorted(names)}
        new = {name: np.repeat(column, count) for name, column in last.items()}
        new["time"] += np.arange(1, count + 1) / rate
        new["mark"][:], new["value"][:] = MISSING, np.nan
        self.ahead = np.zeros(0)
        self._store(new, np.full(count, level + self.shift))

    def restart(self) -> None:
        self.start = self.base = self.present = self.end
        self.columns, self.newest, self.ahead, self.shift = {}, np.zeros(0), np.zeros(0), 0.0

    def trim(self, room: int = 0, names: tuple[str, ...] = ()) -> None:
        """Drop what is too old, and leave room for more. Moving down keeps reads contiguous."""
        self.ahead, self.newest = self.ahead[len(self.newest) :], np.zeros(0)
        first = self.oldest
        for name in names or tuple(self.columns):
            column = np.empty(self.end - first + room, dtype=_KINDS.get(name, float))
            if name in self.columns:
                column[: self.end - first] = self.read(name, first, self.end)
            self.columns[name] = column
        self.base = first

    def _store(self, new: dict[str, Floats], levels: Floats) -> None:
        count = len(levels)
        if self.end + count - self.base > len(self.columns.get("residual", ())):
            self.trim(count + min(self.end - self.start, self.length) // 4, (*new, "residual"))
        for name, column in new.items():
            self.read(name, self.end, self.end + count)[:] = column
        self.ahead, self.newest = self.ahead[len(self.newest) :], levels
        self.end += count
        self._renew(self.end - count)

    def _renew(self, first: int) -> None:
        """From the levels, so that not even the rounding depends on how early they came."""
        since = len(self.newest) - (self.end - first)
        residual, pulses = self.residual(first, self.end), self.ahead[since : len(self.newest)]
        residual[:] = self.newest[since:] - self.shift
        residual[: len(pulses)] -= pulses
