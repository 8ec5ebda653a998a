"""Which pulses are too small to be the offender's.

A probe in a side street sees every household's discharge, and noise raises a false alarm now and
then. Either would lead the hunt to wherever the probe happens to be. What is large enough to show
downstream is seen wherever it entered, so only that counts.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from statistics import median
from typing import NamedTuple

from streamloc.incidents import Incident

_CLEAR = 10.0  # z: noise never reaches it, and a pulse of it is not missed
_SMALLER = 3.0  # an offender's release may be so many times smaller than its usual one


class _Scale(NamedTuple):
    """From the releases that one sensor has seen beyond doubt."""

    least_strength: float
    strength_per_amount: float


def sifted(
    releases: Sequence[Incident], above: Mapping[str, Set[str]]
) -> tuple[list[Incident], list[Incident]]:
    """Those that count, and the small ones. `above` has the sensors upstream of each."""
    scales = _scales(releases)

    def is_small(release: Incident) -> bool:
        """By the lowest sensors on its way that have a scale."""
        strengths = _strengths(release)
        passed = [s for s in scales if s in strengths or not above[s].isdisjoint(strengths)]
        lowest = [s for s in passed if not any(s in above[other] for other in passed)]
        return bool(lowest) and all(is_faint(release, sensor) for sensor in lowest)

    def is_faint(release: Incident, sensor: str) -> bool:
        strengths, scale = _strengths(release), scales[sensor]
        # A pulse only weakens on its way.
        expected = min(_amount(release) * scale.strength_per_amount, max(strengths.values()))
        return strengths.get(sensor, expected) < scale.least_strength

    small = {release.id for release in releases if is_small(release)}
    return [r for r in releases if r.id not in small], [r for r in releases if r.id in small]


def _scales(releases: Sequence[Incident]) -> dict[str, _Scale]:
    beyond_doubt = defaultdict(list)
    for release in releases:
        strengths = _strengths(release)
        for sensor, strength in strengths.items():
            if _amount(release) and (strength >= _CLEAR or len(strengths) > 1):
                beyond_doubt[sensor].append((strength, _amount(release)))
    return {
        sensor: _Scale(
            min(_CLEAR, median(strength for strength, _ in seen) / _SMALLER),
            median(strength / amount for strength, amount in seen),
        )
        for sensor, seen in beyond_doubt.items()
    }


def _strengths(release: Incident) -> dict[str, float]:
    sightings = release.evidence.sightings if release.evidence else ()
    return {s.sensor: math.hypot(*(hump.strength for hump in s.humps)) for s in sightings}


def _amount(release: Incident) -> float:
    return abs(release.amount or 0.0)
