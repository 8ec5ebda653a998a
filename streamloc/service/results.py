"""The store's events and incidents, and their outbox."""

import json
import sqlite3
import time
from collections.abc import Mapping, Sequence
from typing import Any

from streamloc.event import Event
from streamloc.service.records import pack_waveform
from streamloc.service.repeats import Report
from streamloc.service.transactions import Transactions

# Events and incidents' revisions are numbered from one count, so the outbox has one order.
_NEXT_SEQ = "(SELECT ifnull(max(seq), 0) + 1 FROM sqlite_sequence)"
LAST_EVENT = "(SELECT ifnull(max(seq), 0) FROM events)"
_MOST_REPORTS = 4096  # more than the samples of a recovery can give
_ADD_EVIDENCE = "INSERT INTO evidence VALUES (NULL, ?, ?)"


class Results(Transactions):
    def __init__(self, db: sqlite3.Connection) -> None:
        super().__init__(db)
        self.outbox_depth: int = self._one(
            "SELECT (SELECT count(*) FROM outbox) + (SELECT count(*) FROM incident_outbox)"
        )

    def add_event(
        self,
        event: Event,
        settings: Mapping[str, Any],
        generation: int,
        *,
        publish: bool,
        evidence: tuple[str, str] | None = None,
    ) -> bool:
        """False if an event of that id is stored already. `evidence` is as for `add_evidence`."""
        body = json.dumps(event.to_dict(), allow_nan=False)
        waveform = None if event.waveform is None else pack_waveform(event.waveform)
        row = (event.id, event.sensor, event.peak_time, time.time(), generation, body)
        with self._lock:
            if self._all("SELECT 1 FROM events WHERE id = ?", event.id):
                return False
            with self._transaction() as db:
                added = db.execute(
                    f"INSERT INTO events VALUES ({_NEXT_SEQ}, ?, ?, ?, ?, ?, ?, ?, ?)",
                    (*row, json.dumps(settings), waveform),
                )
                if publish:
                    db.execute("INSERT INTO outbox VALUES (?)", (added.lastrowid,))
                if evidence:
                    db.execute(_ADD_EVIDENCE, evidence)
            self.outbox_depth += publish
        return True

    def reports(self, sensor: str, *, since_checkpoint: bool) -> list[Report]:
        """The sensor's latest events."""
        checkpoint = "SELECT event_seq FROM checkpoints JOIN sensors ON sensor = key WHERE name = ?"
        after = self._one(f"SELECT ifnull(({checkpoint}), 0)", sensor) if since_checkpoint else 0
        rows = self._all(
            "SELECT id, json_extract(body, '$.kind'), peak_time FROM events"
            " WHERE sensor = ? AND seq > ? ORDER BY seq DESC LIMIT ?",
            sensor,
            after,
            _MOST_REPORTS,
        )
        return [Report(*row) for row in rows]

    def newest_generation(self, sensor: str) -> int:
        return self._one("SELECT max(generation) FROM events WHERE sensor = ?", sensor) or 0

    def add_evidence(self, network: str, body: str) -> None:
        """Sightings and watches that the network's tracker is about to be given."""
        with self._transaction() as db:
            db.execute(_ADD_EVIDENCE, (network, body))

    def tracker(self, network: str) -> tuple[bytes, list[str]]:
        """Its snapshot, which is empty if there is none, and the evidence since."""
        snapshot = self._one("SELECT max(snapshot) FROM trackers WHERE network = ?", network)
        since = self._all("SELECT body FROM evidence WHERE network = ? ORDER BY seq", network)
        return snapshot or b"", [body for (body,) in since]

    def save_tracker(
        self, network: str, snapshot: bytes, revisions: Sequence[Mapping[str, Any]], publish: bool
    ) -> None:
        """`snapshot` has seen all of the network's evidence, and made `revisions` of it."""
        rows = [(each["id"], json.dumps(each, allow_nan=False)) for each in revisions]
        with self._lock:
            with self._transaction() as db:
                db.execute("DELETE FROM evidence WHERE network = ?", (network,))
                db.execute("INSERT OR REPLACE INTO trackers VALUES (?, ?)", (network, snapshot))
                db.executemany(
                    f"INSERT INTO incidents VALUES (NULL, ?, ?, {LAST_EVENT}, ?)"
                    " ON CONFLICT (id) DO UPDATE SET stored_at = excluded.stored_at,"
                    " event_seq = excluded.event_seq, body = excluded.body",
                    [(name, time.time(), body) for name, body in rows],
                )
                for row in rows if publish else ():
                    db.execute(f"INSERT INTO incident_outbox VALUES ({_NEXT_SEQ}, ?, ?)", row)
            self.outbox_depth += publish * len(rows)

    def unpublished(self, after_seq: int, most: int) -> list[tuple[int, str | None, str]]:
        """Number, sensor and JSON of the oldest in the outbox. An incident has no sensor."""
        return self._all(
            "SELECT event, sensor, body FROM outbox JOIN events ON seq = event WHERE event > ?"
            " UNION ALL SELECT seq, NULL, body FROM incident_outbox WHERE seq > ?"
            " ORDER BY 1 LIMIT ?",
            after_seq,
            after_seq,
            most,
        )

    def mark_published(self, seqs: Sequence[int]) -> None:
        with self._lock:
            with self._transaction() as db:
                events = db.executemany("DELETE FROM outbox WHERE event = ?", zip(seqs))
                incidents = db.executemany("DELETE FROM incident_outbox WHERE seq = ?", zip(seqs))
            self.outbox_depth -= events.rowcount + incidents.rowcount
