"""The bounded queue between the inputs' threads and the one consumer."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streamloc.ingest.payloads import Malformed

MOST_IN_A_BATCH = 4096
_MOST_BATCH_BYTES = 2**20
_MOST_BYTES = 8 * 2**20


class Session(Protocol):
    """One connection to a broker. Once it has ended, acknowledgements go nowhere."""

    def acknowledge(self, packet_ids: list[int]) -> None: ...


class Message(NamedTuple):
    link: int  # which connection
    topic: str
    payload: bytes
    received: float  # Unix seconds
    problem: Malformed | None = None  # where the input already knows that this is no sample
    session: Session | None = None  # where an acknowledgement is owed
    packet_id: int = 0
    resent: bool = False


class Mailbox:
    """Inputs stop reading while it is full, so it overfills by at most one read of each."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._messages: deque[Message] = deque()
        self._bytes = 0
        self._urgent = False
        self._changed = threading.Condition()
        self.closed = False

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def has_room(self) -> bool:
        return not self.closed and len(self) < self._capacity and self._bytes < _MOST_BYTES

    def wait_for_room(self, timeout: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.has_room, timeout)

    def put(self, messages: Sequence[Message], *, urgent: bool = False) -> None:
        """`urgent` ends the consumer's lingering: the sender is waiting for acknowledgements."""
        size = sum(len(message.payload) for message in messages)
        with self._changed:
            was_empty = not self._messages
            self._messages.extend(messages)
            self._bytes += size
            self._urgent = self._urgent or urgent
            if was_empty or self._ripe():
                self._changed.notify_all()

    def hurry(self) -> None:
        """The messages that are here have turned out to be urgent."""
        with self._changed:
            self._urgent = bool(self._messages)
            self._changed.notify_all()

    def take(self, wait: float, linger: float) -> list[Message]:
        with self._changed:
            if self._changed.wait_for(lambda: self._messages or self.closed, wait):
                self._changed.wait_for(self._ripe, linger)
            taken: list[Message] = []
            size = 0
            while self._messages and len(taken) < MOST_IN_A_BATCH and size < _MOST_BATCH_BYTES:
                taken.append(self._messages.popleft())
                size += len(taken[-1].payload)
            self._bytes -= size
            self._urgent = self._urgent and bool(self._messages)
            self._changed.notify_all()
        return taken

    def close(self) -> None:
        with self._changed:
            self.closed = True
            self._changed.notify_all()

    def _ripe(self) -> bool:
        full = len(self) >= MOST_IN_A_BATCH or self._bytes >= _MOST_BATCH_BYTES
        return self._urgent or full or not self.has_room
