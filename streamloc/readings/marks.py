"""Numbers that loggers write for "no reading"."""

import math
from collections.abc import Iterable

import numpy as np

from streamloc.samples import Floats

_USUAL = [
    *(sign * nines for sign in (1, -1) for nines in (9999, 99999, 999999, 9999.9, 9999.99, 7999)),
    *(-999, -999.9, -999.99, -6999, -888.88, -32768),
]
_HUGE = 1e30  # such as the largest float32
_NEAR = 0.2  # as a share of the mark


def _also_as_float32(numbers: Iterable[float]) -> frozenset[float]:
    """A Modbus register holds -999.9 as -999.9000244."""
    exact = [float(number) for number in numbers if abs(number) < _HUGE]
    return frozenset(exact + np.array(exact, np.float32).tolist())


_USUAL_MARKS = _also_as_float32(_USUAL)


class Marks:
    """Blanks the marks in one series, before any scaling.

    A `stated` mark is always one. 9999 and its like are readings where the reading before lies
    near. Nothing later counts, so a live series and its recording are judged alike.
    """

    def __init__(self, stated: Iterable[float] = ()) -> None:
        self._stated = _also_as_float32(stated)
        self._suspects = self._stated | _USUAL_MARKS if self._stated else _USUAL_MARKS
        self._before = math.nan

    def blank(self, number: float) -> float:
        """The number, or NaN where it is no reading."""
        if not -_HUGE < number < _HUGE:
            return math.nan
        if number not in self._suspects:
            self._before = number
            return number
        is_near = abs(number - self._before) < _NEAR * abs(number)
        return number if is_near and number not in self._stated else math.nan

    def blank_all(self, numbers: Floats) -> Floats:
        """The same as `blank` on each in turn, which is spared the plain runs."""
        numbers = np.where(np.abs(numbers) < _HUGE, numbers, np.nan)
        rows = np.flatnonzero(~np.isnan(numbers))
        suspect = np.isin(numbers[rows], list(self._suspects))
        ends_a_run = np.append(suspect[1:], True)
        telling = rows[suspect | ends_a_run]
        numbers[telling] = [self.blank(number) for number in numbers[telling].tolist()]
        return numbers
