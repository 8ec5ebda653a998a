"""The hours and weekdays on which an offender tends to release, which is when to sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from scipy.special import bdtrc

from streamloc.dates import is_date
from streamloc.search.spans import Span

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_QUARTER = 900.0  # s; zones change their offset on a quarter hour
_MOST = 0.8  # of the releases lie in the usual hours
_BY_CHANCE = 0.05  # how often releases at random times may be taken for a habit


@dataclass(frozen=True, slots=True)
class Habits:
    """Counts by the local time of release, from midnight and from Monday."""

    timezone: str
    hours: tuple[int, ...]
    weekdays: tuple[int, ...]
    watched_hours: tuple[float, ...]  # for each hour of the day, the hours in which a sensor looked
    watched_weekdays: tuple[float, ...]
    usual_hours: tuple[int, int] | None  # from and until, if that is more than chance

    def in_words(self) -> str:
        total = sum(self.hours)
        if total == 1:
            day, hour = WEEKDAYS[self.weekdays.index(1)], self.hours.index(1)
            return f"One release ({day}, after {hour:02}:00 {self.timezone}) shows no habit yet."
        by_hour = ", ".join(f"{h:02}:00{_times(n)}" for h, n in enumerate(self.hours) if n)
        when = f"By the hour of release ({self.timezone}): {by_hour}."
        if self.usual_hours:
            start, end = self.usual_hours
            inside = sum(np.roll(self.hours, -start)[: (end - start) % 24])
            when = (
                f"{inside} of {total} releases began between {start:02}:00 and {end:02}:00 "
                f"({self.timezone}): sample from then on."
            )
        else:
            when += " That shows no habit beyond the hours that were watched."
        days = list(zip(WEEKDAYS, self.weekdays, self.watched_weekdays, strict=True))
        lists = {
            "Days": [f"{day}{_times(count)}" for day, count, _ in days if count],
            "None on": [day for day, count, watched in days if not count and watched],
            "Not watched": [day for day, count, watched in days if not count and not watched],
        }
        return " ".join(
            [when, *(f"{key}: {', '.join(each)}." for key, each in lists.items() if each)]
        )


def habits_of(times: Sequence[float], watched: Sequence[Span], timezone: str) -> Habits | None:
    """None if the times are no dates."""
    if not times or not all(map(is_date, times)):
        return None
    zone = ZoneInfo(timezone)
    counts, looked = np.zeros((7, 24), dtype=int), np.zeros((7, 24))
    for time in times:
        counts[_slot(time, zone)] += 1
    for span in (span for span in watched if is_date(span.start) and is_date(span.end)):
        for quarter in range(int(span.start // _QUARTER), math.ceil(span.end / _QUARTER)):
            part = Span(quarter * _QUARTER, (quarter + 1) * _QUARTER)
            looked[_slot(part.start, zone)] += part.shared_with(span) / 3600
    hours = tuple(counts.sum(axis=0).tolist())
    watched_hours = tuple(looked.sum(axis=0).round(2).tolist())
    return Habits(
        timezone,
        hours,
        tuple(counts.sum(axis=1).tolist()),
        watched_hours,
        tuple(looked.sum(axis=1).round(2).tolist()),
        _usual_hours(hours, watched_hours),
    )


def _usual_hours(hours: Sequence[int], watched: Sequence[float]) -> tuple[int, int] | None:
    """The shortest run that holds most releases, unless the watching alone would explain it."""
    total = sum(hours)
    runs = ((start, length) for length in range(1, 24) for start in range(24))
    held = {(start, length): int(np.roll(hours, -start)[:length].sum()) for start, length in runs}
    enough = [run for run, count in held.items() if count >= _MOST * total]
    if not enough or not sum(watched):
        return None
    start, length = min(enough, key=lambda run: (run[1], -held[run]))
    share = min(np.roll(watched, -start)[:length].sum() / sum(watched), 1.0)
    # The run was picked for its releases: any one of them may begin it, and the rest must follow.
    chance = total * bdtrc(held[start, length] - 2, total - 1, share)
    return (start, (start + length) % 24) if chance < _BY_CHANCE else None


def _slot(time: float, zone: ZoneInfo) -> tuple[int, int]:
    local = datetime.fromtimestamp(time, zone)
    return local.weekday(), local.hour


def _times(count: int) -> str:
    return f" ×{count}" if count > 1 else ""
