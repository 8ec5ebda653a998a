"""The columns of length, diameter and roughness, by the values that those take."""

import math

import numpy as np

from streamloc.importers.gis.columns import Column, usual
from streamloc.importers.gis.names import split_unit
from streamloc.importers.gis.roles import UNITS, Roles
from streamloc.importers.records import Report
from streamloc.samples import Floats

_LENGTH_TOLERANCE = 0.1  # between a stated length and a drawn one, as a logarithm
_COMPUTED = 0.002  # a column that follows the drawing more closely than this was made from it
_DIAMETERS = (0.01, 15.0)  # m, of any one main
_USUAL_DIAMETERS = (0.04, 3.0)  # m, of a layer's median
_TOWN_DIAMETERS = (0.145, 0.61)  # m, of the median in a column whose name is no help
_INCH_SIZES = (4, 6, 8, 10, 12, 14, 15, 16, 18, 20, 21, 24, 27, 30, 33, 36, 42, 48, 54, 60, 72)
# Metric sizes go in steps of 25 mm, but for plastic pipes and for inches converted.
_ODD_MILLIMETRES = (110, 160, 180, 280, 315, 355, 560, 630, 710, 230, 380, 530, 610, 760)
_USUAL_ROUGHNESS = (0.0105, 0.0155)
_ROUGHNESS = (0.005, 0.1)


def find_diameters(roles: Roles, report: Report) -> tuple[Floats, str | None]:
    """In metres, and the unit in which they are written."""
    named = [c for c in roles.named("diameter") if usual(c.numbers) > 0]
    most = max((np.sum(c.numbers > 0) for c in named), default=0)
    named.sort(key=lambda column: bool(2 * np.sum(column.numbers > 0) < most))
    column = roles.choose("diameter", named or _unnamed_diameters(roles))
    if column is None:
        return roles.numbers("diameter"), None
    unit, middle = roles.stated_unit("diameter"), usual(column.numbers)
    if unit and not roles.flagged_unit("diameter") and not _within(middle, unit, _USUAL_DIAMETERS):
        report.assume(f"'{column.name}' is not in {unit}, as its usual value is {middle:g}.")
        unit = None
    unit = unit or _diameter_unit(column.numbers, _has_feet(roles))
    metres = roles.in_si("diameter", unit)
    return np.where((metres >= _DIAMETERS[0]) & (metres <= _DIAMETERS[1]), metres, np.nan), unit


def _within(value: float, unit: str, limits: tuple[float, float]) -> bool:
    return limits[0] <= value * UNITS["diameter"][unit] <= limits[1]


def _has_feet(roles: Roles) -> bool:
    return roles.read_as("length") == "ft" or roles.stated_unit("length") == "ft"


def _diameter_unit(values: Floats, in_feet: bool) -> str:
    """Mains are 0.1 to 3 m wide, which leaves only inches and centimetres to tell apart."""
    middle = usual(values)
    if middle < 3:
        return "ft" if in_feet and middle >= 0.5 else "m"
    if middle < 75:
        in_fives = np.mean(values[values > 0] % 5 == 0) > 0.8
        return "cm" if middle >= 15 and in_fives and not in_feet else "in"
    return "mm"


def _unnamed_diameters(roles: Roles) -> list[Column]:
    """Columns that hold the sizes in which pipes are made."""
    fitting = [c for c in roles.candidates("diameter") if c.is_numeric and _holds_pipe_sizes(c)]
    # One value throughout may as well be a lifetime or a code, unless it is in millimetres.
    varied = [column for column in fitting if len(column.counts) > 1]
    fitting = varied or [column for column in fitting if usual(column.numbers) > 75]
    # Centimetres are rare, and lifetimes in years look just like them.
    fitting = [c for c in fitting if _diameter_unit(c.numbers, in_feet=False) != "cm"] or fitting
    fitting.sort(key=lambda column: -column.filled)
    rivals = [c for c in fitting[1:] if not _same_sizes(c, fitting[0])]
    if rivals:
        answers = (roles.flags(diameter=column) for column in (fitting[0], *rivals))
        raise roles.question("which column is the diameter?", *answers)
    return fitting


def _holds_pipe_sizes(column: Column) -> bool:
    values = column.numbers[column.numbers > 0]
    if 2 * len(values) < len(column.numbers):
        return False
    unit = next(filter(None, column.units), None) or _diameter_unit(values, in_feet=False)
    if unit not in UNITS["diameter"] or not _within(usual(values), unit, _TOWN_DIAMETERS):
        return False
    millimetres = values * UNITS["diameter"][unit] * 1000
    inches = np.abs(millimetres[:, None] - np.multiply(_INCH_SIZES, 25.4)).min(axis=1) < 0.51
    metric = (millimetres.round(3) % 25 == 0) | np.isin(millimetres.round(3), _ODD_MILLIMETRES)
    return bool(np.mean((inches | metric) & (millimetres >= 100)) >= 0.75)


def _same_sizes(one: Column, other: Column) -> bool:
    """As a height and a width are, or one size in two units."""
    first, second = (
        c.numbers * UNITS["diameter"][_diameter_unit(c.numbers, in_feet=False)]
        for c in (one, other)
    )
    both = (first > 0) & (second > 0)
    return bool(np.sum(np.abs(first[both] / second[both] - 1) < 0.05) >= 0.75 * both.sum())


def find_lengths(roles: Roles, drawn: Floats, report: Report) -> tuple[Floats, str | None]:
    """In metres: stated where a column matches the drawing, and otherwise drawn.

    The unit is returned if someone measured in it, and not if a GIS worked the lengths out.
    """
    if np.isnan(drawn).all():
        return _undrawn_lengths(roles)
    fits = {c: fit for c in roles.candidates("length") if (fit := _fit(c, drawn))}

    def rank(column: Column) -> tuple[bool, bool, int]:
        sparse = 2 * np.sum(column.numbers > 0) < roles.count
        return bool(sparse), fits[column][1] < _COMPUTED, column.hint("length")

    stated = [
        c for c in roles.named("length") if roles.flagged_unit("length") or split_unit(c.name)[1]
    ]
    roles.pass_over("length", roles.named("length"))
    column = roles.choose("length", sorted(fits, key=rank) or stated)
    if column is None:
        report.assume("Lengths are measured along the drawn lines.")
        return drawn, None
    unit, scatter = fits.get(column, (roles.stated_unit("length") or "m", 1.0))
    unit = roles.flagged_unit("length") or unit
    lengths = roles.in_si("length", unit)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = lengths / drawn / usual(lengths / drawn)
    usable = (lengths > 0) & ~((ratio < 0.5) | (ratio > 2))
    return np.where(usable, lengths, drawn), unit if scatter >= _COMPUTED or unit == "ft" else None


def _fit(column: Column, drawn: Floats) -> tuple[str, float] | None:
    """The unit in which a column matches the drawn lengths, and its scatter about them."""
    if not (column.is_numeric or column.named("length")):
        return None
    both = (column.numbers > 0) & (drawn > 0)
    if not both.any():
        return None
    ratios = np.log(column.numbers[both] / drawn[both])
    middle = float(np.median(ratios))
    scatter = float(np.quantile(np.abs(ratios - middle), 0.75))
    spread = float(np.std(np.log(drawn[both])))
    if not column.named("length") and not scatter < min(spread / 2, 2 * _LENGTH_TOLERANCE):
        return None
    for unit, size in UNITS["length"].items():
        if abs(middle + math.log(size)) < _LENGTH_TOLERANCE:
            return unit, scatter
    return None


def _undrawn_lengths(roles: Roles) -> tuple[Floats, str | None]:
    named = [column for column in roles.named("length") if usual(column.numbers) > 0]
    if not roles.choose("length", named):
        possible = [c for c in roles.candidates("length") if c.is_numeric and usual(c.numbers) > 1]
        if possible and roles.get("from"):
            answers = (roles.flags(length=column) for column in possible)
            raise roles.question("with no lines drawn, which column is the length?", *answers)
        return roles.numbers("length"), None
    sizes = next((c.numbers for c in roles.named("diameter")), np.zeros(1))
    in_inches = usual(sizes) > 0 and _diameter_unit(sizes, in_feet=False) == "in"
    unit = roles.stated_unit("length") or ("ft" if in_inches else "m")
    return roles.in_si("length", unit), unit


def find_roughness(roles: Roles) -> Floats:
    """Manning's n, which takes a few values near 0.013."""
    low, high = _USUAL_ROUGHNESS
    unnamed = [
        column
        for column in roles.candidates("roughness")
        if column.has_fractions
        and low < usual(column.numbers) < high
        and len(column.counts) <= min(8, roles.count / 10)
    ]
    roles.choose("roughness", [c for c in roles.named("roughness") if c.is_numeric] or unnamed)
    values = roles.numbers("roughness")
    return np.where((values >= _ROUGHNESS[0]) & (values <= _ROUGHNESS[1]), values, np.nan)
