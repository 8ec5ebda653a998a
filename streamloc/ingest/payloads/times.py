"""From one sensor's time fields to seconds."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from streamloc.dates import is_date
from streamloc.ingest.payloads.fields import Malformed, excerpt, read_number
from streamloc.ingest.payloads.guessed_clock import GuessedClock
from streamloc.ingest.settings import PayloadSettings
from streamloc.readings.autumn import RepeatedHour

_UNITS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_LATEST = 1e11  # seconds; the year 5138, and 1973 in milliseconds
_RUNS = 4  # of samples, that a sender may be working through at once


class FromArrival(float):
    """A time that was counted from the message's arrival, and is only as good as that."""


class Times:
    def __init__(self, settings: PayloadSettings, period: float, last_time: float | None) -> None:
        self._unit = settings.time_unit
        self._is_named = settings.time is not None
        self._zone = ZoneInfo(settings.timezone)
        self._guessed = GuessedClock(period)
        self._repeated_hour = RepeatedHour(period, _RUNS)
        if last_time is not None:
            self._repeated_hour.note(last_time)

    def read(
        self, field: Any, received: float, *, in_line: bool = False, of_batch: bool = False
    ) -> float:
        """From a count in `time_unit` (by default, judged by its size) or an ISO 8601 date.

        One stamp `of_batch` stands for many samples, so its steps say nothing of its unit.
        """
        if type(field) is FromArrival:
            return field
        try:
            count = read_number(field)
        except Malformed:
            return self._read_date(field, received)
        unit = self._unit or _unit_by_size(count)
        # Whole nanoseconds have more digits than a float, so they are divided first.
        seconds: float = (field if type(field) is int else count) / _UNITS_A_SECOND[unit]
        if not -_LATEST < seconds < _LATEST:
            raise Malformed("bad_time", f"{excerpt(field)} is not a time")
        if self._unit is None and not (of_batch or is_date(seconds)):
            self._guessed.check(seconds, received, is_bare_field=in_line and not self._is_named)
        return seconds

    def _read_date(self, field: Any, received: float) -> float:
        try:
            date = datetime.fromisoformat(field.strip().upper())
            if date.tzinfo is not None:
                return date.timestamp()
            first, second = (date.replace(tzinfo=self._zone, fold=n).timestamp() for n in (0, 1))
        except (AttributeError, ValueError, OverflowError):
            raise Malformed(
                "bad_time", f"{excerpt(field)} is neither Unix time nor an ISO 8601 date"
            ) from None
        seconds = first if first == second else self._repeated_hour.choose(first, second, received)
        self._repeated_hour.note(seconds)
        return seconds


def _unit_by_size(count: float) -> str:
    return "s" if count < 1e11 else "ms" if count < 1e14 else "us" if count < 1e17 else "ns"
