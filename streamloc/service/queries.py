"""Read-only questions to a store, from any thread or process, while the service runs or not."""

import json
import math
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamloc.errors import InputError
from streamloc.event import Waveform
from streamloc.samples import Samples
from streamloc.service import database
from streamloc.service.records import rows_of, samples_of, unpack_waveform

_EVENT_COLUMNS = "seq, stored_at, seq IN (SELECT event FROM outbox), body"
_INCIDENT_COLUMNS = "seq, stored_at, id IN (SELECT id FROM incident_outbox), body"
_STANDS = "json_extract(body, '$.replaced_by') IS NULL"
_FORMAT_WITH_INCIDENTS = 2
_PAGE = 500


@dataclass(frozen=True, slots=True)
class StoredEvent:
    seq: int  # rises with each event stored; the cursor for paging
    stored_at: float  # Unix seconds on the service's clock
    in_outbox: bool
    event: dict[str, Any]  # as published
    settings: dict[str, Any] | None = None  # only from `StoreReader.event`
    waveform: Waveform | None = None  # likewise


@dataclass(frozen=True, slots=True)
class StoredIncident:
    seq: int  # rises with each new incident and stays when it is revised; the cursor for paging
    stored_at: float  # of its latest revision
    in_outbox: bool
    incident: dict[str, Any]  # its latest revision, as published


class StoreReader:
    """Each call has a connection of its own. Raises `InputError` if the store cannot be read."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / database.FILE_NAME

    def events(
        self, *, sensor: str | None = None, before: int | None = None, limit: int = 50
    ) -> list[StoredEvent]:
        """Newest first. For the next page, pass the last one's `seq` as `before`."""
        with self._reading() as db:
            rows = db.execute(
                f"SELECT {_EVENT_COLUMNS} FROM events WHERE seq < ifnull(:before, 1 << 62)"
                " AND (:sensor IS NULL OR sensor = :sensor) ORDER BY seq DESC LIMIT :limit",
                {"before": before, "sensor": sensor, "limit": limit},
            )
            return [_stored(*row) for row in rows]

    def all_events(self, *, after: int = 0) -> Iterator[StoredEvent]:
        """Oldest first, a page at a time, so that a slow consumer holds up no writer."""
        query = f"SELECT {_EVENT_COLUMNS} FROM events WHERE seq > ? ORDER BY seq LIMIT {_PAGE}"
        while True:
            with self._reading() as db:
                page = [_stored(*row) for row in db.execute(query, (after,))]
            yield from page
            if len(page) < _PAGE:
                return
            after = page[-1].seq

    def event(self, event_id: str) -> StoredEvent | None:
        """One event, with its waveform and the settings that made it."""
        query = f"SELECT {_EVENT_COLUMNS}, settings, waveform FROM events WHERE id = ?"
        with self._reading() as db:
            row = db.execute(query, (event_id,)).fetchone()
            return None if row is None else _stored(*row)

    def incidents(self, *, before: int | None = None, limit: int = 50) -> list[StoredIncident]:
        """Newest first. For the next page, pass the last one's `seq` as `before`."""
        page = f"{_STANDS} AND seq < ifnull(?, 1 << 62) ORDER BY seq DESC LIMIT ?"
        return self._incidents(page, before, limit)

    def all_incidents(self) -> Iterator[StoredIncident]:
        """Oldest first, a page at a time."""
        after = 0
        while page := self._incidents(f"{_STANDS} AND seq > ? ORDER BY seq LIMIT ?", after, _PAGE):
            yield from page
            after = page[-1].seq

    def incident(self, incident_id: str) -> StoredIncident | None:
        """Also one that another has replaced, which the lists leave out."""
        return next(iter(self._incidents("id = ?", incident_id)), None)

    def samples(
        self, sensor: str, start: float, end: float = math.inf, *, most: int = 200_000
    ) -> Samples:
        """Those timed from `start` to `end`, in order of arrival; at `most` the newest.

        They are as received: values may be NaN, and times may repeat or go back.
        """
        pieces, count = [], 0
        with self._reading() as db:
            for block in _blocks(db, sensor, start, end):
                rows = rows_of(block)
                pieces.append(rows[(rows[:, 0] >= start) & (rows[:, 0] <= end)])
                count += len(pieces[-1])
                if count >= most:
                    break
        return samples_of(np.concatenate([np.empty((0, 3)), *reversed(pieces)])[-most:])

    def _incidents(self, condition: str, *arguments: object) -> list[StoredIncident]:
        query = f"SELECT {_INCIDENT_COLUMNS} FROM incidents WHERE {condition}"
        with self._reading() as db:
            if database.format_of(db, self.path) < _FORMAT_WITH_INCIDENTS:
                return []
            return [
                StoredIncident(seq, stored_at, bool(in_outbox), json.loads(body))
                for seq, stored_at, in_outbox, body in db.execute(query, arguments)
            ]

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        if not self.path.is_file():
            raise InputError(
                f"{self.path}: there is no store yet. Start the service with `streamloc run`, "
                "or check state_dir."
            )
        try:
            with closing(self._connect()) as db:
                db.text_factory = database.lenient_text
                if not database.format_of(db, self.path):
                    raise InputError(
                        f"{self.path}: is empty. Start the service with `streamloc run`."
                    )
                yield db
        except (sqlite3.Error, json.JSONDecodeError, UnicodeDecodeError) as error:
            damaged = not isinstance(error, sqlite3.Error) or database.is_damage(error)
            mend = (
                "Restart the service, which rebuilds it from what can be read."
                if damaged
                else "Check its permissions and its folder's."
            )
            raise InputError(f"{self.path}: cannot be read ({error}). {mend}") from error

    def _connect(self) -> sqlite3.Connection:
        uri = self.path.resolve().as_uri()
        with ExitStack() as stack:
            db = sqlite3.connect(f"{uri}?mode=ro", uri=True, isolation_level=None)
            stack.callback(db.close)
            try:
                db.execute("BEGIN")
                db.execute("PRAGMA user_version")
            except sqlite3.OperationalError:
                if Path(f"{self.path}-wal").exists():
                    raise
                # The service is stopped, and we may not create the log's files in its folder.
                return sqlite3.connect(f"{uri}?immutable=1", uri=True)
            stack.pop_all()
            return db


def _blocks(db: sqlite3.Connection, sensor: str, start: float, end: float) -> Iterator[bytes]:
    """Newest first."""
    found = db.execute(
        "SELECT key, ifnull(journal_seq, 0) FROM sensors"
        " LEFT JOIN checkpoints ON sensor = key WHERE name = ?",
        (sensor,),
    ).fetchone()
    if found is None:
        return
    journal = "SELECT samples FROM journal WHERE sensor = ? AND seq > ? ORDER BY seq"
    yield b"".join(samples for (samples,) in db.execute(journal, found))
    for (samples,) in db.execute(
        "SELECT samples FROM history WHERE sensor = ? AND latest >= ? AND earliest <= ?"
        " ORDER BY position DESC",
        (found[0], start, end),
    ):
        yield samples


def _stored(
    seq: int,
    stored_at: float,
    in_outbox: int,
    body: str,
    settings: str | None = None,
    waveform: bytes | None = None,
) -> StoredEvent:
    return StoredEvent(
        seq,
        stored_at,
        bool(in_outbox),
        json.loads(body),
        None if settings is None else json.loads(settings),
        None if waveform is None else unpack_waveform(waveform),
    )
