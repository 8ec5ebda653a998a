"""From the clock on the wall to a clock that runs evenly. Chunks come oldest first."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from streamloc.errors import InputError
from streamloc.readings.autumn import RepeatedHour
from streamloc.recordings import words
from streamloc.recordings.layout import Column
from streamloc.samples import Samples

_OFFSET = r"([+-]) ?(\d\d?)(?::?(\d\d))?"
_QUARTER_HOUR = 900  # every change of offset falls on one
_1970 = datetime(1970, 1, 1)


def parse_zone(text: str) -> tzinfo:
    folded = words.fold(text).replace("−", "-")
    try:
        if offset := re.fullmatch(rf"(?:utc|gmt)? ?{_OFFSET}", folded):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo("UTC" if folded in ("utc", "gmt", "z") else text)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"time zone '{text}' is not known. Give --timezone a name such as Europe/Berlin, "
            "or an offset such as +01:00."
        ) from error


def stated_zone(time: Sequence[Column], preamble: list[str]) -> tzinfo | None:
    """The zone in the time column's name, or on a "Time zone" line above the table."""
    lines = [line for line in map(words.fold, preamble) if re.match(r"\W*time ?zone", line)]
    for text in [*(column.words for column in time), *lines[-1:]]:
        if offset := re.search(rf"(?:utc|gmt) ?{_OFFSET}", text):
            return parse_zone(offset[0])
        for word in re.findall(r"[a-z]{3,}", text):
            if word in words.ZONE_HOURS and word != "west":
                return timezone(timedelta(hours=words.ZONE_HOURS[word]))
    return None


def in_utc(chunks: Iterable[Samples], zone: tzinfo) -> Iterator[Samples]:
    """In the hour that autumn repeats, the second pass starts where the times step back."""
    hour = RepeatedHour()
    for chunk in chunks:
        quarters, index = np.unique(chunk.times // _QUARTER_HOUR, return_inverse=True)
        first, second = (
            np.array([_offset(zone, q * _QUARTER_HOUR, fold) for q in quarters])[index]
            for fold in (0, 1)
        )
        times = chunk.times - first
        for row in np.flatnonzero(first > second).tolist():
            if row:
                hour.note(times[row - 1])
            times[row] = hour.choose(times[row], chunk.times[row] - second[row])
        hour.note(times[-1])
        yield chunk._replace(times=times)


def _offset(zone: tzinfo, seconds: float, fold: int) -> float:
    local = _1970 + timedelta(seconds=min(max(seconds, -3e9), 2e11))
    return (zone.utcoffset(local.replace(fold=fold)) or timedelta()).total_seconds()


def unwrapped(chunks: Iterable[Samples], period: float) -> Iterator[Samples]:
    """Count on where a clock without a date passes midnight."""
    last, turns = None, 0
    for chunk in chunks:
        steps = np.diff(chunk.times, prepend=chunk.times[0] if last is None else last)
        # A step of nearly a whole turn forwards is a late sample from before midnight.
        count = turns + np.cumsum((steps < -period / 2).astype(int) - (steps > 0.99 * period))
        last, turns = chunk.times[-1], int(count[-1])
        yield chunk._replace(times=chunk.times + period * count)
