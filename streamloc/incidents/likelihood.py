"""Locating from all sensors at once, with the network file's errors shared between them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from streamloc.channel.errors import Expected
from streamloc.incidents.density import log_density, log_density_of_repeats
from streamloc.incidents.evidence import Evidence
from streamloc.incidents.measurements import Measurements, measurements, pooled
from streamloc.incidents.silence import chance_seen
from streamloc.incidents.stretches import Sensors
from streamloc.locate.locator import Location
from streamloc.network.model import Network
from streamloc.samples import Floats, Mask
from streamloc.sighting import FlowRecord, Sighting

_MISFIT = 1e-12  # the likelihood of a source that one sensor's shape rules out
_LOG_LEAST = -600.0  # below which a factor would underflow
_TRAIN_SHAPES = 0.3  # the chance that the humps of what seems a train can be read as they stand
_KEPT_SHAPES = 64


class _Repeat(NamedTuple):
    release: Evidence
    sensors: tuple[str, ...]  # that measured its shape
    measured: Measurements
    log_density: Floats


class Likelihood:
    """Every array has a number for each of the network's sources, and holds no prior."""

    def __init__(self, network: Network, kept_flows: int = 8) -> None:
        """`kept_flows` sightings keep their traced journeys, at 4 MB for 1,000 sources."""
        self.sensors = Sensors(network)
        self._expected = lru_cache(kept_flows)(self._trace)
        self._by_shapes = lru_cache(_KEPT_SHAPES)(self._fit_shapes)

    def log_likelihood(self, releases: Sequence[Evidence]) -> Floats:
        """Of several releases from one source. What the model gets wrong of them counts once."""
        total, sources, repeats = self._in_full(releases)
        if self.sensors.network.ideal or not repeats:
            return total
        views, once, means = defaultdict(list), np.zeros(sources.sum()), []
        for release in releases:
            is_shaped = _shaped(release.sightings, release.blended)
            once += np.log((self.unseen if is_shaped else self.of)(release)[sources])
        for repeat in repeats:
            views[repeat.sensors].append(repeat)
        for alike in views.values():
            means.append(pooled([one.measured for one in alike]))
            seen = np.log([self._seen(one.release)[sources] for one in alike])
            once += (seen - [one.log_density for one in alike]).mean(axis=0)
        once += log_density_of_repeats(means)
        # Together they keep their odds against the sources that only a false sighting allows.
        prior = self.sensors.prior[sources]
        total[sources] = once + logsumexp(total[sources], b=prior) - logsumexp(once, b=prior)
        return total

    def log_likeness(self, releases: Sequence[Evidence]) -> Floats:
        """To ask whether they are one source's: each one's scale is the same in any company."""
        return self._in_full(releases)[0]

    def of(self, release: Evidence) -> Floats:
        """Of one release. But for its silences, the mean over the prior is 1."""
        return self._seen(release) * self.unseen(release)

    def unseen(self, release: Evidence) -> Floats:
        """The chance that all the silent sensors missed it."""
        chance = np.ones(len(self.sensors.prior))
        for silence in release.silences:
            chance *= 1 - chance_seen(self.sensors, release.sightings[0], silence)
        return chance

    def release_at(self, release: Evidence, source: int) -> Location:
        """When it began, how long and how much, if it entered there. By the nearest sensor."""
        passed = [s for s in release.sightings if self.sensors.sees[s.sensor][source]]
        nearest = (_shaped(passed, release.blended) or _shaped(passed, frozenset()) or passed)[0]
        there = np.arange(len(self.sensors.prior)) == source
        others = there[self.sensors.sees[nearest.sensor]].astype(float)
        return self.sensors.locator(nearest.sensor).locate(nearest, others)

    def _in_full(self, releases: Sequence[Evidence]) -> tuple[Floats, Mask, list[_Repeat]]:
        """With every release's own errors taken as new, and the sources that share the others."""
        with np.errstate(divide="ignore"):
            total = np.log([self.of(release) for release in releases]).sum(axis=0)
        shaped = [(r, some) for r in releases if (some := _shaped(r.sightings, r.blended))]
        sources = np.isfinite(total) & (len(shaped) > 1)
        if sources.any():
            sources &= self.sensors.seen_by_all([s.sensor for _, some in shaped for s in some])
        if not sources.any():
            return total, sources, []
        repeats = [self._measure(release, some, sources) for release, some in shaped]
        together = log_density_of_repeats([one.measured for one in repeats])
        total[sources] += together - sum(one.log_density for one in repeats)
        return total, sources, repeats

    def _measure(self, release: Evidence, shaped: Sequence[Sighting], sources: Mask) -> _Repeat:
        measured = measurements(self.sensors, shaped, sources, self._expected)
        return _Repeat(release, tuple(s.sensor for s in shaped), measured, log_density(measured))

    def _seen(self, release: Evidence) -> Floats:
        likelihood = self._by_shapes(release.sightings, release.blended)
        if release.doubt:
            without_first = self._by_shapes(release.sightings[1:], release.blended)
            likelihood = (1 - release.doubt) * likelihood + release.doubt * without_first
        if (above := self._above_pump(release)).any():
            alike = above / (above @ self.sensors.prior)
            likelihood = _TRAIN_SHAPES * likelihood + (1 - _TRAIN_SHAPES) * alike
        return likelihood

    def _above_pump(self, release: Evidence) -> Mask:
        """Where even the first sensor saw only a pump's slugs: the sources that pass that pump."""
        sensors = [sighting.sensor for sighting in release.sightings]
        above = self.sensors.pumps(sensors[0]).get(release.pump or "", False)
        return np.asarray(above & self.sensors.seen_by_all(sensors))

    def _trace(self, sensor: str, peak_time: float, record: FlowRecord | None) -> Expected:
        return self.sensors.journeys(sensor).at(peak_time, record)

    def _fit_shapes(self, sightings: tuple[Sighting, ...], blended: frozenset[str]) -> Floats:
        """The first sensor's own answer, times the density of what the others then measured."""
        sources = self.sensors.seen_by_all([sighting.sensor for sighting in sightings])
        likelihood, shaped = sources.astype(float), _shaped(sightings, blended)
        if shaped:
            first = shaped[0]
            alone = self.sensors.locator(first.sensor).locate(first).probabilities
            alone = np.maximum(alone[self.sensors.rows(first.sensor, sources)], _MISFIT)
            likelihood[sources] = alone / self.sensors.prior[sources]
        if len(shaped) > 1:
            joint = measurements(self.sensors, shaped, sources, self._expected)
            given_first = log_density(joint) - log_density(_first_only(joint))
            factor = np.exp(np.maximum(given_first - given_first.max(), _LOG_LEAST))
            likelihood[sources] *= self._past_pumps(first, sources, likelihood, factor)
        return np.asarray(likelihood / (likelihood @ self.sensors.prior))

    def _past_pumps(self, first: Sighting, sources: Mask, alone: Floats, factor: Floats) -> Floats:
        """Slugs ride surges and run together, so their widths further down do not judge a pump."""
        journeys = self.sensors.journeys(first.sensor)
        pumped = journeys.pumped[self.sensors.rows(first.sensor, sources)]
        if pumped.all():
            return np.ones_like(factor)
        weights = (alone * self.sensors.prior)[sources][~pumped]
        return np.where(pumped, np.average(factor[~pumped], weights=weights), factor)


def _shaped(sightings: Sequence[Sighting], blended: frozenset[str]) -> list[Sighting]:
    """Those whose shape is one release's. Of the others it counts only that they saw it."""
    return [s for s in sightings if s.kind == "release" and s.event not in blended]


def _first_only(joint: Measurements) -> Measurements:
    draws, own, value, variance, weight = joint
    return Measurements(draws[:, :1], own[:, :1, :1], value[:, :1], variance[:, :1], weight)
