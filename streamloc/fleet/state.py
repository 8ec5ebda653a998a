"""One sensor's state in the engine's store: an occasional snapshot, and the samples since.

    head                     rewritten for every record; holds the newest samples
    snapshot/<n>             in pieces, since each value is one message of the changelog
    samples/<bank>/<n>       pages; one bank follows the snapshot, the other led up to it

Which keys a record writes depends only on the records before it. So a worker that takes over
overwrites whatever a dying one had sent to the changelog and not committed.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

from streamloc.fleet.records import MOST_BYTES, SampleRecord
from streamloc.service.records import RECORD
from streamloc.service.repeats import Report

FORMAT = 2

# Starts every value. Without it, the engine takes some first bytes for a time of expiry.
_MARK = struct.pack("<2sH", b"SL", FORMAT)
_MARK_1 = struct.pack("<2sH", b"SL", 1)
_HEAD = struct.Struct("<4sqq8sI?IIIIII")
_REPORTS = struct.Struct("<I")  # the length of their JSON, which the tail follows
_REPORTS_1 = struct.Struct("<4d")  # only the last four peak times, or NaN
_PAGE_BYTES = 64 * RECORD.size
_LEAST_BETWEEN_SNAPSHOTS = 2048 * RECORD.size


class Store(Protocol):
    """The part of the engine's store that belongs to one key."""

    def get_bytes(self, key: str) -> bytes | None: ...

    def set_bytes(self, key: str, value: bytes) -> None: ...


@dataclass(slots=True)
class Head:
    offset: int = -1  # of the last record applied
    stamp: int = -1  # the latest Kafka timestamp among those applied
    batch: bytes = bytes(8)
    part: int = 0
    bank: bool = False
    snapshot_bytes: int = 0
    pages: int = 0
    paged_bytes: int = 0
    older_pages: int = 0
    checksum: int = 0  # of the snapshot and the pages since
    pushed: int = 0  # bytes of `tail` that the detector has had
    reports: tuple[Report, ...] = ()  # the events since the snapshot
    tail: bytes = b""
    is_from_format_1: bool = False  # so that `reports` may lack some

    @classmethod
    def unpack(cls, data: bytes) -> Self | None:
        """None for a later format."""
        try:
            mark, *fields = _HEAD.unpack_from(data)
            if mark == _MARK_1:
                peaks = _REPORTS_1.unpack_from(data, _HEAD.size)
                reports = [(f"{peak}", "release", peak) for peak in peaks if not math.isnan(peak)]
                tail = data[_HEAD.size + _REPORTS_1.size :]
            else:
                start = _HEAD.size + _REPORTS.size
                end = start + _REPORTS.unpack_from(data, _HEAD.size)[0]
                reports, tail = json.loads(data[start:end]), data[end:]
        except (struct.error, ValueError):
            return None
        if mark not in (_MARK, _MARK_1) or len(tail) % RECORD.size:
            return None
        fields += [tuple(Report(*report) for report in reports), tail, mark == _MARK_1]
        return cls(*fields)

    def pack(self) -> bytes:
        place = self.offset, self.stamp, self.batch, self.part
        sizes = self.snapshot_bytes, self.pages, self.paged_bytes, self.older_pages
        fixed = _HEAD.pack(_MARK, *place, self.bank, *sizes, self.checksum, self.pushed)
        reports = json.dumps(self.reports).encode()
        return fixed + _REPORTS.pack(len(reports)) + reports + self.tail

    def has_applied(self, record: SampleRecord, offset: int, stamp: int) -> bool:
        # A low offset with a new timestamp is from a topic that was deleted and made again.
        from_kafka = offset <= self.offset and stamp <= self.stamp
        return from_kafka or (record.batch == self.batch and record.part <= self.part)

    def add(self, record: SampleRecord, offset: int, stamp: int) -> None:
        self.offset, self.stamp = offset, max(stamp, self.stamp)
        self.batch, self.part = record.batch, record.part
        self.tail += record.rows

    @property
    def wants_snapshot(self) -> bool:
        """Once the samples weigh as much as a snapshot, so snapshots at most double the writing."""
        since = self.paged_bytes + self.pushed
        return since >= max(self.snapshot_bytes, _LEAST_BETWEEN_SNAPSHOTS)


def write_page(store: Store, head: Head, *, even_if_short: bool = False) -> None:
    """Move the pushed samples out of the head."""
    if head.pushed >= (1 if even_if_short else _PAGE_BYTES):
        page, head.tail, head.pushed = head.tail[: head.pushed], head.tail[head.pushed :], 0
        store.set_bytes(f"samples/{head.bank:d}/{head.pages}", _MARK + page)
        head.pages, head.paged_bytes = head.pages + 1, head.paged_bytes + len(page)
        head.checksum = zlib.crc32(page, head.checksum)


def write_snapshot(store: Store, head: Head, snapshot: bytes) -> None:
    write_page(store, head, even_if_short=True)
    write_pieces(store, snapshot)
    head.snapshot_bytes, head.checksum = len(snapshot), zlib.crc32(snapshot)
    head.reports, head.is_from_format_1 = (), False
    head.bank, head.older_pages, head.pages, head.paged_bytes = not head.bank, head.pages, 0, 0


def read_snapshot(store: Store, head: Head) -> tuple[bytes | None, bytes]:
    """The snapshot, or None if the pieces do not belong together, and what was pushed since."""
    snapshot, pages = read_pieces(store, head.snapshot_bytes), _pages(store, head.bank, head.pages)
    is_whole = zlib.crc32(pages, zlib.crc32(snapshot)) == head.checksum
    return snapshot if is_whole else None, pages + head.tail[: head.pushed]


def write_pieces(store: Store, snapshot: bytes) -> None:
    for number, start in enumerate(range(0, len(snapshot), MOST_BYTES)):
        store.set_bytes(f"snapshot/{number}", _MARK + snapshot[start : start + MOST_BYTES])


def read_pieces(store: Store, size: int) -> bytes:
    return _join(store, "snapshot", math.ceil(size / MOST_BYTES))


def read_history(store: Store, head: Head) -> Iterator[bytes]:
    """Every pushed sample that is kept, in blocks, newest first."""
    yield _pages(store, head.bank, head.pages) + head.tail[: head.pushed]
    yield _pages(store, not head.bank, head.older_pages)


def _pages(store: Store, bank: bool, count: int) -> bytes:
    return _join(store, f"samples/{bank:d}", count)


def _join(store: Store, name: str, count: int) -> bytes:
    marks = _MARK, _MARK_1
    values = (store.get_bytes(f"{name}/{number}") for number in range(count))
    return b"".join(
        value[len(_MARK) :] for value in values if value and value[: len(_MARK)] in marks
    )
