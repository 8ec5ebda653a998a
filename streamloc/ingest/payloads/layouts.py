"""Where each sender's format keeps its records, and a record its value and time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamloc.ingest.payloads.fields import Malformed, excerpt, read_number
from streamloc.ingest.payloads.times import FromArrival

_SENML_ABSOLUTE = 2**28  # RFC 8428 §4.5.3: smaller times count from now

_NAME = r"(?:[^\\,= ]|\\.)++"
_FIELD = rf'({_NAME})=("(?:[^\\"]|\\.)*+"|[^, "]++)'
_INFLUX_LINE = re.compile(
    rf"(?P<name>(?:[^\\, ]|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: ++(?P<time>-?\d{{1,20}}))?"
)


def _as_they_are(document: Any, received: float) -> list[Any]:
    return document if type(document) is list else [document]


def _telegraf(document: Any, received: float) -> list[Any]:
    batch = document.get("metrics", document) if type(document) is dict else document
    return _as_they_are(batch, received)


def _senml(document: Any, received: float) -> list[Any]:
    """One record for each time, with each reading under its short name and its full one."""
    if type(document) is not list or any(type(entry) is not dict for entry in document):
        raise Malformed("bad_layout", "a SenML pack is a list of objects")
    base: dict[str, Any] = {"bn": "", "bt": 0, "bv": 0, "bu": ""}
    by_time: dict[float, dict[str, Any]] = {}
    records: list[dict[str, Any]] = []
    for entry in document:
        base.update((key, entry[key]) for key in base.keys() & entry.keys())
        if "v" not in entry:
            continue
        seconds = read_number(base["bt"]) + read_number(entry.get("t", 0))
        name = str(entry.get("n", ""))
        full_name = f"{base['bn']!s:.200}{name}"
        if seconds not in by_time or full_name in by_time[seconds]["values"]:
            by_time[seconds] = {"t": seconds, "values": {}, "units": {}}
            records.append(by_time[seconds])
        value, unit = entry["v"], f"{entry.get('u', base['bu'])!s:.40}"
        if base["bv"]:
            value = read_number(value) + read_number(base["bv"])
        by_time[seconds]["values"].update({name: value, full_name: value})
        by_time[seconds]["units"].update({name: unit, full_name: unit})
    _count_from_arrival([r for r in records if abs(r["t"]) < _SENML_ABSOLUTE], received)
    return records


def _count_from_arrival(records: list[dict[str, Any]], received: float) -> None:
    offsets = [record.pop("t") for record in records]
    if any(offsets):  # 0 alone is "about now", which is the same as no time
        now = max(0.0, *offsets)  # nothing was measured after it arrived
        for record, offset in zip(records, offsets, strict=True):
            record["t"] = FromArrival(received + offset - now)


def _csijson(document: Any, received: float) -> list[Any]:
    try:
        names = [str(field["name"]) for field in document["head"]["fields"]]
        return [
            {**row, "values": dict(zip(names, row["vals"], strict=False))}
            for row in document["data"]
        ]
    except (KeyError, TypeError):
        raise Malformed("bad_layout", "CSIJSON needs head.fields, and data with vals") from None


def influx_record(line: str) -> dict[str, Any]:
    """A line of Influx line protocol, laid out as Telegraf's JSON lays out the same point."""
    if (parts := _INFLUX_LINE.fullmatch(line)) is None:
        raise Malformed("bad_layout", f"{excerpt(line)} is not Influx line protocol")
    tags = re.findall(f"({_NAME})=({_NAME})", parts["tags"])
    record: dict[str, Any] = {
        "name": _unescape(parts["name"]),
        "tags": {_unescape(key): _unescape(text) for key, text in tags},
        "fields": {
            _unescape(key): text[1:-1] if text[0] == '"' else text.rstrip("iu")
            for key, text in re.findall(_FIELD, parts["fields"])
        },
    }
    if parts["time"]:
        record["timestamp"] = int(parts["time"])
    return record


def _unescape(text: str) -> str:
    return re.sub(r"\\([,= ])", r"\1", text)


@dataclass(frozen=True, slots=True)
class Layout:
    time: str | None
    values: str = ""  # the object in a record that a value's path starts from
    records: Callable[[Any, float], list[Any]] = _as_they_are
    free_text: bool = False  # also takes a bare number, or a line of fields
    units: str = ""  # the object in a record that holds each value's unit, under the same path
    dates_receipt: bool = False  # the time is a server's, so a batch of values ends at it


LAYOUTS = {
    "auto": Layout("t", free_text=True),
    "atlas": Layout(None, free_text=True),
    "chirpstack": Layout("time", "object", dates_receipt=True),
    "csijson": Layout("time", "values", _csijson),
    "esphome": Layout(None, free_text=True),
    "influx": Layout("timestamp", "fields"),
    "senml": Layout("t", "values", _senml, units="units"),
    "tasmota": Layout("Time"),
    "telegraf": Layout("timestamp", "fields", _telegraf),
    "thingsboard": Layout("ts", "values"),
    "ttn": Layout("received_at", "uplink_message.decoded_payload", dates_receipt=True),
}
