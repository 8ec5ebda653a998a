"""Whether two sightings are one release, by their order, delay, widths and areas."""

import math
from typing import NamedTuple

import numpy as np

from streamloc.channel.errors import RESOLVED
from streamloc.incidents.stretches import CENTRE_SD, Sensors, Stretch, warp_slope, warped
from streamloc.locate.densities import chance_below, density
from streamloc.samples import Floats
from streamloc.sighting import Hump, Sighting

_STRAY_RATE = 1 / (6 * 3600.0)  # releases a second: a busy site's
_COMPANY_RATE = 1 / 3600.0  # and within minutes of another, since they keep the same hours
_STRAY_AREA_SD, _STRAY_WIDTH_SD = 1.5, 0.7  # between the logarithms of two releases
_WIDTH_SD = 0.15  # of ln(width): at half height, widths add as squares only roughly
_ODD_AREA = 0.1  # the chance that areas say nothing: other units, or a saturated probe
_ODD_WIDTH = 0.05  # likewise for widths: a gap, a pool, or a hump that was cut short
_LEAST_PART = 0.15  # of a hump's area: a smaller release hardly changes its shape
_FAINTEST_STRENGTH = 9.0  # the z at which half of all humps are seen
_VANISHES = 0.1  # the chance that a clear pulse has no sighting further down: false, or hidden
_FOOT, _TAIL = 3.0, 60.0  # a hump ends that many widths from its centre, and its tail so many s on
_MISFIT = 0.03  # of a pulse's z: a clearer hump on it that looks like a release is one
_LEAST_ODDS = 0.2  # below them, neither sighting bears on the other
_SLOWEST = 6.0  # times the delay at the stated flows
_KEPT_WIDTH_SD = 0.08  # as `_WIDTH_SD`, but for one hump that goes by one way
_UNIT_SD = 3.0  # of ln(area) between probes in other units
_JOINER_AREAS = np.arange(0.0, 4.0, 0.5)  # ln(its area / the first's); a smaller one hardly shows


class Link(NamedTuple):
    """Odds are against the lower sighting's being a release of its own."""

    upper: str  # events
    lower: str
    odds: float  # that they are one release
    odds_within: float  # that the upper one is a part of the lower's hump
    joined: bool  # whether that is likelier than one release: another has joined it on the way


def link(sensors: Sensors, one: Sighting, other: Sighting) -> Link | None:
    if one.sensor == other.sensor or _area(one) * _area(other) <= 0:
        return None
    upper, lower = sorted((one, other), key=lambda s: (len(sensors.above[s.sensor]), s.sensor))
    stretch = sensors.stretch(upper.sensor, lower.sensor)
    first, second = upper.humps[0], lower.humps[0]
    delay = second.centre - first.centre
    if stretch is None or abs(delay) > _SLOWEST * (np.abs(stretch.delay).max() + second.width + 60):
        return None
    # The centre of a slug, or of a hump that has not ended, is not that of the release.
    loose = stretch.pumped | upper.ongoing | lower.ongoing
    jitter = np.where(loose, 1.0, CENTRE_SD) * max(first.width, second.width)
    mean, sd = stretch.delays(lower if lower.flow else upper, jitter)
    excess = math.log(_area(lower) / _area(upper)) - stretch.log_dilution
    area_sd = np.sqrt(stretch.dilution_sd**2 + first.area_error**2 + second.area_error**2)

    def on_time(sd: Floats) -> Floats:
        return stretch.weight * density(warped(delay) - mean, sd) * warp_slope(delay) / _STRAY_RATE

    alike = _width_odds(stretch, upper, lower)
    if not (upper.ongoing or lower.ongoing):
        alike *= _odds(excess, area_sd, _STRAY_AREA_SD, _ODD_AREA)
    odds = float(on_time(sd) @ alike)
    a_part = chance_below(excess, area_sd) - chance_below(excess + math.log(_LEAST_PART), area_sd)
    odds_within = float(on_time(np.hypot(sd, second.width * warp_slope(delay))) @ a_part)
    # If they are two releases, the upper one has gone missing, which is easy only for a faint one.
    faint = chance_below(excess + math.log(_FAINTEST_STRENGTH / max(second.strength, 1)), area_sd)
    odds /= _VANISHES + (1 - _VANISHES) * float(np.average(faint, weights=stretch.weight))
    if max(odds, odds_within) < _LEAST_ODDS:
        return None
    joined = 0.0
    if _is_plain(sensors, stretch, upper, lower):
        timing = on_time(np.hypot(sd, second.width * warp_slope(delay))) / (on_time(sd) + 1e-300)
        joined = float((timing * _joining_odds(stretch, upper, lower, excess, area_sd)).min())
    return Link(upper.event, lower.event, odds, odds_within, joined > 1)


def is_remainder(small: Sighting, large: Sighting) -> bool:
    """Whether it is only what the fit left of a far larger pulse at the same sensor."""
    if small.sensor != large.sensor or abs(_area(small)) >= _LEAST_PART * abs(_area(large)):
        return False
    hump = small.humps[0]
    misfit = _MISFIT * max(each.strength for each in large.humps) + _FAINTEST_STRENGTH
    if small.kind == "release" and hump.strength > misfit:
        return False
    reaches = ((h.centre, _FOOT * max(h.width, hump.width) + _TAIL) for h in large.humps)
    return any(abs(hump.centre - centre) < reach for centre, reach in reaches)


def _area(sighting: Sighting) -> float:
    return sum(hump.area for hump in sighting.humps)


def _width_odds(stretch: Stretch, upper: Sighting, lower: Sighting) -> Floats:
    if upper.ongoing or lower.ongoing:
        return np.ones(len(stretch.weight))
    off, sd = _wider(stretch, upper.humps[0], lower.humps[0])
    odds = _odds(off, np.hypot(sd, _WIDTH_SD), _STRAY_WIDTH_SD, _ODD_WIDTH)
    return np.where(stretch.pumped, 1.0, odds)  # a slug lasts as long as its pump runs


def _wider(stretch: Stretch, first: Hump, second: Hump) -> tuple[Floats, Floats]:
    """By how much the second's ln(width) exceeds what the first leads to expect, and its sd."""
    # Beside or below a split, the lower hump may be the narrower.
    least = np.minimum(stretch.last_width, first.width) ** 2
    expected = np.log(np.maximum(first.width**2 + stretch.widening, least)) / 2
    measured = 2 / max(min(first.strength, second.strength), 1)
    return math.log(second.width) - expected.mean(axis=1), np.hypot(expected.std(axis=1), measured)


def _is_plain(sensors: Sensors, stretch: Stretch, upper: Sighting, lower: Sighting) -> bool:
    """Whether one whole hump went down by one way, so that its shape there is foreseen."""
    whole = all(s.kind == "release" and len(s.humps) == 1 and not s.ongoing for s in (upper, lower))
    above = sensors.sees[upper.sensor]
    pumped = any((some & above).any() for some in sensors.pumps(lower.sensor).values())
    in_line = upper.sensor in sensors.above[lower.sensor]
    return whole and in_line and not (pumped or stretch.split.any())


def _joining_odds(
    stretch: Stretch, upper: Sighting, lower: Sighting, excess: Floats, area_sd: Floats
) -> Floats:
    """That the lower hump holds a second release. A gain alone mimics that, or a pool alone."""
    meeting = -math.expm1(-_COMPANY_RATE * 2 * RESOLVED * lower.humps[0].width)
    sizes = density(_JOINER_AREAS, _STRAY_AREA_SD) * (_JOINER_AREAS[1] - _JOINER_AREAS[0])
    larger = sizes @ density(excess - np.logaddexp(0, _JOINER_AREAS)[:, None], area_sd)
    as_large = (1 - _ODD_AREA) * density(excess, area_sd) + _ODD_AREA * density(excess, _UNIT_SD)
    off, sd = _wider(stretch, upper.humps[0], lower.humps[0])
    kept = _odds(off, np.hypot(sd, _KEPT_WIDTH_SD), _STRAY_WIDTH_SD, _ODD_WIDTH)
    return np.asarray(meeting * larger / (as_large * kept + 1e-300))


def _odds(off: Floats, sd: Floats, stray_sd: float, odd: float) -> Floats:
    """How much likelier a misfit is within one release than between two."""
    return np.asarray(odd + (1 - odd) * density(off, sd) / density(off, np.hypot(stray_sd, sd)))
