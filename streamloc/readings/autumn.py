"""Local times in the hour that autumn repeats."""

import math
from collections import deque

# With this weight, a step back of up to a quarter of the hour is a late sample, not a new pass.
_BACKWARDS = 3.0
_SLACK = 60.0  # seconds by which a stamp may be off the expected one, or off our clock


class RepeatedHour:
    """Tells which pass a stamp belongs to: the one in which it carries on a run of samples.

    A file is one run. A live input may send a backlog between new samples, so it keeps more.
    """

    def __init__(self, period: float = 0.0, runs: int = 1) -> None:
        self._period = period
        self._expected: deque[float] = deque(maxlen=runs)  # next, in each run; the latest first

    def note(self, seconds: float) -> None:
        """Call it with every sample's time."""
        for expected in self._expected:
            if abs(seconds - expected) <= _SLACK:
                self._expected.remove(expected)
                break
        self._expected.appendleft(seconds + self._period)

    def choose(self, first: float, second: float, received: float | None = None) -> float:
        """One of a stamp's two meanings. A live sample may also start a run at its arrival."""

        def misfit(seconds: float) -> float:
            steps = [seconds - expected for expected in self._expected]
            misfits = [max(step, -_BACKWARDS * step) for step in steps]
            if received is not None and seconds <= received + _SLACK:
                misfits.append(abs(received - seconds) + _SLACK)
            return min(misfits, default=math.inf)

        return min(first, second, key=misfit)
