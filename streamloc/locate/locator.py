"""From what one sensor measured to where it may have entered."""

import bisect
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamloc.channel.errors import RESOLVED, Expected, Journeys, shared_errors
from streamloc.locate.densities import fit_likelihoods, fits_of, with_pools
from streamloc.locate.durations import duration_odds
from streamloc.locate.later_humps import Humps
from streamloc.locate.skews import skew_chances
from streamloc.network.model import Network
from streamloc.network.places import Catchment
from streamloc.samples import Floats
from streamloc.sighting import Fit, FlowRecord, Hump, Sighting

ENOUGH_HUMPS = 3  # the detector waits for no more
# The chance of a further hump for which an event is held back. It is small, since a pump that
# serves a twentieth of a town should still have most of its second slugs awaited.
_WORTH_WAITING = 0.003
_WAITS = np.geomspace(30.0, 3 * 3600.0, 48)  # s; no event is held back longer
_PLAUSIBLE = 2.5  # sd
_LEAST_SD = 0.03  # of ln(width): how well moments give it
# That a hump which dies away was shaped by a pool or tank not on file: in a town, and in a river.
_POOL_CHANCES = 0.05, 0.5
_SLOWEST_SHARE = 0.995  # of the prior: a few stagnant pipes do not set the widest filter


@dataclass(frozen=True, slots=True)
class Location:
    probabilities: Floats  # for each of the locator's `sources`
    best: int
    # Of the best source:
    release_time: float  # when it began
    amount: float
    duration: float | None


class _Belief(NamedTuple):
    """About a sighting, with a row for each way that its first hump may have come."""

    expected: Expected
    fits: tuple[Fit, ...]
    weight: Floats  # prior × likelihood, before asking whether more humps should have come
    humps: Humps


class Locator:
    """Cheap to make: the draws are made at first use, and shared between equal networks."""

    def __init__(self, network: Network, sensor: str | None = None) -> None:
        self.network, self.sensor = network, network.sensor(sensor)
        catchment = Catchment(network.graph, self.sensor)
        self.sources = tuple(s for s in network.sources if catchment.holds(s.place))
        prior = np.array([source.prior for source in self.sources])
        self._prior = prior / prior.sum()

    @cached_property
    def journeys(self) -> Journeys:
        self._errors = shared_errors(self.network)  # held, so that others can share it
        return self._errors.journeys(self.sensor.id)

    @cached_property
    def widths(self) -> tuple[float, float]:
        """The narrowest and the widest journey that is plausible here, in seconds."""
        journeys, file = self.journeys, self.network.file
        mean, sd = self._log_widths(journeys.stated)
        pattern = np.log(file.daily_pattern or (1.0,))
        narrow = mean - _PLAUSIBLE * sd + journeys.width_slope * pattern.max()
        wide = mean + _PLAUSIBLE * sd + journeys.width_slope * pattern.min()
        prior = self._prior[journeys.source]
        widest = np.quantile(wide, _SLOWEST_SHARE, weights=prior, method="inverted_cdf")
        return math.exp(narrow.min()), math.exp(widest)

    def too_narrow(self, hump: Hump, flow: FlowRecord | None = None) -> float:
        """The χ² against a hump that is narrower than any source makes at the flow of its time."""
        if self.network.ideal:
            return 0.0
        mean, sd = self._log_widths(self.journeys.at(hump.peak_time, flow))
        off = (mean - math.log(hump.width)) / np.hypot(sd, 2 / hump.strength)
        return max(float(off.min()), _PLAUSIBLE) ** 2 - _PLAUSIBLE**2

    def skew_chances(self, skews: Floats) -> Floats:
        """For each of these `Journeys.skews`, the chance that a journey here is most like it."""
        return skew_chances(self.journeys, self._prior, self.network.coarseness, skews)

    def locate(self, sighting: Sighting, others: Floats | None = None) -> Location:
        """Call it once `awaited` has passed, since a hump that did not come is evidence.

        `others` is the likelihood of any further evidence, for each of `sources`.
        """
        if sighting.matches:
            return self._from_matches(sighting, others)
        belief = self._belief(sighting)
        watched = sighting.humps[-1].peak_time
        if len(sighting.humps) < ENOUGH_HUMPS and not sighting.ongoing:
            watched = self._awaited(sighting, belief)
        weight = belief.weight * belief.humps.none_until(watched)
        weight = _with_others(weight, None if others is None else others[self.journeys.source])
        probabilities = np.bincount(self.journeys.source, weight) / weight.sum()
        best = int(probabilities.argmax())
        way = int(np.argmax(weight * (self.journeys.source == best)))
        return Location(probabilities, best, *self._release(sighting, belief, way))

    def awaited(self, sighting: Sighting) -> float:
        """Until when a further hump of this release may peak; its last peak if none is likely."""
        if not self._has_later_humps:
            return sighting.humps[-1].peak_time
        return self._awaited(sighting, self._belief(sighting))

    def joins(self, sighting: Sighting, hump: Hump) -> bool:
        """Whether a later hump is more probably a part of this release than one of its own."""
        return self.chance_of_one(sighting, replace(sighting, humps=(hump,))) > 0.5

    def chance_of_one(self, sighting: Sighting, later: Sighting) -> float:
        """That the later humps are part of this release. Those after the first can tell most."""
        if not self._has_later_humps:
            return 0.0
        if (
            later.humps[-1].peak_time + RESOLVED * later.humps[-1].width
            < sighting.humps[0].peak_time
        ):
            sighting, later = later, sighting  # a faint first slug may be fitted after the second
        belief, (hump, *rest) = self._belief(sighting), later.humps
        # It takes the place of the hump that was due, so only earlier ones must be missing.
        joined = belief.weight * belief.humps.none_until(sighting.humps[-1].peak_time)
        joined *= belief.humps.as_part(hump)
        apart = belief.weight @ belief.humps.none_until(hump.peak_time)
        apart *= belief.humps.as_stray(hump)
        if rest:
            own = self._belief(replace(later, humps=(hump,)))
            belief.humps.add(hump)
            weight = own.weight
            for each in rest:
                weight = weight * own.humps.add(each)
                joined *= belief.humps.add(each) / weight.sum()
                weight /= weight.sum()
        return float(joined.sum() / (joined.sum() + apart))

    @cached_property
    def _has_later_humps(self) -> bool:
        """On an ideal network they are part of the whole shape."""
        if self.network.ideal:
            return False
        return len(self.journeys.source) > len(self.sources) or bool(self.journeys.pumped.any())

    def _from_matches(self, sighting: Sighting, others: Floats | None) -> Location:
        matches = {match.source: match for match in sighting.matches}
        scores = np.array(
            [matches[s.id].log_likelihood if s.id in matches else -np.inf for s in self.sources]
        )
        weight = _with_others(self._prior * np.exp(scores - scores.max()), others)
        best = int(weight.argmax())
        source = self.sources[best]
        match = matches[source.id]
        return Location(
            weight / weight.sum(), best, match.release_time, match.amount, source.duration or None
        )

    def _log_widths(self, expected: Expected) -> tuple[Floats, Floats]:
        mean, variance = expected.width_moments
        by_flow = self.journeys.width_slope * expected.flow_sd
        return mean, np.sqrt(variance + by_flow**2 + _LEAST_SD**2)

    def _belief(self, sighting: Sighting) -> _Belief:
        expected = self.journeys.at(sighting.humps[0].peak_time, sighting.flow)
        pool_chance = float(np.interp(self.network.coarseness, (0, 1), _POOL_CHANCES))
        first = with_pools(sighting.humps[0], pool_chance)
        fits, by_fit = fits_of(first), fit_likelihoods(first, *self._log_widths(expected))
        if self.network.stated_durations and first.fits and not sighting.ongoing:
            by_fit *= duration_odds(self.network, self.journeys, fits)
        humps = Humps(self.journeys, expected, first, by_fit)
        weight = self._prior[self.journeys.source] * humps.by_fit.sum(axis=1)
        for hump in sighting.humps[1:]:
            weight *= humps.add(hump)
            weight /= weight.sum()
        return _Belief(expected, fits, weight / weight.sum(), humps)

    def _awaited(self, sighting: Sighting, belief: _Belief) -> float:
        """The first moment at which, with nothing seen, little chance of a hump is left."""
        last = sighting.humps[-1].peak_time
        if not self._has_later_humps:
            return last
        never = belief.weight @ belief.humps.none_until(math.inf)

        def settled(wait: float) -> bool:
            so_far = belief.weight @ belief.humps.none_until(last + wait)
            return bool(never > (1 - _WORTH_WAITING) * so_far)

        if settled(0.0):
            return last
        index = bisect.bisect_left(_WAITS, True, hi=len(_WAITS) - 1, key=settled)
        return last + float(_WAITS[index])

    def _release(
        self, sighting: Sighting, belief: _Belief, way: int
    ) -> tuple[float, float, float | None]:
        """Its start, amount and duration, if its first hump came by that way."""
        journeys, expected = self.journeys, belief.expected
        weight = belief.humps.by_fit[way]
        fit = _median(belief.fits, weight)
        # A sewer that spreads a pulse more is also likely to be a slower one.
        log_time, log_width = np.log(expected.time[way] + 1e-3), expected.log_width[way]
        (variance, covariance), _ = np.cov(log_width, log_time)
        slope = covariance / (variance + fit.width_error**2 + _LEAST_SD**2)
        reach = _PLAUSIBLE * math.sqrt(variance)
        off = np.clip(math.log(fit.width) - log_width.mean(), -reach, reach)
        travel = math.exp(log_time.mean() + slope * off)

        area = sum(hump.area for hump in sighting.humps)
        gain = journeys.ways.routes.gain(expected.arrival_flow)
        amount = area / gain / belief.humps.share_seen(way)
        # The duration is what the shape shows, without the readings as a pool, which come last.
        shown = _median(fits_of(sighting.humps[0]), weight)
        # A slug lasts as long as the pump runs, whatever the release did.
        duration = None if journeys.pumped[way] else shown.duration or None
        return float(fit.arrival - travel), amount, duration


def _median(fits: tuple[Fit, ...], weight: Floats) -> Fit:
    """By duration."""
    order = np.argsort([fit.duration for fit in fits], kind="stable")
    below = weight[order].cumsum()
    return fits[int(order[np.searchsorted(below, below[-1] / 2)])]


def _with_others(weight: Floats, others: Floats | None) -> Floats:
    """Evidence that leaves no source at all is set aside."""
    return weight if others is None or not (weight * others).any() else weight * others
