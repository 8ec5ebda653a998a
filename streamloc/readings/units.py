"""Units written beside each reading, as meters do while they change range."""

import math
import re

_WITH_UNIT = re.compile(
    r"(.*\d)\s?([^\W\d]{1,3}3?/[^\W\d]{1,3}|[µμum]?[SsV]|m|mA|min|h|°[CF]|%|pp[mbt]|[NF][TN]U|PSU)\s*"
)
_MICROSIEMENS_PER_CM = {"us/cm": 1.0, "ms/cm": 1e3, "s/cm": 1e6, "ms/m": 10.0, "s/m": 1e4}
_MICROSIEMENS_PER_CM |= {"ds/m": 1e3, "us": 1.0, "ms": 1e3}


def split_unit(cell: str) -> tuple[str, str]:
    """812 µS/cm as its number and its unit."""
    found = _WITH_UNIT.fullmatch(cell) if len(cell) < 40 else None
    return (found[1], found[2]) if found else (cell, "")


def is_conductivity(unit: str) -> bool:
    """mS is one, and ms is a time."""
    return _plain(unit) in _MICROSIEMENS_PER_CM and ("S" in unit or "/" in unit)


def unit_factor(unit: str, wanted: str) -> float:
    """What turns a reading in `unit` into one in `wanted`. NaN for another quantity."""
    unit, wanted, sizes = _plain(unit), _plain(wanted), _MICROSIEMENS_PER_CM
    if unit in (wanted, ""):
        return 1.0
    return sizes[unit] / sizes[wanted] if unit in sizes and wanted in sizes else math.nan


def _plain(unit: str) -> str:
    return unit.strip().casefold().replace("μ", "u")  # casefold makes the micro sign a mu
