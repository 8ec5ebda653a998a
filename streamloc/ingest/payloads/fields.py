"""Single fields of a payload: finding them, and reading numbers and times from them."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

ABSENT: Any = object()
_NO_READING = frozenset({"", "none", "null", "unavailable", "unknown", "n/a", "na"})


class Malformed(Exception):
    """Something that is no sample. `reason` is a short fixed label, fit for a metric."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(reason, detail)
        self.reason = reason
        self.detail = detail


class FieldPath:
    """A way into nested JSON, such as `ANALOG.A0`, `values[2]` or `$.fields.ec`."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._steps = re.sub(r"\[(\d+)\]", r".\1", text.removeprefix("$")).strip(".").split(".")

    def find(self, node: Any) -> Any:
        if type(node) is dict and self.text in node:  # the usual case, and keys that hold dots
            return node[self.text]
        steps = self._steps
        for index, step in enumerate(steps):
            if type(node) is dict:
                if step not in node:
                    return node.get(".".join(steps[index:]), ABSENT)
                node = node[step]
            elif type(node) is list and step.isdecimal() and int(step) < len(node):
                node = node[int(step)]
            else:
                return ABSENT
        return node


def list_paths(node: Any) -> str:
    """The first few paths in a record, to help someone whose own path finds nothing."""

    def walk(node: Any, path: str) -> Iterator[str]:
        if type(node) is not dict or not node:
            yield path
            return
        for key, inner in node.items():
            yield from walk(inner, f"{path}.{key[:40]}" if path else key[:40])

    return ", ".join(repr(path[:80]) for path in islice(walk(node, ""), 12) if path) or "no keys"


def excerpt(field: object) -> str:
    if isinstance(field, str):
        return repr(field[:40])
    return "a list or object" if isinstance(field, list | dict) else repr(field)[:40]


def read_number(field: Any) -> float:
    """NaN where the sender says that it has no reading."""
    kind = type(field)
    try:
        if kind is float or kind is int or (kind is str and "_" not in field):
            return float(field)
    except (ValueError, OverflowError):
        pass
    if field is None or (kind is str and field.strip().lower() in _NO_READING):
        return math.nan
    raise Malformed("bad_value", f"{excerpt(field)} is not a number")
