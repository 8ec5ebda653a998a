"""State as bytes: a mark, a checksum, a JSON head, then raw parts."""

import json
import struct
import zlib
from typing import Any

from streamloc.errors import InputError

_MARK = b"SLE\x01"
_PREFIX = struct.Struct("<4sII")  # mark, CRC-32 of the rest, length of the head


def is_sealed(data: bytes) -> bool:
    return data.startswith(_MARK)


def seal(head: dict[str, Any], *parts: bytes) -> bytes:
    text = json.dumps([head, [len(part) for part in parts]]).encode()
    body = b"".join([text, *parts])
    return _PREFIX.pack(_MARK, zlib.crc32(body), len(text)) + body


def unseal(data: bytes) -> tuple[dict[str, Any], list[bytes]]:
    mark, checksum, start = _PREFIX.unpack(data[: _PREFIX.size].ljust(_PREFIX.size))
    body = data[_PREFIX.size :]
    if mark != _MARK or checksum != zlib.crc32(body):
        raise InputError("it is damaged, or from a later release")
    head, sizes = json.loads(body[:start])
    parts = []
    for size in sizes:
        parts.append(body[start : start + size])
        start += size
    return head, parts
