"""A layer's attributes as columns of text and of numbers."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from streamloc.importers.gis.names import SPELLINGS, UNNAMED, hint
from streamloc.samples import Floats

_VALUE = re.compile(r"(?:dn|ø)?\s*([-+]?(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?)\s*([\"'%‰]|[a-z]*)")
_ONE_IN = re.compile(r"1\s*(?::|in)\s*(\d+(?:\.\d+)?)")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+")
_GROUPING = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_NO_NUMBER = (9999, -9999, 99999, -99999, 999999, -999, -99, 9999.99, -9999.99, 999.99, -999.99)
_NO_TEXT = (
    "",
    "-1",
    "-",
    "?",
    "none",
    "null",
    "<null>",
    "nan",
    "n/a",
    "#n/a",
    "na",
    "unk",
    "unknown",
)


class Column:
    def __init__(self, name: str, values: Sequence[Any]) -> None:
        self.name, self._values = name, values
        self.texts = list(map(as_text, values))
        self.counts = Counter(filter(None, self.texts))
        self.filled = self.counts.total()

    def hint(self, role: str) -> int:
        return hint(role, self.name)

    def named(self, role: str) -> bool:
        return self.hint(role) < UNNAMED

    @cached_property
    def _parsed(self) -> list[tuple[float, str | None]]:
        decimal_point = any("." in text and "," not in text for text in self.counts)
        read = {text: _number(text, decimal_point) for text in self.counts}
        return [read[text] if text else (math.nan, None) for text in self.texts]

    @cached_property
    def numbers(self) -> Floats:
        """As written, with NaN for what is missing or is a mark such as 9999."""
        values = np.array([value for value, _ in self._parsed])
        values[[value in (-1, "-1") for value in self._values]] = -1  # no id, but a fair level
        return np.where(np.isin(values, _NO_NUMBER) | ~(np.abs(values) < 1e9), np.nan, values)

    @property
    def units(self) -> list[str | None]:
        """The unit written beside each number."""
        return [unit for _, unit in self._parsed]

    @cached_property
    def is_numeric(self) -> bool:
        numeric = sum(count for text, count in self.counts.items() if is_number(text))
        return numeric >= 0.8 * self.filled > 0

    @cached_property
    def has_fractions(self) -> bool:
        return self.is_numeric and bool(np.any(self.numbers % 1 > 0))

    def share(self, pattern: re.Pattern[str]) -> float:
        """Of the filled cells, those in which `pattern` is found."""
        found = sum(count for text, count in self.counts.items() if pattern.search(text))
        return found / max(self.filled, 1)


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, Column]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: Column(name, [row.get(name) for row in rows]) for name in names}


def usual(values: Floats) -> float:
    """The median of the positive values; NaN if there are none."""
    positive = values[(values > 0) & np.isfinite(values)]
    return float(np.median(positive)) if positive.size else math.nan


def as_text(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, str | int | float):
        return None
    text = str(value).replace("\0", "").strip().encode(errors="replace").decode()[:200]
    return None if text.lower() in _NO_TEXT else text


def is_number(text: str) -> bool:
    """Whether it is a number and at most a unit, unlike "12A" or "2021-03-04"."""
    plain = _plain(text)
    match = _VALUE.fullmatch(plain)
    return bool((match and (not match[2] or match[2] in SPELLINGS)) or _ONE_IN.fullmatch(plain))


def _plain(text: str) -> str:
    return _GROUPING.sub("", unicodedata.normalize("NFKC", text).lower().replace("−", "-"))


def _number(text: str, decimal_point: bool) -> tuple[float, str | None]:
    """A number and the unit after it: 200, "200 mm", "DN200", '8"', "0,25" or "1 in 200"."""
    plain = _plain(text)
    if one_in := _ONE_IN.fullmatch(plain):
        return float(one_in[1]), "one_in"
    if not (match := _VALUE.match(plain)):
        return math.nan, None
    digits = match[1]
    if _THOUSANDS.fullmatch(digits.partition(".")[0]) and (decimal_point or "." in digits):
        digits = digits.replace(",", "")
    elif "," in digits:
        digits = digits.replace(".", "").replace(",", ".")
    try:
        return float(digits), SPELLINGS.get(match[2])
    except ValueError:
        return math.nan, None
