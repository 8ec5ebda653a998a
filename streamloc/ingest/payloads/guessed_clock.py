"""Whether numbers that were taken for seconds, without being told to, behave like them."""

from collections import deque
from itertools import pairwise

from streamloc.ingest.payloads.fields import Malformed

_LEAP = 100  # periods; milliseconds leap by 1,000, and no sender skips that many at every step
_LEAPS = 3  # at the least, with no other move among those remembered
_EVEN = 1.2
_STEPS_BACK = 3  # among the remembered moves; a restart or a resend makes one
_REMEMBERED = 12
_STEADY_SAMPLES = 64  # that must keep the configured pace before a doubted clock is believed
_STEADY = 0.1

TOO_FAST = (
    "the time runs too fast for seconds, as millis() does. Set time = 'arrival', or time_unit"
)
NO_CLOCK = (
    "the first of a line's two fields is taken for seconds, and is no clock. If it is the signal, "
    "set value = 1; if the line is one number, decimal = ','; else time = 'arrival'"
)


class GuessedClock:
    """`millis(),EC` and `EC,temperature` look like `t,value` until a few lines have come."""

    def __init__(self, period: float) -> None:
        self._period = period
        self._moves: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)  # stamp and arrival
        self._rising: deque[float] = deque(maxlen=_STEADY_SAMPLES)
        self._doubt: str | None = None

    def check(self, stamp: float, received: float, *, is_bare_field: bool) -> None:
        """Raises Malformed while the stamps are in doubt."""
        if self._rising and stamp < self._rising[-1]:
            self._rising.clear()
        self._rising.append(stamp)
        if self._keeps_pace():
            self._moves.clear()
            self._doubt = None
        elif not self._moves or stamp != self._moves[-1][0]:
            self._moves.append((stamp, received))
        if self._leaps():
            self._doubt = TOO_FAST
        elif is_bare_field and self._wanders():
            self._doubt = NO_CLOCK
        if self._doubt:
            raise Malformed("not_a_clock", self._doubt)

    def _keeps_pace(self) -> bool:
        steps, span = len(self._rising) - 1, self._rising[-1] - self._rising[0]
        is_long = len(self._rising) == _STEADY_SAMPLES
        return is_long and abs(span / (steps * self._period) - 1) < _STEADY

    def _leaps(self) -> bool:
        """Against the wall clock too, as a sender that reports only changes takes long steps."""
        if len(self._moves) <= _LEAPS:
            return False
        steps = []
        for (before, then), (after, now) in pairwise(self._moves):
            if after - before <= _LEAP * max(self._period, now - then):
                return False
            steps.append(after - before)
        latest = steps[-_LEAPS:]
        return max(latest) < _EVEN * min(latest)  # as samples that come out of order are not

    def _wanders(self) -> bool:
        return sum(after[0] < before[0] for before, after in pairwise(self._moves)) >= _STEPS_BACK
