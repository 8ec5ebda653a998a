"""One connection to the output broker, driven by the thread that made it."""

import math
import socket
import time
from collections.abc import Mapping
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from streamloc.ingest.broker import Broker, make_client
from streamloc.ingest.failures import LinkFailure
from streamloc.ingest.mqtt_greeting import await_greeting
from streamloc.service.oversize import Packet, Suspects
from streamloc.service.terms import Terms

WINDOW = 10  # messages awaiting their PUBACK; every broker allows this many
_TICK = 0.1  # seconds
_PUBACK_SECONDS = 60.0
_RETRY_REFUSED_SECONDS = 10.0


class Connection:
    """A new paho client each time, so that the outbox is the only queue."""

    def __init__(
        self, broker: Broker, client_id: str, terms: Terms, will_topic: str, suspects: Suspects
    ) -> None:
        self.cursor = 0  # the outbox has been sent up to here
        self.refusal: str | None = None
        self._terms = terms
        self._suspects = suspects
        self._retry_at: float | None = None
        self._unconfirmed: dict[int, Packet] = {}  # by packet id
        self._confirmed: list[int] = []
        self._answered_at = time.monotonic()
        self._retained: dict[str, str] = {}
        self._all_retained: Mapping[str, str] | None = None
        self._client = client = make_client(broker, client_id, version=terms.version)
        client.will_set(will_topic, "offline", qos=1, retain=terms.retains)
        client.on_publish = self._on_publish
        try:
            await_greeting(client, broker)
            if isinstance(end := client.socket(), socket.socket):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except BaseException:
            self.close()
            raise

    @property
    def room(self) -> int:
        return WINDOW - len(self._unconfirmed)

    def send(self, topic: str, payload: str, event: int | None = None) -> None:
        packet = Packet(topic, payload.encode(), event)
        if packet.size > (self._terms.most_bytes or math.inf) or self._suspects.holds(packet):
            if event is not None:
                self._refuse(
                    f"the broker does not take an event of {packet.size:,} bytes, which waits "
                    "while later ones pass. Raise its packet limit."
                )
            return
        if not self._unconfirmed:
            self._answered_at = time.monotonic()
        retain = event is None and self._terms.retains
        sent = self._client.publish(topic, packet.payload, qos=1, retain=retain)
        self._unconfirmed[sent.mid] = packet

    def retain(self, wanted: Mapping[str, str]) -> None:
        """Send those that have changed, as far as the window allows."""
        if wanted is self._all_retained:
            return
        for topic, payload in wanted.items():
            if self._retained.get(topic) != payload:
                if self.room <= 0:
                    return
                self.send(topic, payload)
                self._retained[topic] = payload
        self._all_retained = wanted

    def exchange(self) -> list[int]:
        """Talk to the broker for a moment. Returns the events that it has confirmed."""
        if self._client.loop(_TICK):
            self._suspects.note_drop(self._unconfirmed.values())
            raise LinkFailure("the connection to the broker was lost.")
        now = time.monotonic()
        if self._unconfirmed and now - self._answered_at > _PUBACK_SECONDS:
            raise LinkFailure("the broker does not confirm our messages. See its log.")
        if self._retry_at is not None and now > self._retry_at and not self._unconfirmed:
            self.cursor, self._retry_at = 0, None
        confirmed, self._confirmed = self._confirmed, []
        return confirmed

    def leave(self, will_topic: str) -> None:
        """A clean disconnect cancels the will, so say it ourselves first."""
        self.send(will_topic, "offline")
        deadline = time.monotonic() + 1
        while self._unconfirmed and time.monotonic() < deadline:
            self.exchange()
        if not self._unconfirmed:
            self._client.disconnect()

    def pause(self) -> None:
        """Leave without a word or a will, to connect again at once."""
        self._client.disconnect()

    def close(self) -> None:
        if (end := self._client.socket()) is not None:
            end.close()
        self._client.on_connect = self._client.on_publish = None

    def _refuse(self, why: str) -> None:
        self.refusal = why
        self._retry_at = self._retry_at or time.monotonic() + _RETRY_REFUSED_SECONDS

    def _on_publish(self, _: Client, _data: Any, mid: int, reason: ReasonCode, _p: Any) -> None:
        self._answered_at = time.monotonic()
        if (packet := self._unconfirmed.pop(mid, None)) is None:
            return
        self._suspects.clear(packet)
        if packet.event is None:
            return
        if reason.is_failure:
            why = str(reason).lower()
            self._refuse(f"the broker refused an event ({why}). Check its access list and limits.")
        else:
            self._confirmed.append(packet.event)
