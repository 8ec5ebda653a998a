"""From one sensor's fields to its values: missing marks, units and scale."""

import math
from collections.abc import Iterable
from typing import Any

from streamloc.ingest.payloads.fields import Malformed, read_number
from streamloc.ingest.settings import PayloadSettings
from streamloc.readings.marks import Marks
from streamloc.readings.units import is_conductivity, split_unit, unit_factor

_PLACES = ("lat", "lon")  # SenML's units for where a sensor is
_MOST_UNITS = 8


class Quantity:
    def __init__(self, settings: PayloadSettings) -> None:
        self._settings = settings
        self.marks = Marks(settings.missing)
        self._seen: list[str] = []

    def meet(self, units: Iterable[str]) -> None:
        """Learn of a payload's units before any of its readings is taken."""
        for unit in units:
            if unit and unit not in (*self._seen, *_PLACES) and len(self._seen) < _MOST_UNITS:
                self._seen.append(unit)

    def read(self, field: Any, unit: str = "") -> float:
        """NaN where the sender has no reading."""
        settings = self._settings
        if type(field) is str:
            field, written = split_unit(field)
            unit = written or unit
            self.meet([unit])
            if settings.decimal == ",":
                field = field.replace(",", ".")
        factor = self._factor(unit) if unit else 1.0
        return self.marks.blank(read_number(field) * factor) * settings.scale + settings.offset

    def _factor(self, unit: str) -> float:
        wanted = self._settings.unit or next(filter(is_conductivity, self._seen), None)
        if wanted is None and len(self._seen) > 1:
            raise Malformed(
                "other_unit",
                f"readings of one name come in {', '.join(map(repr, self._seen))}. "
                f"Choose, as in unit = {self._seen[0]!r}",
            )
        wanted = wanted or "".join(self._seen)
        if math.isnan(factor := unit_factor(unit, wanted)):
            raise Malformed("other_unit", f"a reading in {unit!r} is not the signal. See unit")
        return factor
