"""Which column has which role, in which unit, and what the user is told or asked about that."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from streamloc.errors import InputError
from streamloc.importers.gis.columns import Column, columns_of
from streamloc.importers.gis.layer import Layer
from streamloc.importers.gis.names import split_unit
from streamloc.importers.records import Report
from streamloc.importers.units import FOOT, INCH
from streamloc.samples import Floats
from streamloc.tomlfile import did_you_mean

_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": FOOT, "in": INCH}
UNITS = {
    "diameter": _LENGTHS,
    "length": _LENGTHS,
    "invert": _LENGTHS,
    "slope": {"ratio": 1.0, "percent": 0.01, "permille": 1e-3, "one_in": 1.0},
}
_MEASURES = ("diameter", "length", "upstream_invert", "downstream_invert", "slope", "roughness")


class Roles:
    """Starts with the roles that the user gave. The recognisers fill in the rest."""

    def __init__(
        self,
        layer: Layer,
        known: Iterable[str],
        fields: Mapping[str, str],
        units: Mapping[str, str],
        flag: str = "--field",
    ) -> None:
        self.origin, self.count = layer.origin, len(layer.features)
        self.columns = columns_of([feature.properties for feature in layer.features])
        self.given, self._known, self._flag, self._units = set(fields), list(known), flag, units
        self._chosen: dict[str, Column] = {}
        self._read_as: dict[str, str] = {}
        self._passed_over: dict[str, str] = {}
        for role, name in fields.items():
            if role not in self._known:
                raise InputError(f"{flag}: no role '{role}'. {did_you_mean(role, self._known)}")
            if name and name not in self.columns:
                mend = did_you_mean(name, self.columns)
                raise InputError(f"{self.origin}: {flag} {role}: no attribute '{name}'. {mend}")
            if name:
                self._chosen[role] = self.columns[name]
        for quantity, unit in units.items():
            if quantity not in UNITS:
                hint = did_you_mean(quantity, UNITS)
                raise InputError(f"--unit: no quantity '{quantity}'. {hint}")
            if unit not in UNITS[quantity]:
                raise InputError(f"--unit {quantity}: use one of {', '.join(UNITS[quantity])}.")

    def get(self, role: str) -> Column | None:
        return self._chosen.get(role)

    def candidates(self, role: str) -> list[Column]:
        """The column that the user gave, or else all that are filled and have no role yet."""
        if role in self.given:
            return [self._chosen[role]] if role in self._chosen else []
        used = self._chosen.values()
        free = [column for column in self.columns.values() if column.filled and column not in used]
        if role not in _MEASURES:
            return free
        # In a small layer a diameter can pass for a length by chance, but not by name too.
        return [c for c in free if c.named(role) or not any(map(c.named, _MEASURES))]

    def named(self, role: str) -> list[Column]:
        """The candidates whose names suit the role, best first."""
        suited = (c for c in self.candidates(role) if c.named(role) or role in self.given)
        return sorted(suited, key=lambda column: column.hint(role))

    def choose(self, role: str, ranked: Sequence[Column]) -> Column | None:
        """Take the first, and remember the others as passed over. The user's choice stands."""
        if ranked and role not in self.given:
            self._chosen[role] = ranked[0]
            self.pass_over(role, ranked[1:])
        return self.get(role)

    def pass_over(self, role: str, columns: Iterable[Column]) -> None:
        for column in columns:
            self._passed_over.setdefault(column.name, role)

    def drop(self, *roles: str) -> None:
        for role in roles:
            self._chosen.pop(role, None)

    def question(self, what: str, *answers: str) -> InputError:
        return InputError(f"{self.origin}: {what} Give {' or '.join(answers)}.")

    def flags(self, **roles: Column) -> str:
        """The flags that would give these roles, ready for a shell."""
        pairs = (f"{role}={column.name}" for role, column in roles.items())
        return " ".join(f'{self._flag} "{p}"' if " " in p else f"{self._flag} {p}" for p in pairs)

    def texts(self, role: str) -> list[str | None]:
        return column.texts if (column := self.get(role)) else [None] * self.count

    def numbers(self, role: str) -> Floats:
        return column.numbers if (column := self.get(role)) else np.full(self.count, np.nan)

    def read_as(self, role: str) -> str | None:
        return self._read_as.get(role)

    def flagged_unit(self, role: str) -> str | None:
        return self._units.get(role.rpartition("_")[2])

    def stated_unit(self, role: str) -> str | None:
        """The unit from `--unit` or from the column's name."""
        column = self.get(role)
        named = split_unit(column.name)[1] if column else None
        if named == "in" and role != "diameter":
            named = None  # as in "UpstreamIn", which a Shapefile makes of "UpstreamInvert"
        unit = self.flagged_unit(role) or named
        return unit if unit in UNITS[role.rpartition("_")[2]] else None

    def in_si(self, role: str, unit: str) -> Floats:
        """Each value in the unit written beside it, or else in `unit`."""
        if (column := self.get(role)) is None:
            return self.numbers(role)
        factors, values = UNITS[role.rpartition("_")[2]], column.numbers
        used = np.array([own if own in factors else unit for own in column.units])
        self._read_as[role] = " or ".join(sorted(set(used[~np.isnan(values)]))) or unit
        with np.errstate(divide="ignore"):
            return np.where(used == "one_in", 1 / values, values * [factors[u] for u in used])

    def describe(self, what: str, report: Report) -> None:
        used = [
            f"{role}={column.name}" + (f" ({self._read_as[role]})" if role in self._read_as else "")
            for role in self._known
            if (column := self.get(role))
        ]
        listed = ", ".join(used) or "none recognised"
        flags = f"{self._flag} and --unit" if self._read_as else self._flag
        report.assume(f"{what}: {listed}. Change them with {flags}.")
        chosen = {column.name for column in self._chosen.values()}
        others = (
            f"{name} ({role})" for name, role in self._passed_over.items() if name not in chosen
        )
        report.count("Assumed", "Likely columns that were passed over", others)
