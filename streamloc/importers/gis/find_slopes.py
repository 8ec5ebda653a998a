"""The column of slopes and its unit, which the fall between the inverts gives."""

import math

import numpy as np

from streamloc.importers.gis.columns import Column, usual
from streamloc.importers.gis.roles import UNITS, Roles
from streamloc.importers.units import FOOT
from streamloc.samples import Floats

_TOLERANCE = 0.15  # between a stated slope and the inverts', as a logarithm
_STEEPEST_RATIO = 0.1  # no town's usual slope is over 10 %, or under 0.1 %
_STEEPEST_PERCENT = 4.0  # above this, per mille is as likely
_STEEPEST_GRADE = 20.0


def find_slopes(roles: Roles, falls: Floats) -> tuple[Floats, str | None]:
    """Slopes as ratios, and the unit of the levels if the slopes reveal it.

    `falls` are differences of the levels as written, over lengths in metres.
    """
    fits = {c: fit for c in roles.candidates("slope") if (fit := _fit(c, falls))}
    named = [column for column in roles.named("slope") if usual(np.abs(column.numbers)) > 0]
    column = roles.choose("slope", [*sorted(fits, key=lambda c: c.hint("slope")), *named])
    if column is None:
        return roles.numbers("slope"), None
    unit, level_unit = fits.get(column, (None, None))
    unit = roles.flagged_unit("slope") or unit or roles.stated_unit("slope")
    unit = unit or _unit_by_size(column, roles, needed=2 * int(np.sum(falls > 0)) < roles.count)
    if unit is None:
        roles.drop("slope")
        roles.pass_over("slope", [column])
    slopes = roles.in_si("slope", unit or "ratio")
    # Some layers write a fall as a negative rise.
    return slopes * (-1 if np.sum(slopes < 0) > np.sum(slopes > 0) else 1), level_unit


def possible_slopes(roles: Roles) -> list[Column]:
    """With no levels to check them by, these can only be suggested."""
    return [
        c
        for c in roles.candidates("slope")
        if c.has_fractions and usual(c.numbers) < _STEEPEST_GRADE
    ]


def _fit(column: Column, falls: Floats) -> tuple[str, str] | None:
    """The units of the slopes and of the levels in which the two agree."""
    if not column.is_numeric:
        return None
    both = (np.abs(column.numbers) > 0) & (falls > 0)
    if not both.any():
        return None
    stated, actual = np.log(np.abs(column.numbers[both])), np.log(falls[both])
    for unit, size in UNITS["slope"].items():
        errors = (-stated if unit == "one_in" else stated + math.log(size)) - actual
        follows = np.median(np.abs(errors - np.median(errors))) < np.std(actual) / 4
        for level_unit, level_size in ("m", 1.0), ("ft", FOOT):
            agrees = np.median(np.abs(errors - math.log(level_size))) < _TOLERANCE
            if agrees and (follows or column.named("slope")):
                return unit, level_unit
    return None


def _unit_by_size(column: Column, roles: Roles, needed: bool) -> str | None:
    middle = usual(np.abs(column.numbers))
    if own := next(filter(None, column.units), None):
        return own if own in UNITS["slope"] else None
    if middle <= _STEEPEST_RATIO:
        return "ratio"
    if middle <= (_STEEPEST_GRADE if column.named("percent") else _STEEPEST_PERCENT):
        return "percent"
    if not needed:
        return None
    units = ("percent", "permille") if middle <= _STEEPEST_GRADE else ("one_in", "permille")
    raise roles.question(
        f"in which unit is the slope '{column.name}'? Its usual value is {middle:g}, and there "
        "are no levels to check it by.",
        *(f"--unit slope={unit}" for unit in units),
    )
