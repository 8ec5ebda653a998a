"""A detector's state as bytes: a checksum, a JSON head, then the raw arrays. No code is stored."""

import json
import struct
import zlib
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from streamloc.errors import InputError

FORMAT = 2
_MAGIC = b"SLOC"
_PREFIX = struct.Struct("<4sHII")  # magic, format, CRC-32 of the rest, length of the head


def dump(state: object, identity: str) -> bytes:
    arrays: list[bytes] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value.tobytes())
            return {"$array": [value.dtype.str, value.shape]}
        if isinstance(value, np.generic):
            return value.item()
        return {field.name: getattr(value, field.name) for field in fields(value)}

    head = json.dumps({"identity": identity, "state": state}, default=plain).encode()
    body = b"".join([head, *arrays])
    return _PREFIX.pack(_MAGIC, FORMAT, zlib.crc32(body), len(head)) + body


def load(data: bytes, identity: str) -> tuple[int, dict[str, Any]]:
    """Its format, and the state as plain values and arrays."""
    magic, version, checksum, length = _PREFIX.unpack(data[: _PREFIX.size].ljust(_PREFIX.size))
    if magic != _MAGIC or checksum != zlib.crc32(data[_PREFIX.size :]):
        raise InputError("the detector's snapshot is damaged. Start afresh and replay the samples.")
    if not 1 <= version <= FORMAT:
        raise InputError(
            f"the detector's snapshot has format {version}; this release reads up to {FORMAT}. "
            "Use the release that wrote it, or start afresh and replay the samples."
        )
    offset = _PREFIX.size + length

    def revive(value: dict[str, Any]) -> Any:
        nonlocal offset
        if "$array" not in value:
            return value
        dtype, shape = value["$array"]
        array = np.frombuffer(data, dtype, int(np.prod(shape)), offset)
        offset += array.nbytes
        return array.reshape(shape).copy()

    head = json.loads(data[_PREFIX.size : _PREFIX.size + length], object_hook=revive)
    if head["identity"] != identity:
        raise InputError(
            "the detector's snapshot was made with another network, rate or settings. "
            "Start afresh and replay the samples."
        )
    return version, head["state"]


_hints = cache(get_type_hints)


def build(kind: Any, value: Any) -> Any:
    """A value of that type, from its plain form."""
    origin, inner = get_origin(kind), get_args(kind)
    if value is None:
        return None
    if origin is UnionType:  # with None
        return build(inner[0], value)
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{name: build(_hints(kind)[name], each) for name, each in value.items()})
    if origin in (list, tuple):
        return origin(build(inner[0], each) for each in value)
    return value
