"""One sensor's payloads, read as its settings say."""

import math
from typing import Any

from pydantic_core import from_json

from streamloc.dates import is_date
from streamloc.ingest.payloads.fields import (
    ABSENT,
    FieldPath,
    Malformed,
    list_paths,
)
from streamloc.ingest.payloads.layouts import LAYOUTS, influx_record
from streamloc.ingest.payloads.lines import line_record
from streamloc.ingest.payloads.quantity import Quantity
from streamloc.ingest.payloads.times import Times
from streamloc.ingest.settings import PayloadSettings

MOST_PAYLOAD_BYTES = 2**20
MOST_RECORDS = 100_000
_MOST_PROBLEMS = 100  # reported from one payload
_NOT_OURS = ("no_value", "other_unit")

# Time (None if the sender gave none), value and flow (NaN where there is no reading).
Reading = tuple[float | None, float, float]


class Decoder:
    """Each sensor needs its own, as a reading's meaning can depend on those before it."""

    def __init__(
        self,
        settings: PayloadSettings,
        rate: float,
        flow: PayloadSettings | None = None,
        last_time: float | None = None,
    ) -> None:
        self._settings = settings
        self._period = 1 / rate
        self._layout = LAYOUTS[settings.format]
        self._times = Times(settings, self._period, last_time)
        self._quantity = Quantity(settings)
        self._value = self._paths(settings.value or "value")
        time = settings.time or self._layout.time
        self._time = None if time in (None, "arrival") else FieldPath(time or "")
        self._ends_at_its_time = self._layout.dates_receipt and time == self._layout.time
        self._flow = None if flow is None else Quantity(flow)
        self._flow_paths = self._paths(flow.value) if flow and flow.value else []
        self._batch = FieldPath(settings.records) if settings.records else None
        self._match = [(FieldPath(path), text) for path, text in settings.match.items()]
        self._is_default = flow is None and not settings.model_fields_set.intersection(
            PayloadSettings.model_fields
        )

    def _paths(self, path: str) -> list[FieldPath]:
        inside = self._layout.values
        return [FieldPath(f"{inside}.{path}"), FieldPath(path)] if inside else [FieldPath(path)]

    def decode(self, payload: bytes, received: float) -> tuple[list[Reading], list[Malformed]]:
        """The readings, and what was wrong with the rest. One bad record spoils no other."""
        if self._is_default and len(payload) < 100:
            # Nearly every message is this one, and its cost sets how many sensors we can take.
            try:
                document = from_json(payload)
                seconds, value = document["t"], document["value"]
                if type(value) is float and type(seconds) is float:
                    if not is_date(seconds):
                        seconds = self._times.read(seconds, received)
                    return [(seconds, self._quantity.marks.blank(value), math.nan)], []
            except (ValueError, TypeError, KeyError):
                pass
            except Malformed as problem:
                return [], [problem.with_traceback(None)]
        readings: list[Reading] = []
        problems: list[Malformed] = []
        try:
            records = self._records(payload, received, problems)
        except Malformed as problem:
            return [], [problem]
        if self._layout.units:
            self._quantity.meet(map(self._unit_in, records))
        for record in records:
            try:
                self._read(record, received, readings)
            except Malformed as problem:
                _note(problem, problems)
        if not readings:
            return [], problems[:1]
        # A batch holds other quantities too, which is no fault while ours is among them.
        problems = [problem for problem in problems if problem.reason not in _NOT_OURS]
        if len(readings) > 1 and all(reading[0] is not None for reading in readings):
            readings.sort(key=lambda reading: reading[0] or 0.0)
        return readings, problems

    def _records(self, payload: bytes, received: float, problems: list[Malformed]) -> list[Any]:
        if len(payload) > MOST_PAYLOAD_BYTES:
            raise Malformed("too_large", "the payload is over the limit of 1 MB")
        try:
            text = payload.decode("utf-8-sig").strip("\0\x02\x03 \t\r\n")
        except UnicodeDecodeError as error:
            raise Malformed("invalid_utf8", f"byte {error.start} is not UTF-8") from None
        if not text:
            raise Malformed("empty", "the payload is empty")
        try:
            if text[0] in "{[" or ("\n" not in text and "\r" not in text):
                return _limited(self._records_of_line(text, received))
        except Malformed as problem:
            if problem.reason != "invalid_json" or "trailing characters" not in problem.detail:
                raise
        records = []
        for line in _limited(text.splitlines()):
            try:
                records += self._records_of_line(line.strip(), received)
            except Malformed as problem:
                _note(problem, problems)
        return _limited(records)

    def _records_of_line(self, line: str, received: float) -> list[Any]:
        if not line or line[0] in "#*":  # a comment, or an Atlas circuit's "*OK"
            return []
        if self._settings.format == "influx":
            return [influx_record(line)]
        if self._layout.free_text and line[0] not in "{[":
            return [line_record(line, self._settings)]
        try:
            document = from_json(line)
        except ValueError as error:
            if "recursion limit" in str(error):
                raise Malformed("too_deep", "JSON is nested over the limit of 200") from None
            raise Malformed("invalid_json", str(error)) from None
        if self._batch is None:
            return self._layout.records(document, received)
        if type(batch := self._batch.find(document)) is not list:
            raise Malformed(
                "bad_layout", f"no list at {self._batch.text!r}. There is {list_paths(document)}"
            )
        return batch

    def _read(self, record: Any, received: float, readings: list[Reading]) -> None:
        settings = self._settings
        if settings.value is None and type(record) is not dict:
            pair = type(record) is list and len(record) == 2
            record = {"t": record[0], "value": record[1]} if pair else {"value": record}
        if any(str(path.find(record)) != wanted for path, wanted in self._match):
            return
        if (value := _first(self._value, record)) is ABSENT:
            raise Malformed(
                "no_value",
                f"nothing at value = {self._value[-1].text!r}. There is {list_paths(record)}",
            )
        time = ABSENT if self._time is None else self._time.find(record)
        if time is ABSENT and self._time is not None and settings.time is not None:
            raise Malformed(
                "no_time", f"nothing at time = {settings.time!r}. There is {list_paths(record)}"
            )
        flow, unit = _first(self._flow_paths, record), self._unit_in(record)
        if type(value) is not list:
            seconds = self._seconds(time, received, in_line=type(record) is dict and "1" in record)
            readings.append((seconds, self._quantity.read(value, unit), self._flow_of(flow)))
            return
        count = len(_limited(value))
        if type(time) is not list:
            stamp = self._seconds(time, received, of_batch=True)
            steps = range(1 - count, 1) if self._ends_at_its_time else range(count)
            times = [None if stamp is None else stamp + n * self._period for n in steps]
        elif len(time) == count:
            times = [self._seconds(field, received) for field in time]
        else:
            raise Malformed("bad_layout", f"{len(time)} times for {count} values")
        flows = flow if type(flow) is list and len(flow) == count else [flow] * count
        values = [self._quantity.read(field, unit) for field in value]
        readings.extend(zip(times, values, map(self._flow_of, flows), strict=True))

    def _unit_in(self, record: Any) -> str:
        if not self._layout.units or self._batch is not None:
            return ""
        return str(record[self._layout.units].get(self._settings.value, ""))

    def _seconds(self, field: Any, received: float, **where: bool) -> float | None:
        if field is ABSENT or (field is None and self._settings.time is None):
            return None
        return self._times.read(field, received, **where)

    def _flow_of(self, field: Any) -> float:
        """A missing or broken flow reading does not cost the sample."""
        if self._flow is None or field is ABSENT:
            return math.nan
        try:
            flow = self._flow.read(field)
        except Malformed:
            return math.nan
        return flow if math.isfinite(flow) else math.nan


def _first(paths: list[FieldPath], record: Any) -> Any:
    for path in paths:
        if (found := path.find(record)) is not ABSENT:
            return found
    return ABSENT


def _limited(records: list[Any]) -> list[Any]:
    if len(records) > MOST_RECORDS:
        raise Malformed("too_large", f"over the limit of {MOST_RECORDS:,} samples in a payload")
    return records


def _note(problem: Malformed, problems: list[Malformed]) -> None:
    if len(problems) < _MOST_PROBLEMS:
        problems.append(problem.with_traceback(None))
