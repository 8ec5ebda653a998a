"""The service's writes to its store. Each is one transaction, synced before it returns."""

import secrets
import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple, Self

from streamloc.files import write_atomically
from streamloc.ingest.receipts import RECEIPT_BYTES_KEPT
from streamloc.service import database, retention
from streamloc.service.records import Packed, count_of, time_span
from streamloc.service.results import LAST_EVENT, Results
from streamloc.service.site import Retention
from streamloc.service.space import RESERVE_BYTES, Space
from streamloc.service.transactions import StoreUnwritable

__all__ = ["Checkpoint", "Store", "StoreUnwritable"]

_STALE = f"position <= (SELECT max(position) FROM receipts) - {RECEIPT_BYTES_KEPT}"


class Checkpoint(NamedTuple):
    journal_seq: int = 0  # the snapshot has seen the sensor's journal up to here
    generation: int = 0  # rises whenever a detector could not carry on from the one before
    snapshot: bytes | None = b""  # empty for a new detector; None if it is damaged


class Store(Results):
    """Owns a state folder. Any thread may call it; others read through `StoreReader`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / database.FILE_NAME
        self._space = Space(folder)
        with ExitStack() as stack:
            stack.enter_context(database.locked(folder))
            super().__init__(stack.enter_context(closing(self._open())))
            self.identity = _identity(folder / "identity")
            self._resources = stack.pop_all()
        self.journal_seq: int = self._one(
            "SELECT max(ifnull((SELECT max(seq) FROM journal), 0),"
            " ifnull((SELECT max(journal_seq) FROM checkpoints), 0))"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._resources.close()

    def sensors(self) -> dict[str, int]:
        """The key of every sensor ever seen, by name."""
        return dict(self._all("SELECT name, key FROM sensors ORDER BY key"))

    def add_sensors(self, names: Iterable[str]) -> None:
        with self._transaction() as db:
            db.executemany("INSERT OR IGNORE INTO sensors (name) VALUES (?)", zip(names))

    def append(self, samples: Mapping[int, Packed], receipts: bytes = b"") -> None:
        """Journal each sensor's new samples, with the receipts of the messages they came in."""
        rows = [(seq, *row) for seq, row in enumerate(samples.items(), self.journal_seq + 1)]
        with self._transaction() as db:
            db.executemany("INSERT INTO journal VALUES (?, ?, ?)", rows)
            if receipts:
                db.execute(
                    "INSERT INTO receipts SELECT ifnull(max(position), 0) + ?, ? FROM receipts",
                    (len(receipts), receipts),
                )
        self.journal_seq += len(rows)

    def journal(self) -> dict[int, bytearray]:
        """Each sensor's samples after its checkpoint."""
        records: dict[int, bytearray] = defaultdict(bytearray)
        with self._guarded() as db:
            done = dict(db.execute("SELECT sensor, journal_seq FROM checkpoints"))
            for seq, sensor, samples in db.execute("SELECT * FROM journal ORDER BY seq"):
                if seq > done.get(sensor, 0):
                    records[sensor] += samples
        return dict(records)

    def receipts(self) -> bytes:
        rows = self._all(f"SELECT receipts FROM receipts WHERE NOT {_STALE} ORDER BY position")
        return b"".join(receipts for (receipts,) in rows)[-RECEIPT_BYTES_KEPT:]

    def checkpoint(self, sensor: int) -> Checkpoint | None:
        for seq, generation, crc, snapshot in self._all(
            "SELECT journal_seq, generation, crc, snapshot FROM checkpoints WHERE sensor = ?",
            sensor,
        ):
            return Checkpoint(seq, generation, snapshot if zlib.crc32(snapshot) == crc else None)
        return None

    def save_checkpoint(
        self, sensor: int, generation: int, snapshot: bytes, records: Packed, keep_samples: int
    ) -> None:
        """`snapshot` has seen all of the sensor's journal, `records`, which becomes history."""
        with self._transaction() as db:
            db.execute(
                f"INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?, {LAST_EVENT})",
                (sensor, self.journal_seq, generation, zlib.crc32(snapshot), snapshot),
            )
            if records:
                before = self._one("SELECT max(position) FROM history WHERE sensor = ?", sensor)
                position = (before or 0) + count_of(records)
                db.execute(
                    "INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)",
                    (sensor, position, *time_span(records), records),
                )
                db.execute(
                    "DELETE FROM history WHERE sensor = ? AND position <= ?",
                    (sensor, position - keep_samples),
                )

    def history(self, sensor: int) -> Iterator[bytes]:
        """Blocks of samples from before the checkpoint, newest first, read as they are needed."""
        position = 2**62
        while rows := self._all(
            "SELECT position, samples FROM history WHERE sensor = ? AND position < ?"
            " ORDER BY position DESC LIMIT 1",
            sensor,
            position,
        ):
            position, samples = rows[0]
            yield samples

    def prune(self, journal_seq: int, limits: Retention) -> None:
        """Drop the journal up to `journal_seq`, which checkpoints cover, and what is too old."""
        with self._transaction() as db:
            db.execute("DELETE FROM journal WHERE seq <= ?", (journal_seq,))
            db.execute(f"DELETE FROM receipts WHERE {_STALE}")
            retention.expire_events(db, time.time() - limits.events_days * 86400)
            retention.shrink_to(db, int(limits.max_megabytes * 2**20))
            self._space.keep_reserve()
            self._space.limit_growth(db)

    def make_room(self) -> None:
        """After a write has found the store full, give up the oldest history for what is newer."""
        self._space.spend_reserve()
        with suppress(StoreUnwritable), self._guarded() as db:
            db.execute("PRAGMA wal_checkpoint(RESTART)")
        with suppress(StoreUnwritable), self._transaction() as db:
            if self._space.limit_growth(db) < RESERVE_BYTES:
                retention.free_space(db, RESERVE_BYTES)

    def size(self) -> int:
        """Bytes on disk, with the write-ahead log."""
        total = 0
        for suffix in ("", "-wal"):
            with suppress(OSError):
                total += Path(f"{self.path}{suffix}").stat().st_size
        return total

    def _open(self) -> sqlite3.Connection:
        self._space.spend_reserve()
        db = database.open_for_writing(self.path)
        self._space.limit_growth(db)
        return db


def _identity(path: Path) -> str:
    """Names the MQTT sessions. It is a file of its own, so that it outlives a damaged store."""
    if not path.exists():
        write_atomically(path, secrets.token_hex(16) + "\n")
    return path.read_bytes().decode(errors="replace").strip()
