"""Keeping a message that is too large for the broker from blocking those behind it."""

import time
from collections.abc import Iterable
from typing import NamedTuple

_DROPS_TO_BLAME = 3
_HOLD_SECONDS = 60.0  # for each drop so far; a poor link may have been the cause
_LONGEST_HOLD = 3600.0


class Packet(NamedTuple):
    topic: str
    payload: bytes
    event: int | None  # its number in the outbox; None for a status

    @property
    def size(self) -> int:
        """Bytes as a QoS 1 PUBLISH of MQTT 5."""
        body = 2 + len(self.topic.encode()) + 2 + 1 + len(self.payload)
        return 1 + -(-body.bit_length() // 7) + body


class Suspects:
    """A broker that does not state its limit just hangs up, each time that the message comes."""

    def __init__(self) -> None:
        self._drops: dict[Packet, tuple[int, float]] = {}  # how many, and when the last was

    def note_drop(self, unconfirmed: Iterable[Packet]) -> None:
        if largest := max(unconfirmed, key=lambda packet: packet.size, default=None):
            count, _ = self._drops.get(largest, (0, 0.0))
            self._drops[largest] = count + 1, time.monotonic()

    def clear(self, packet: Packet) -> None:
        self._drops.pop(packet, None)

    def holds(self, packet: Packet) -> bool:
        count, last = self._drops.get(packet, (0, 0.0))
        hold = min(count * _HOLD_SECONDS, _LONGEST_HOLD)
        return count >= _DROPS_TO_BLAME and time.monotonic() < last + hold
