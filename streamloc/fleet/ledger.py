"""What a bridge must remember over a restart."""

import secrets
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from streamloc.errors import InputError
from streamloc.fleet.process import FleetFailed
from streamloc.ingest.receipts import RECEIPT_BYTES_KEPT
from streamloc.service.database import APPLICATION_ID, format_of, is_damage, locked
from streamloc.service.records import LAST_FLUSH, last_time

FORMAT = 1
_SCHEMA = f"""
    BEGIN IMMEDIATE;
    CREATE TABLE bridge (identity TEXT NOT NULL);
    CREATE TABLE sensors (
        name TEXT PRIMARY KEY, last_time REAL NOT NULL, flushed INTEGER NOT NULL) WITHOUT ROWID;
    CREATE TABLE receipts (position INTEGER PRIMARY KEY, receipts BLOB NOT NULL);
    CREATE TABLE pending (sensor TEXT NOT NULL, batch BLOB NOT NULL, samples BLOB NOT NULL);
    INSERT INTO bridge VALUES (lower(hex(randomblob(16))));
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""


class Ledger:
    """A batch is written here, with its messages' receipts, before it goes to Kafka.

    After a crash the broker redelivers those messages, cut into other batches, and the receipts
    drop them. The batch itself is sent again as it was, and workers know it by its token.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.identity: str = db.execute("SELECT identity FROM bridge").fetchone()[0]
        self._position: int = db.execute("SELECT max(position) FROM receipts").fetchone()[0] or 0

    def last_times(self) -> dict[str, float]:
        return dict(self._db.execute("SELECT name, last_time FROM sensors"))

    def unflushed(self) -> list[str]:
        return [name for (name,) in self._db.execute("SELECT name FROM sensors WHERE NOT flushed")]

    def receipts(self) -> bytes:
        rows = self._db.execute("SELECT receipts FROM receipts ORDER BY position")
        return b"".join(receipts for (receipts,) in rows)

    def pending(self) -> list[tuple[str, bytes, bytes]]:
        """Sensor, token and rows of the last batch, if Kafka may not have all of it."""
        return self._db.execute("SELECT sensor, batch, samples FROM pending").fetchall()

    def begin(self, rows: Mapping[str, bytes], receipts: bytes) -> list[tuple[str, bytes, bytes]]:
        """Make these sensors' rows the pending batch, in place of one that Kafka has taken."""
        token = secrets.token_bytes(8)
        batch = [(name, token, packed) for name, packed in rows.items()]
        times = {name: last_time(packed) for name, packed in rows.items()}
        heard = [(name, time) for name, time in times.items() if time is not None]
        silent = [(name,) for name, packed in rows.items() if packed == LAST_FLUSH]
        with self._db as db:
            db.execute("DELETE FROM pending")
            db.executemany("INSERT INTO pending VALUES (?, ?, ?)", batch)
            db.executemany("INSERT OR REPLACE INTO sensors VALUES (?, ?, 0)", heard)
            db.executemany("UPDATE sensors SET flushed = 1 WHERE name = ?", silent)
            if receipts:
                self._position += len(receipts)
                db.execute("INSERT INTO receipts VALUES (?, ?)", (self._position, receipts))
                oldest = self._position - RECEIPT_BYTES_KEPT
                db.execute("DELETE FROM receipts WHERE position <= ?", (oldest,))
        return batch

    def settle(self) -> None:
        """Kafka has the pending batch."""
        with self._db as db:
            db.execute("DELETE FROM pending")


@contextmanager
def open_ledger(folder: Path) -> Iterator[Ledger]:
    path = folder / "ledger.sqlite3"
    try:
        with locked(folder), closing(sqlite3.connect(path)) as db:
            is_new = not format_of(db, path, FORMAT)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            if is_new:
                db.executescript(_SCHEMA)
            yield Ledger(db)
    except sqlite3.Error as error:
        if is_damage(error):
            raise InputError(
                f"{path}: is damaged ({error}). Move it away; the bridge then starts a new MQTT "
                "session, unless the sensors have a client_id."
            ) from error
        raise FleetFailed(
            f"{path}: cannot be written ({error}). Check the free space and the permissions."
        ) from error
