"""The output: events from the outbox, retained status and a last will, over one connection."""

import math
import random
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from hashlib import blake2b
from typing import Protocol

import structlog

from streamloc.ingest.broker import Broker, make_client
from streamloc.ingest.failures import LinkFailure, explain
from streamloc.service.connection import WINDOW, Connection
from streamloc.service.oversize import Suspects
from streamloc.service.site import Output
from streamloc.service.status import OutputStatus
from streamloc.service.store import StoreUnwritable
from streamloc.service.terms import Terms, negotiate

_FIRST_DELAY, _LONGEST_DELAY = 0.2, 10.0
_DRAIN_SECONDS = 5.0

log = structlog.get_logger()


class Outbox(Protocol):
    """The part of `Store` that a publisher needs."""

    identity: str

    @property
    def outbox_depth(self) -> int: ...

    def unpublished(self, after_seq: int, most: int) -> list[tuple[int, str | None, str]]: ...

    def mark_published(self, seqs: Sequence[int]) -> None: ...


class Publisher:
    """Runs `run` on a thread of its own. Set `retained` to the topics that should stand."""

    review_seconds = 3600.0

    def __init__(self, output: Output, broker: Broker, store: Outbox) -> None:
        self.retained: Mapping[str, str] = {}
        self.heartbeat = time.monotonic()
        self._output = output
        self._broker = broker
        self._store = store
        # A fixed id makes the broker end our last connection, and send its will, before this one.
        own_id = "streamloc" + blake2b(f"{store.identity} out".encode(), digest_size=7).hexdigest()
        self._client_id = broker.options.client_id or own_id
        self._stopping = threading.Event()
        self._connected = False
        self._connections = 0
        self._published = 0
        self._terms: Terms | None = None
        self._suspects = Suspects()
        self._error: str | None = None
        self._confirmed: list[int] = []  # by the broker, and still in the outbox
        make_client(broker)  # a missing secret or certificate is an error now, not a retry

    def status(self) -> OutputStatus:
        return OutputStatus(
            name=str(self._broker),
            connected=self._connected,
            reconnects=max(self._connections - 1, 0),
            published=self._published,
            error=self._error,
        )

    def stop(self) -> None:
        """`run` then sends what is left, for a few seconds at most, and returns."""
        self._stopping.set()

    def run(self) -> None:
        delay = _FIRST_DELAY
        while True:
            self.heartbeat = time.monotonic()
            try:
                return self._serve()
            except (OSError, ValueError, LinkFailure, StoreUnwritable) as error:
                was_connected, self._connected = self._connected, False
                cause = explain(error)
                if was_connected or cause != self._error:
                    log.warning("output is down", output=str(self._broker), cause=cause)
                self._error = cause
                delay = _FIRST_DELAY if was_connected else min(2 * delay, _LONGEST_DELAY)
            if self._stopping.wait(delay * random.uniform(0.7, 1.0)):
                return None

    def _serve(self) -> None:
        while True:
            self.heartbeat = time.monotonic()
            terms = self._negotiate()
            will_topic = self._output.will_topic
            opened = Connection(self._broker, self._client_id, terms, will_topic, self._suspects)
            with closing(opened) as connection:
                if not self._connected:
                    self._connected, self._error = True, None
                    self._connections += 1
                    log.info("output is connected", output=str(self._broker))
                connection.retain({will_topic: "online"})
                # Under 3.1.1 the terms were judged by hang-ups, which a poor link also gives.
                is_guessed = terms.version == "3.1.1"
                review_at = time.monotonic() + (self.review_seconds if is_guessed else math.inf)
                while not self._stopping.is_set():
                    self._turn(connection)
                    if time.monotonic() > review_at and connection.room == WINDOW:
                        connection.pause()
                        break
                else:
                    return self._leave(connection)

    def _negotiate(self) -> Terms:
        knows_5 = self._terms is not None and self._terms.version == "5"
        terms = negotiate(self._broker, self._client_id, self._output.will_topic, knows_5=knows_5)
        if terms != self._terms:
            for drawback in terms.drawbacks():
                log.warning("output is limited", output=str(self._broker), cause=drawback)
        self._terms = terms
        return terms

    def _leave(self, connection: Connection) -> None:
        deadline = time.monotonic() + _DRAIN_SECONDS
        while self._turn(connection) and time.monotonic() < deadline:
            pass
        connection.leave(self._output.will_topic)
        self._connected = False

    def _turn(self, connection: Connection) -> bool:
        """Whether anything was on its way."""
        self.heartbeat = time.monotonic()
        if self._store.outbox_depth and connection.room > 0:
            for seq, sensor, body in self._store.unpublished(connection.cursor, connection.room):
                connection.cursor = seq
                if seq not in self._confirmed:
                    connection.send(self._output.report_topic(sensor), body, seq)
        connection.retain(self.retained)
        busy = connection.room < WINDOW
        confirmed = connection.exchange()
        self._published += len(confirmed)
        self._confirmed += confirmed
        if self._confirmed:
            with suppress(StoreUnwritable):
                self._store.mark_published(self._confirmed)
                self._confirmed = []
        if connection.refusal and connection.refusal != self._error:
            log.error("event refused", output=str(self._broker), cause=connection.refusal)
        self._error = connection.refusal if self._store.outbox_depth else None
        connection.refusal = self._error
        return busy
