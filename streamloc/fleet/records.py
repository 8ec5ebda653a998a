"""What the fleet's topics hold. Other releases read them, so a change needs a new FORMAT."""

import json
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from streamloc.ingest.settings import is_usable_id
from streamloc.service.records import RECORD

FORMAT = 1
JSON_HEADERS = {"streamloc-format": b"%d" % FORMAT}
MOST_BYTES = 16_384 * RECORD.size  # well under Kafka's usual limit of 1 MB for a message

_MOST_JSON_BYTES = 2 * MOST_BYTES
_MAGIC = b"SL"
_PREFIX = struct.Struct("<2sH8sI")  # magic, format, batch, part


class BadRecord(Exception):
    """No attempt to read this record could succeed, so it is skipped."""


class SampleRecord(NamedTuple):
    """A sensor's rows from one of a bridge's batches. Sent again, it is the same to the byte."""

    batch: bytes  # random, and so never one that a worker has seen from another batch
    part: int
    rows: bytes


def encode_samples(batch: bytes, rows: bytes) -> Iterator[bytes]:
    for part, start in enumerate(range(0, len(rows), MOST_BYTES)):
        yield _PREFIX.pack(_MAGIC, FORMAT, batch, part) + rows[start : start + MOST_BYTES]


def decode_samples(value: bytes | None) -> SampleRecord:
    if value is None or len(value) < _PREFIX.size or not value.startswith(_MAGIC):
        raise BadRecord("it was not written by a streamloc bridge")
    _, version, batch, part = _PREFIX.unpack_from(value)
    _check_format(str(version))
    rows = value[_PREFIX.size :]
    if not 0 < len(rows) <= MOST_BYTES or len(rows) % RECORD.size:
        raise BadRecord("its length is not that of whole samples")
    return SampleRecord(batch, part, rows)


def decode_sensor(key: bytes | None) -> str:
    try:
        if is_usable_id(sensor := (key or b"").decode()):
            return sensor
    except UnicodeDecodeError:
        pass
    raise BadRecord("its key is not a sensor's id")


def encode_report(fields: dict[str, Any]) -> bytes:
    """An event's or incident's JSON. One too large for Kafka loses the end of its lists."""
    lists = [fields.get(key) or [] for key in ("cluster", "candidates")]
    while len(body := json.dumps(fields, allow_nan=False).encode()) > _MOST_JSON_BYTES:
        if not (longest := max(lists, key=len)):
            break
        del longest[len(longest) // 2 :]
    return body


def encode_evidence(evidence: str) -> bytes:
    """If it is too large for Kafka, its sightings lose the sources that fit them worst."""
    while len(evidence) > _MOST_JSON_BYTES:
        fields = json.loads(evidence)
        lists: list[list[Any]] = [sighting["matches"] for sighting in fields["sightings"]]
        if not (matches := max(lists, key=len, default=None)):
            break
        matches.sort(key=lambda match: -match["log_likelihood"])
        del matches[len(matches) // 2 :]
        evidence = json.dumps(fields)
    return evidence.encode()


def decode_json(value: bytes | None, headers: list[tuple[str, bytes]] | None) -> str:
    if (version := dict(headers or ()).get("streamloc-format")) is None:
        raise BadRecord("it was not written by a streamloc worker")
    _check_format(version[:20].decode(errors="replace"))
    try:
        if isinstance(json.loads(body := (value or b"").decode()), dict):
            return body
    except (ValueError, RecursionError):
        pass
    raise BadRecord("it is not a JSON object")


def _check_format(version: str) -> None:
    if version != str(FORMAT):
        raise BadRecord(f"it has format {version}, and this release reads {FORMAT}")
