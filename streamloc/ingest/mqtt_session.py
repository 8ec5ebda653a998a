"""One connection to an input's broker: reading, acknowledging and keeping it alive."""

import selectors
import socket
import ssl
import struct
import time
from abc import abstractmethod
from collections import deque
from contextlib import suppress
from typing import Any, cast

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from streamloc.ingest.broker import RECEIVE_MAXIMUM, Broker, Version
from streamloc.ingest.failures import LinkFailure
from streamloc.ingest.link import TICK, Link
from streamloc.ingest.mailbox import Message
from streamloc.ingest.mqtt_greeting import NO_ANSWER, PATIENCE, HungUp, turned_away
from streamloc.ingest.mqtt_window import SMALLEST_WINDOW, Window
from streamloc.ingest.payloads import MOST_PAYLOAD_BYTES, Malformed

_PUBACK = struct.Struct("!BBH")
_PINGREQ = b"\xc0\x00"
_TOPICS_A_REQUEST = 8  # the most that every broker takes
_RETAINED = Malformed("retained", "a retained message is an old one, and no new sample")
_TOO_LARGE = Malformed("too_large", "the payload is over the limit of 1 MB")


class BufferedClient(Client):
    """paho asks the kernel three times for each message, and gives up the GIL every time.

    Even with this buffer the service drains a backlog more slowly than a bare subscriber.
    Should paho rename the hook, we are only slower.
    """

    _buffer = b""
    _position = 0

    @property
    def has_unread(self) -> bool:
        return self._position < len(self._buffer)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._position >= len(self._buffer):
            self._buffer, self._position = super()._sock_recv(65536), 0
        data = self._buffer[self._position : self._position + bufsize]
        self._position += len(data)
        return data


class Subscriber(Link):
    """What a session needs of its link."""

    broker: Broker
    filters: list[str]

    @abstractmethod
    def note_greeting(self, version: Version, session_present: bool) -> None: ...

    @abstractmethod
    def note_unkept(self, filters: list[str]) -> None:
        """Those that were granted only QoS 0."""


class MqttSession:
    """One connection. Only the link's thread touches its socket."""

    def __init__(self, link: Subscriber, client: BufferedClient, version: Version) -> None:
        self._link = link
        self._client = client
        self._version = version
        certain_at = RECEIVE_MAXIMUM if version == "5" else SMALLEST_WINDOW
        self._window = Window(certain_at, time.monotonic())
        self._inbox: list[Message] = []
        self._stored: deque[list[int]] = deque()
        self._greeted = False
        self._refusal: ReasonCode | None = None
        self._requests: dict[int | None, list[str]] = {}
        self._denied: list[str] = []
        self._unkept: list[str] = []
        self._last_write = self._started = time.monotonic()
        self._alarm, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message

    def acknowledge(self, packet_ids: list[int]) -> None:
        self._stored.append(packet_ids)
        with suppress(OSError):  # closed: the broker will send these again
            self._bell.send(b"!")

    def run(self) -> None:
        client = self._client
        try:
            client.reconnect()
            if (connection := cast(socket.socket | None, client.socket())) is None:
                raise self._failure()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with selectors.DefaultSelector() as selector:
                selector.register(self._alarm, selectors.EVENT_READ)
                selector.register(connection, selectors.EVENT_READ)
                while not self._link.stopping.is_set():
                    self._turn(connection, selector)
            self._write(connection)
            client.disconnect()
        finally:
            for end in (client.socket(), self._alarm, self._bell):
                if end is not None:
                    end.close()
            # The callbacks form a cycle that would keep buffers until the next collection.
            client.on_connect = client.on_subscribe = client.on_message = None

    def _turn(self, connection: socket.socket, selector: selectors.BaseSelector) -> None:
        link, client = self._link, self._client
        self._write(connection)
        if self._greeted and not link.wait_for_room():
            return
        decrypted = isinstance(connection, ssl.SSLSocket) and connection.pending()
        ready = [key.fileobj for key, _ in selector.select(0 if decrypted else TICK)]
        if self._alarm in ready:
            self._alarm.recv(4096)
        if decrypted or connection in ready:
            self._read()
        else:
            # Only now can an answer to paho's ping not be waiting behind a backlog.
            client.loop_misc()
            if self._window.seems_full(time.monotonic()):
                link.mailbox.hurry()
            if self._window.unacknowledged or not self._greeted:
                link.mark_heard()  # the broker may be waiting for us, or we for it
            link.check_silence()
        if client.socket() is None:
            raise self._failure()
        if not self._greeted and time.monotonic() - self._started > PATIENCE:
            raise HungUp(NO_ANSWER)

    def _read(self) -> None:
        while not self._client.loop_read() and self._client.has_unread:
            pass
        if inbox := self._inbox:
            self._inbox, now = [], time.monotonic()
            self._window.receive(sum(message.session is self for message in inbox), now)
            self._link.mark_heard()
            self._link.mailbox.put(inbox, urgent=self._window.seems_full(now))

    def _write(self, connection: socket.socket) -> None:
        """Send a batch's acknowledgements in one write, where paho would make one for each.

        With none to send, ping: paho's own keepalive would give up on a socket that we are
        not reading.
        """
        client = self._client
        if client.want_write():
            client.loop_write()
        if client.want_write() or client.socket() is None or not self._greeted:
            return
        data = b""
        while self._stored:
            packet_ids = self._stored.popleft()
            self._window.acknowledge(len(packet_ids), time.monotonic())
            data += b"".join([_PUBACK.pack(0x40, 2, packet_id) for packet_id in packet_ids])
        if data or 0 < client.keepalive / 2 < time.monotonic() - self._last_write:
            connection.settimeout(PATIENCE)
            connection.sendall(data or _PINGREQ)
            connection.setblocking(False)
            self._last_write = time.monotonic()

    def _on_connect(
        self, client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, _more: Any
    ) -> None:
        if reason.is_failure:
            self._refusal = reason
            return
        self._greeted = True
        self._link.note_greeting(self._version, flags.session_present)
        filters = self._link.filters
        for start in range(0, len(filters), _TOPICS_A_REQUEST):
            some = filters[start : start + _TOPICS_A_REQUEST]
            self._requests[client.subscribe([(topic, 1) for topic in some])[1]] = some

    def _on_subscribe(
        self, _client: Client, _data: Any, request: int, reasons: list[ReasonCode], _more: Any
    ) -> None:
        answers = list(zip(self._requests.pop(request), reasons, strict=False))
        self._denied += [topic for topic, reason in answers if reason.is_failure]
        self._unkept += [topic for topic, reason in answers if reason.value == 0]
        if self._requests:
            return
        self._link.note_unkept(self._unkept)
        warning = None
        if self._denied:
            warning = f"the broker does not let us read {self._denied[0]!r}. Check its access list."
            if len(self._denied) == len(self._link.filters):
                raise LinkFailure(warning)
        self._link.mark_connected(warning)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        payload, problem = bytes(message.payload), None
        if len(payload) > MOST_PAYLOAD_BYTES:
            payload, problem = payload[:100], _TOO_LARGE
        elif message.retain:
            problem = _RETAINED
        session = self if message.qos == 1 else None
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        number, now = self._link.number, time.time()
        self._inbox.append(
            Message(number, topic, payload, now, problem, session, message.mid, message.dup)
        )

    def _failure(self) -> LinkFailure:
        if not self._greeted:
            return turned_away(self._link.broker, self._refusal)
        return LinkFailure(
            "the connection to the broker was lost. If this repeats, check the link, and that no "
            "other client has the same client_id."
        )
