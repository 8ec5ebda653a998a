"""Every live input of a site, behind one interface."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Self

from streamloc.ingest.addresses import Port
from streamloc.ingest.batches import Batch, Batcher
from streamloc.ingest.broker import Broker
from streamloc.ingest.connections import plan_connections
from streamloc.ingest.link import InputStatus, Link
from streamloc.ingest.mailbox import MOST_IN_A_BATCH, Mailbox
from streamloc.ingest.modbus import ModbusLink
from streamloc.ingest.mqtt import MqttLink
from streamloc.ingest.routes import Directory, Roster, Router
from streamloc.ingest.serial_lines import SerialLink
from streamloc.ingest.settings import SensorInput

_HOLD_TICK = 0.02


class Inputs:
    """Reads each connection on its own thread, and hands batches to one consumer.

        with Inputs(site.entries, identity=..., admit=site.sensor) as inputs:
            while running:
                if batch := inputs.take():
                    store(batch.samples, batch.receipts)
                    batch.acknowledge()

    A batch that cannot be stored must be kept and tried again, because its messages already
    count as read. Meanwhile the queue fills, reading stops, and the broker keeps the rest.

    `identity` is any text that is this installation's own and outlives a restart; it names the
    MQTT sessions. With None the sessions are clean ones, which take nothing from a service.
    `admit` says whether a wildcard's sensor is wanted. `report` is called, on an input's thread,
    when it connects or fails in a new way. To resume, pass each sensor's newest stored time as
    `last_times`, and the last RECEIPT_BYTES_KEPT bytes of the batches' receipts as `receipts`.
    """

    def __init__(
        self,
        entries: Sequence[SensorInput],
        *,
        identity: str | None,
        admit: Callable[[str], object] = lambda sensor: True,
        report: Callable[[InputStatus], object] = lambda status: None,
        last_times: Mapping[str, float] | None = None,
        receipts: bytes = b"",
        capacity: int = 2 * MOST_IN_A_BATCH,
    ) -> None:
        self._report = report
        self._mailbox = mailbox = Mailbox(capacity)
        self._links: list[Link] = []
        logins: Counter[tuple[str, str | None]] = Counter()
        directory = Directory(entries)
        stored = {found[0].id for name in last_times or () if (found := directory.find(name))}
        for number, (address, taps) in enumerate(plan_connections(entries).items()):
            if isinstance(address, Broker):
                # Two connections under one login must not take over each other's session.
                login = str(address), address.options.username
                logins[login] += 1
                own = None if identity is None else f"{identity} {logins[login]}"
                resumes = own is not None and any(tap.entry.id in stored for tap in taps)
                self._links.append(MqttLink(number, address, taps, mailbox, own, resumes))
            elif isinstance(address, Port):
                self._links.append(SerialLink(number, address, taps, mailbox))
            else:
                self._links.append(ModbusLink(number, address, taps, mailbox))
        roster = Roster(entries, admit, last_times or ())
        routers = [Router(link.taps, roster, last_times) for link in self._links]
        self._batcher = Batcher(routers, last_times or {}, receipts)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def start(self) -> None:
        """Start the threads without waiting for a connection. Called again, revives dead ones."""
        for link in self._links:
            link.start(self._report)

    def take(self, wait: float = 0.5, linger: float = 0.0) -> Batch:
        """The next batch, which is empty (and false) if nothing came within `wait` seconds.

        After the first message, more are gathered for up to `linger` seconds, to spare the
        disk. That ends early when the batch is full or a broker awaits acknowledgements.
        """
        deadline = time.monotonic() + wait
        while True:
            holding = len(self._batcher) > 0
            self._batcher.add(self._mailbox.take(*((_HOLD_TICK, 0) if holding else (wait, linger))))
            batch = self._batcher.release(math.inf if self._mailbox.closed else time.time())
            if batch or not len(self._batcher) or time.monotonic() > deadline:
                return batch

    @property
    def queued(self) -> int:
        """Messages that have been read and not yet taken."""
        return len(self._mailbox) + len(self._batcher)

    def status(self) -> list[InputStatus]:
        return [link.status() for link in self._links]

    def stop_reading(self) -> None:
        """Begin a clean exit: take, store and acknowledge until a batch is empty, then close."""
        self._mailbox.close()
        polled = [link for link in self._links if not isinstance(link, MqttLink)]
        _finish(polled)  # nobody would send their last lines again

    def close(self) -> None:
        """Send the acknowledgements that were given, and disconnect."""
        self._mailbox.close()
        _finish(self._links)


def _finish(links: Sequence[Link]) -> None:
    for link in links:
        link.stop()
    deadline = time.monotonic() + 3
    for link in links:
        link.join(max(deadline - time.monotonic(), 0))
