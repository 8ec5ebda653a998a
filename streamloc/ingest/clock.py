"""Times for samples that come with none, or with too coarse a one."""

import math

_LONGEST_HOLD = 1.0  # seconds
_GAINING = 1.25  # a backlog comes at least this much faster than it was measured
_SLEW = 0.98  # of a step, while our times are ahead of the wall clock
_OPEN_SECONDS = 8  # a backlog may come between the samples of one second


class ArrivalClock:
    """Dates samples by their arrival, except that a burst keeps the sensor's own spacing.

    A burst is what queued up during a stall, so it carries on from the last sample before it.
    Its length cannot be waited for: a broker sends the rest only once we acknowledge the start.
    """

    def __init__(self, rate: float, last_time: float | None, now: float) -> None:
        self._period = self._step = 1 / rate
        self._last = last_time if last_time is not None and last_time < now + 86400 else None
        self._arrival = self._burst_start = now if self._last is None else min(self._last, now)
        self._burst_span = 0.0

    def in_burst(self, count: int, gap: float) -> bool:
        """Whether `count` samples came too soon, `gap` seconds after the ones before."""
        return gap < count * self._period / 2

    def doubtful_until(self, count: int, received: float) -> float:
        """Late samples end a gap or start a backlog. By this time, a backlog will have shown."""
        if self._last is None or self.in_burst(count, received - self._arrival):
            return -math.inf
        late = received - self._last > (count + 0.5) * self._period
        return received + min(self._period / 2, _LONGEST_HOLD) if late else -math.inf

    def date(self, count: int, received: float, followed: bool) -> list[float]:
        """Times for the `count` samples of a message; `followed` if another came hard behind."""
        period, gap = self._period, received - self._arrival
        on_time = received - (count - 1) * period
        if self._last is None or gap < -1:  # the first, or the wall clock was set back
            start = on_time
            self._burst_start, self._burst_span, self._step = received, 0.0, period
        elif self.in_burst(count, gap):
            start = self._last + self._step
        else:
            gaining = self._burst_span > _GAINING * (received - self._burst_start)
            # If we are behind and not catching up, the samples in between were lost.
            last = self._last if gaining else max(self._last, self._arrival)
            ahead = last > self._arrival + period and not gaining
            self._step = _SLEW * period if ahead else period
            self._burst_start, self._burst_span = received, 0.0
            if followed:
                start = last + self._step
            else:
                due = min(on_time, last + period) if gaining else on_time
                start = max(due, last + _SLEW * min(gap / count, period))
        times = [start + index * self._step for index in range(count)]
        self._last, self._arrival = times[-1], received
        self._burst_span += count * period
        return times


class WholeSeconds:
    """Spreads the samples of a sender that is faster than 1 Hz but stamps whole seconds."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self.possible = rate > 1  # until a stamp with a fraction is seen
        self._counts: dict[float, int] = {}  # samples so far in each of the latest seconds
        self._latest = math.nan

    def spread(self, stamp: float) -> float:
        if stamp % 1:
            self.possible = False
            return stamp
        count = self._counts.pop(stamp, 0)
        if count * self._period >= 1 and stamp != self._latest:
            count = 0  # the second is being sent again, so it gets the same times again
        self._counts[stamp], self._latest = count + 1, stamp
        if len(self._counts) > _OPEN_SECONDS:
            del self._counts[next(iter(self._counts))]
        return stamp + count * self._period if count * self._period < 1 else stamp
