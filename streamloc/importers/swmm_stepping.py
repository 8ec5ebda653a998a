"""Routing steps for a steady state, which needs none of the short ones that a storm does."""

import math
from collections.abc import Mapping

from streamloc.importers.inp import Row

# SWMM's work is links times steps. This many links for each second of the step make a simulated
# hour cost about a quarter of a processor second.
_LINKS_A_SECOND = 75
_SHORTEST_STEP, _LONGEST_STEP = 1.0, 30.0  # s
_USUAL_STEP = 20.0  # s; SWMM's default
_MOST_TRIALS = 8  # SWMM's default too


def stepping(settings: Mapping[str, Row], links: int) -> list[list[str]]:
    """Options that keep the model's own steps where they are cheap, and bound the work if not.

    Short conduits are lengthened, as SWMM offers, to stay stable. That keeps their velocity, and
    the volume that SWMM reports for them.
    """

    def own(name: str, default: float) -> float:
        return _seconds(settings[name].word(1), default) if name in settings else default

    affordable = min(max(links / _LINKS_A_SECOND, _SHORTEST_STEP), _LONGEST_STEP)
    step = min(max(own("ROUTING_STEP", _USUAL_STEP), affordable), _LONGEST_STEP)
    options = {
        "ROUTING_STEP": step,
        "VARIABLE_STEP": own("VARIABLE_STEP", 0.0) or 0.75,
        "MINIMUM_STEP": affordable / 2,
        # Lengthening allows for a wave in the full pipe, which is twice as fast as in dry weather.
        "LENGTHENING_STEP": max(own("LENGTHENING_STEP", 0.0), affordable / 2),
        "MAX_TRIALS": _MOST_TRIALS,
    }
    return [[name, f"{value:g}"] for name, value in options.items()]


def _seconds(text: str, default: float) -> float:
    """From seconds, or from hours, minutes and seconds."""
    try:
        parts = [float(part) for part in text.split(":")]
    except ValueError:
        return default
    seconds = sum(p * unit for p, unit in zip(parts, (3600, 60, 1), strict=False))
    value = seconds if parts[1:] else parts[0]
    return value if 0 <= value < math.inf else default
