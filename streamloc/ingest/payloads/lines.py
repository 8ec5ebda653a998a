"""A line of text as a record: `812.4`, `1777888800,812.4` or `EC=812.4 T=11.2`."""

import re
from typing import Any

from streamloc.ingest.payloads.fields import Malformed, excerpt
from streamloc.ingest.settings import PayloadSettings
from streamloc.readings.units import split_unit

_LABELLED = re.compile(r"(?<![\w.])([^\W\d][\w.]*+)\s*+[=:]\s*+([^\s,;]++)")


def line_record(line: str, settings: PayloadSettings) -> dict[str, Any]:
    """Fields under their numbers, from "1", and under their labels where they have any."""
    separator = settings.separator or next(
        (mark for mark in (";", "\t", ",") if mark in line and mark != settings.decimal), None
    )
    if settings.decimal == ",":
        line = line.replace(",", ".")
    is_one_reading = separator is None and settings.value is None and _is_number_and_unit(line)
    cells = [line] if is_one_reading else line.split(separator)
    fields = [cell.strip().strip('"') for cell in cells]
    record = {str(number): field for number, field in enumerate(fields, 1)}
    if settings.value is not None:
        if not settings.value.isdecimal():
            record.update(_LABELLED.findall(line.replace(separator or " ", " ")))
        return record
    if len(fields) > 2 and not fields[-1]:
        fields.pop()
    if settings.format == "atlas" or len(fields) == 1:
        return {**record, "value": fields[0]}
    if len(fields) == 2 and settings.time in (None, "1", "arrival"):
        return {**record, "t": fields[0], "value": fields[1]}
    raise Malformed(
        "no_value", f"{excerpt(line)} has {len(fields)} fields. Choose one, as in value = 2"
    )


def _is_number_and_unit(line: str) -> bool:
    number, unit = split_unit(line)
    return bool(unit) and len(number.split()) == 1
