"""One release as several humps: by split ways, and as a pump's train of slugs.

Each way is a hypothesis for the first hump. Under it, a later hump came by another way of the same
source, is the next slug, or is a stray: a release of its own. Densities are per second, ln(area)
and ln(width).
"""

import numpy as np

from streamloc.channel.errors import RESOLVED, Expected, Journeys
from streamloc.locate.densities import chance_below, density, fits_of, log_ratio, unseen
from streamloc.locate.trains import Trains
from streamloc.samples import Floats
from streamloc.sighting import Hump

_STRAY_RATE = 1 / 86_400.0  # releases a second
_STRAY_AREA_SD, _STRAY_WIDTH_SD = 1.5, 0.7  # between the logarithms of two releases
_SPLIT_SD = 0.4  # of ln(one way's share / another's)
_WIDTH_SD = 0.2  # of ln(width) between two humps, beyond what their ways explain


class Humps:
    """Of one release, in order. `by_fit` is the first's likelihood, for each way and fit."""

    def __init__(self, journeys: Journeys, expected: Expected, first: Hump, by_fit: Floats) -> None:
        self._count = len(journeys.source)
        self._splits = _Splits(journeys, expected, first)
        self._trains = trains = Trains(journeys, expected, first)
        self._largest, self.by_fit = first, by_fit
        weights = np.array([fit.weight for fit in fits_of(first)])
        by_fit[trains.ways] = trains.first(by_fit[trains.ways], weights)

    def add(self, hump: Hump) -> Floats:
        """Take in the next hump. For each way, its density as a part or as a stray."""
        by_way = self._splits.densities(hump)
        total = self._as_part(hump, by_way) + self.as_stray(hump)
        self._splits.claim(by_way / total[self._splits.way])
        self._trains.add(hump)
        self._largest = max(self._largest, hump, key=lambda each: each.area)
        return total

    def as_part(self, hump: Hump) -> Floats:
        """For each way, the density of this further hump as a part of the release."""
        return self._as_part(hump, self._splits.densities(hump))

    def as_stray(self, hump: Hump) -> float:
        area = density(log_ratio(hump.area, self._largest.area), _STRAY_AREA_SD)
        width = density(log_ratio(hump.width, self._largest.width), _STRAY_WIDTH_SD)
        return float(_STRAY_RATE * area * width)

    def none_until(self, time: float) -> Floats:
        """For each way, the chance that no other hump showed up to that time."""
        chance = np.ones(self._count)
        np.multiply.at(chance, self._splits.way, self._splits.missing_until(time))
        chance[self._trains.ways] *= self._trains.missing_until(time)
        return chance

    def share_seen(self, way: int) -> float:
        """Of a release whose first hump came by that way, the share that the humps hold."""
        return self._splits.share_seen(way) * self._trains.share_seen(way)

    def _as_part(self, hump: Hump, by_way: Floats) -> Floats:
        total = np.bincount(self._splits.way, by_way, self._count).astype(float)
        total[self._trains.ways] += self._trains.densities(hump)
        return total


class _Splits:
    """A row for each pair: the first hump's way, and another of the same source."""

    def __init__(self, journeys: Journeys, expected: Expected, first: Hump) -> None:
        self.way, other = journeys.ways.pairs
        self._first, self._share, self._other = first, journeys.way_share, other
        later = expected.time[other] - expected.time[self.way]
        self._later = later.mean(axis=1)
        by_flow = self._later * (journeys.time_slope * expected.flow_sd)[self.way]
        self._later_sd = np.sqrt(later.var(axis=1) + by_flow**2 + (first.width / 2) ** 2)
        self._log_area = np.log(self._share[other] / self._share[self.way])
        # The release's duration is in both humps, so only the journey's part of the width differs.
        journey = sum(f.weight * min(f.width / first.width, 1) ** 2 for f in fits_of(first))
        ratio = np.exp(2 * (expected.log_width[other] - expected.log_width[self.way]))
        wider = np.log1p(min(journey, 0.999) * (ratio - 1)) / 2
        self._wider, self._wider_sd = wider.mean(axis=1), np.hypot(wider.std(axis=1), _WIDTH_SD)
        self._claimed = np.zeros(len(other))

    def densities(self, hump: Hump) -> Floats:
        first = self._first
        when = density(hump.centre - first.centre - self._later, self._later_sd)
        area = density(log_ratio(hump.area, first.area) - self._log_area, _SPLIT_SD)
        width = density(log_ratio(hump.width, first.width) - self._wider, self._wider_sd)
        return (1 - self._claimed) * when * area * width

    def claim(self, chance: Floats) -> None:
        self._claimed += (1 - self._claimed) * chance

    def missing_until(self, time: float) -> Floats:
        faint = unseen(self._first.strength, self._log_area - self._wider / 2)
        blended = self._blended()
        to_come = 1 - self._before(np.maximum(time - self._first.peak_time, self._reach()))
        # Ways that make one hump share it, so that it is counted once.
        own = 1 / (1 + np.exp(self._log_area))
        missing = blended * own + to_come + (1 - blended - to_come) * faint
        return np.asarray(self._claimed + (1 - self._claimed) * missing)

    def share_seen(self, way: int) -> float:
        within = np.maximum(self._claimed, self._blended()) * (self.way == way)
        return float(self._share[way] + within @ self._share[self._other])

    def _reach(self) -> Floats:
        return np.asarray(RESOLVED * self._first.width * (1 + np.exp(self._wider)) / 2)

    def _blended(self) -> Floats:
        return self._before(self._reach()) - self._before(-self._reach())

    def _before(self, later: Floats) -> Floats:
        return chance_below(later - self._later, self._later_sd)
