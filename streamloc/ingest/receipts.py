"""Telling a redelivered MQTT message from a new one, across restarts too."""

from hashlib import blake2b

from streamloc.ingest.mailbox import Message

_SIZE = 8
# More than can be stored and unacknowledged at once; twice it is fewer than MQTT's packet ids.
_KEPT = 16_000
RECEIPT_BYTES_KEPT = _KEPT * _SIZE


class Receipts:
    """Fingerprints of the latest messages."""

    def __init__(self, stored: bytes = b"") -> None:
        stored = stored[-RECEIPT_BYTES_KEPT:]
        self._older = {stored[start : start + _SIZE] for start in range(0, len(stored), _SIZE)}
        self._newer: set[bytes] = set()

    def issue(self, message: Message, *, unique: bool, set_back: bool) -> bytes | None:
        """The message's fingerprint, or None if it has been here before.

        A `unique` payload has a time of its own, and is known by its content. Once the clock was
        `set_back` it can rightly come twice, so the broker must flag it as well. Any other is
        known by that flag and its packet id.
        """
        receipt = _fingerprint(message, 0)
        if self._has(receipt) and (message.resent or not set_back):
            return None
        if message.resent and self._has(_fingerprint(message, message.packet_id)):
            return None
        if not unique:
            receipt = _fingerprint(message, message.packet_id)
        if len(self._newer) >= _KEPT:
            self._older, self._newer = self._newer, set()
        self._newer.add(receipt)
        return receipt

    def _has(self, receipt: bytes) -> bool:
        return receipt in self._newer or receipt in self._older


def _fingerprint(message: Message, packet_id: int) -> bytes:
    marks = b"%d %b\0" % (packet_id, message.topic.encode())
    return blake2b(marks + message.payload, digest_size=_SIZE).digest()
