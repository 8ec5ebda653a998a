"""Events and incidents, read from Kafka, that the MQTT broker has not confirmed yet."""

import itertools
import threading
from collections.abc import Collection, Sequence
from typing import NamedTuple

Place = tuple[str, int]  # a topic and one of its partitions


class _Entry(NamedTuple):
    partition: Place
    offset: int
    sensor: str | None  # None for an incident
    body: str


class Outbox:
    """The service's publisher empties it, on its own thread, as it would the service's store."""

    def __init__(self, identity: str) -> None:
        self.identity = identity
        self._lock = threading.Lock()
        self._numbers = itertools.count(1)
        self._entries: dict[int, _Entry] = {}
        self._read: dict[Place, int] = {}  # for each partition, the offset after the last read

    @property
    def outbox_depth(self) -> int:
        return len(self._entries)

    def add(self, partition: Place, offset: int, sensor: str | None, body: str) -> None:
        with self._lock:
            self._entries[next(self._numbers)] = _Entry(partition, offset, sensor, body)
            self._read[partition] = offset + 1

    def skip(self, partition: Place, offset: int) -> None:
        with self._lock:
            self._read[partition] = offset + 1

    def forget(self, partitions: Collection[Place]) -> None:
        """These are no longer ours; their next owner starts from what was committed."""
        with self._lock:
            entries = self._entries.items()
            self._entries = {n: entry for n, entry in entries if entry.partition not in partitions}
            self._read = {p: offset for p, offset in self._read.items() if p not in partitions}

    def committable(self) -> dict[Place, int]:
        """For each partition, the offset before which the broker has confirmed everything."""
        with self._lock:
            offsets = dict(self._read)
            for partition, offset, *_ in self._entries.values():
                offsets[partition] = min(offsets[partition], offset)
            return offsets

    def unpublished(self, after_seq: int, most: int) -> list[tuple[int, str | None, str]]:
        with self._lock:
            later = ((n, e.sensor, e.body) for n, e in self._entries.items() if n > after_seq)
            return list(itertools.islice(later, most))

    def mark_published(self, numbers: Sequence[int]) -> None:
        with self._lock:
            for number in numbers:
                self._entries.pop(number, None)
