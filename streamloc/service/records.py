"""Samples and waveforms as the store keeps them: rows of three little-endian doubles."""

import math
import struct
from collections.abc import Iterator

import numpy as np

from streamloc.event import Waveform
from streamloc.samples import Floats, Samples

RECORD = struct.Struct("<3d")  # time, value, flow
# No sample has a NaN time, so one can mark where the sensor fell silent.
FLUSH = RECORD.pack(math.nan, 0.0, 0.0)
LAST_FLUSH = RECORD.pack(math.nan, 1.0, 0.0)  # for so long that no more of a pulse is expected

Packed = bytes | bytearray


def count_of(records: Packed) -> int:
    return len(records) // RECORD.size


def pack(samples: Samples) -> bytes:
    rows = np.empty((len(samples.times), 3), "<f8")
    rows[:, 0], rows[:, 1] = samples.times, samples.values
    rows[:, 2] = np.nan if samples.flows is None else samples.flows
    return rows.tobytes()


def rows_of(records: Packed) -> Floats:
    return np.frombuffer(bytes(records), "<f8").reshape(-1, 3)


def samples_of(rows: Floats) -> Samples:
    """`rows` must hold no flush mark."""
    times, values, flows = rows.T.copy()
    return Samples(times, values, None if np.isnan(flows).all() else flows)


def steps_of(records: Packed) -> Iterator[Samples | bytes]:
    """Runs of samples, and the marks between them."""
    rows = rows_of(records)
    start = 0
    for end in [*np.flatnonzero(np.isnan(rows[:, 0])).tolist(), len(rows)]:
        if start < end:
            yield samples_of(rows[start:end])
        if end < len(rows):
            yield LAST_FLUSH if rows[end, 1] else FLUSH
        start = end + 1


def ends_in_a_mark(records: Packed) -> bool:
    return records.endswith((FLUSH, LAST_FLUSH))


def time_span(records: Packed) -> tuple[float, float] | tuple[None, None]:
    times = rows_of(records)[:, 0]
    times = times[~np.isnan(times)]
    return (float(times.min()), float(times.max())) if len(times) else (None, None)


def last_time(records: Packed) -> float | None:
    for start in range(len(records) - RECORD.size, -1, -RECORD.size):
        time: float = RECORD.unpack_from(records, start)[0]
        if not math.isnan(time):
            return time
    return None


def pack_waveform(waveform: Waveform) -> bytes:
    fit = np.full(len(waveform.times), np.nan) if waveform.fit is None else waveform.fit
    return np.column_stack((waveform.times, waveform.values, fit)).astype("<f8").tobytes()


def unpack_waveform(packed: bytes) -> Waveform:
    times, values, fit = rows_of(packed).T.copy()
    return Waveform(times, values, None if np.isnan(fit).all() else fit)
