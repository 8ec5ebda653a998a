"""A recording, from its path to samples in the order of time."""

import errno
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

import numpy as np

from streamloc.errors import InputError
from streamloc.recordings.cadence import (
    MOST_BY_HAND,
    Cadence,
    counted_from_first,
    measure_cadence,
    rate_by_hand,
    spread_over_ticks,
)
from streamloc.recordings.options import RecordingOptions
from streamloc.recordings.source import STANDARD_INPUT, open_sheet
from streamloc.recordings.spool import Spool, scratch_file
from streamloc.recordings.table import Table
from streamloc.recordings.times import NumberTimes, StampTimes, clock_period
from streamloc.recordings.zones import in_utc, parse_zone, stated_zone, unwrapped
from streamloc.samples import Samples


@dataclass(frozen=True, slots=True, kw_only=True)
class Recording:
    name: str  # for messages
    rate: float  # Hz
    column: str  # the name of the value column, or its number
    count: int  # of samples, missing values included
    zone: tzinfo | None  # in which the file's local times were read
    notes: tuple[str, ...]  # what was assumed or skipped, as sentences
    # Every sample, in the file's order unless that is newest first. Can be called again.
    chunks: Callable[[], Iterator[Samples]] = field(repr=False)


@contextmanager
def open_recording(
    path: str | Path, options: RecordingOptions | None = None
) -> Iterator[Recording]:
    """Read a recording; "-" is standard input.

    The whole file is parsed here, to a scratch file, so any `InputError` comes before a sample.
    """
    name = "standard input" if str(path) == STANDARD_INPUT else str(path)
    with ExitStack() as stack:
        try:
            recording = _read(Path(path), name, options or RecordingOptions(), stack)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            mend = "Set TMPDIR to a folder with room." if is_full else "Check the file and TMPDIR."
            raise InputError(f"{name}: cannot be read ({error.strerror}). {mend}") from error
        yield recording


def _read(path: Path, name: str, options: RecordingOptions, stack: ExitStack) -> Recording:
    notes: list[str] = []
    given_zone = None if options.timezone is None else parse_zone(options.timezone)
    spool = Spool(stack.enter_context(scratch_file()), options.flow_column is not None)
    with open_sheet(path, options, notes) as sheet:
        table = Table(sheet, options, notes)
        for samples in table.read():
            spool.append(samples)
    cadence = measure_cadence(spool.chunks())
    rate = options.rate or cadence.rate
    if rate is None:
        raise InputError(
            f"the time in column {table.time_columns[0].label} hardly moves, so it gives no rate. "
            "Use a longer recording, name other times with --time-column, or give --rate."
        )
    if cadence.steps_back > max(20, 0.4 * spool.count):
        raise InputError(
            f"the times in column {table.time_columns[0].label} are in no order. "
            "Sort the rows by time, or name other times with --time-column."
        )
    zone = _zone(table, given_zone, cadence, notes)

    def on_one_clock() -> Iterator[Samples]:
        chunks = spool.chunks(backwards=cadence.newest_first)
        if period := clock_period(table.times):
            return unwrapped(chunks, period)
        return in_utc(chunks, zone) if zone else chunks

    def chunks() -> Iterator[Samples]:
        if cadence.rate is None:
            return counted_from_first(on_one_clock(), rate)
        if cadence.coarse_tick:
            return spread_over_ticks(on_one_clock(), cadence.coarse_tick, rate)
        return on_one_clock()

    notes += _cadence_notes(cadence, rate)
    finer = None
    if options.rate is None and spool.count <= MOST_BY_HAND:
        finer = rate_by_hand(np.concatenate([chunk.times for chunk in chunks()]), rate)
    if finer:
        notes.append("The steps are uneven, so the rate is that of the shortest.")
    if cadence.steps_back and (left := measure_cadence(on_one_clock()).steps_back):
        notes.append(f"Places where the time steps back: {left:,}.")
    column = table.value.name or str(table.value.index + 1)
    return Recording(
        name=name,
        rate=finer or rate,
        column=column,
        count=spool.count,
        zone=zone,
        notes=tuple(notes),
        chunks=chunks,
    )


def _zone(table: Table, given: tzinfo | None, cadence: Cadence, notes: list[str]) -> tzinfo | None:
    """The zone of the file's clock, where its times are local ones."""
    times = table.times
    is_local = (isinstance(times, NumberTimes) and times.unit == "excel") or (
        isinstance(times, StampTimes) and times.dated and times.shape.zone_seconds is None
    )
    if not is_local:
        if given:
            notes.append("--timezone is not used, because the times are not local dates.")
        return None
    zone = given or stated_zone(table.time_columns, table.layout.preamble)
    if zone is None:
        notes.append("The times state no zone and are read as UTC; see --timezone.")
    elif given is None:
        notes.append(f"Times are in {zone}, as the file states.")
    if cadence.hour_jumps and (zone is None or zone.utcoffset(None) is not None):
        notes.append(
            "The clock jumps by an hour, as at a change of daylight saving time. "
            "If it was one, give the zone's name, as in --timezone Europe/Berlin."
        )
    return zone


def _cadence_notes(cadence: Cadence, rate: float) -> Iterator[str]:
    if cadence.newest_first:
        yield "The newest row comes first, so the file is read backwards."
    if cadence.coarse_tick:
        yield f"Samples that share a stamp are spread evenly over its {cadence.coarse_tick:g} s."
    if cadence.rate is None:
        yield "The times hardly move, so the rows are spaced by --rate from the first."
    if cadence.irregular_share > 0.05:
        yield f"About {cadence.irregular_share:.0%} of the samples come at another rate."
    if cadence.rate and not 0.9 < cadence.rate / rate < 1.1:
        yield f"--rate is {rate:g} Hz, but the file's times give {cadence.rate:g} Hz."
