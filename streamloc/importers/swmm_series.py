"""The dry-weather part of a SWMM model's inflow time series."""

import re
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from streamloc.errors import InputError
from streamloc.importers.inp import InpFile, Row
from streamloc.samples import Floats
from streamloc.tomlfile import read_text

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATE = re.compile(r"(\w+)[/-](\d+)[/-](\d+)")
_STEP = 1 / 12  # h, at which a series is sampled
_MOST_HOURS = 24 * 366
_DAYS_TO_OUTVOTE = 3  # with this many, the median day leaves a storm out
_NEARLY_A_DAY = 20.0  # h
_DAILY_PEAK = 4.5  # times the usual flow: Harmon's peaking factor at its greatest
_LEVEL_PEAK = 1.5  # the same for a series too short to show a daily course
_NIGHT_FLOW = 0.1  # of the usual flow; a storm's runoff begins and ends below this


def dry_weather_day(inp: InpFile, name: str) -> tuple[Floats, bool] | None:
    """A series' flow in each hour of a dry day, and whether it is a storm's base flow only.

    None where it is kept in a file that is absent.
    """
    rows = _rows_of(inp, name)
    if rows is None:
        return None
    hours, flows = np.array(list(_points(inp, rows))).reshape(-1, 2).T
    if not len(hours):
        return None
    span = min(hours[-1] - hours[0], _MOST_HOURS)
    count = max(round(span / _STEP), 12)
    times = hours[0] + (np.arange(count) + 0.5) * span / count
    sampled, hour_of_day = np.interp(times, hours, flows), times.astype(int) % 24
    if span >= 24 * _DAYS_TO_OUTVOTE:
        day = np.array([np.median(sampled[hour_of_day == hour]) for hour in range(24)])
        return day, not day.any()
    size = np.abs(sampled)
    usual, low = np.median(size), np.quantile(size, 0.1)
    if span < _NEARLY_A_DAY:
        dry = size.max() <= _LEVEL_PEAK * low
    else:
        flowing = min(low, max(size[0], size[-1])) >= _NIGHT_FLOW * usual
        dry = flowing and size.max() <= _DAILY_PEAK * usual
    if not dry:
        return np.full(24, flows[np.abs(flows).argmin()]), True
    if span < _NEARLY_A_DAY:
        return np.full(24, np.median(sampled)), False
    known = np.unique(hour_of_day)
    means = [sampled[hour_of_day == hour].mean() for hour in known]
    return np.interp(np.arange(24), known, means, period=24), False


def _rows_of(inp: InpFile, name: str) -> list[Row] | None:
    """The series' rows, without its name."""
    rows = [Row(r.line, r.words[1:]) for r in inp.rows("TIMESERIES") if r.word(0) == name.upper()]
    if not rows or rows[0].word(0) != "FILE":
        return rows
    # Models travel between computers, so only the file's own name is looked for.
    beside = inp.path.parent / re.split(r"[\\/]", rows[0].words[-1])[-1]
    if not beside.is_file():
        return None
    lines = (line.partition(";")[0].split() for line in read_text(beside).splitlines())
    return [Row(rows[0].line, words) for words in lines if words]


def _points(inp: InpFile, rows: list[Row]) -> Iterator[tuple[float, float]]:
    """Hours since some midnight, and values. Without a date, time counts from the run's start."""
    start = next((row for row in inp.rows("OPTION") if row.word(0) == "START_TIME"), None)
    origin = 0.0
    for row in [start, *rows] if start else rows:
        words = iter(row.words)
        try:
            if row is start:
                origin = _hours(row.word(1))
                continue
            for word in words:
                if date := _DATE.fullmatch(word.upper()):
                    month = _MONTHS.index(date[1]) + 1 if date[1] in _MONTHS else int(date[1])
                    origin = 24.0 * datetime(int(date[3]), month, int(date[2])).toordinal()
                    word = next(words)
                point = origin + _hours(word), float(next(words))
                if not np.isfinite(point).all():
                    raise ValueError
                yield point
        except (ValueError, OverflowError, StopIteration):
            raise InputError(
                f"{inp.path}: line {row.line}: cannot read '{' '.join(row.words)[:60]}'. Write "
                "an optional date, a time and a value, such as 06/29/2021 14:30 12.5."
            ) from None


def _hours(time: str) -> float:
    return sum(float(part) / 60.0**place for place, part in enumerate(time.split(":")[:3]))
