"""What becomes of a pulse between two sensors, whichever source it came from."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from streamloc.channel.draws import scores
from streamloc.channel.errors import Errors, Journeys, shared_errors
from streamloc.locate.locator import Locator
from streamloc.network.daily import daily_factor
from streamloc.network.model import Network
from streamloc.network.places import Catchment
from streamloc.samples import Floats, Ints, Mask
from streamloc.sighting import Sighting

CLOCK_SD = 60.0  # s; a logger's clock drifts by a minute or two between visits
CENTRE_SD = 0.25  # in widths: the centre of a skewed hump lags its peak by about so much
GAIN_SD = 0.5  # of ln(area) between two sensors: their calibration, and the filed flows
_KNEE = 300.0  # s: a shorter delay errs mostly by the clocks, a longer one by a factor
_ROUGH_FLOW_SD = 0.3  # of ln(flow): association must also hold at night on a file with no pattern
_MOST_COURSES = 24
_LIKE_DELAY, _LIKE_DILUTION = 0.15, 0.5  # courses that differ by less are taken as one
_LAST_READINGS = 10


def warped(delay: Floats | float) -> Floats:
    """A delay of either sign, on a scale where its error is nearly normal."""
    return np.asarray(np.arcsinh(delay / _KNEE))


def unwarped(value: Floats | float) -> Floats:
    return np.asarray(_KNEE * np.sinh(value))


def warp_slope(delay: Floats | float) -> Floats:
    return np.asarray(1 / np.hypot(delay, _KNEE))


@dataclass(frozen=True)
class Stretch:
    """A row for each course: a way to the first sensor with one to the second. A tree has one.

    The second sensor may lie below the first, above it, or beside it where the flow splits.
    """

    network: Network
    weight: Floats  # the chance of each course, for a pulse at the first sensor
    delay: Floats  # (course, draw): from peak to peak, at the stated flows
    slope: Floats  # d ln(delay) / d ln(flow)
    widening: Floats  # (course, draw): the growth of width²
    last_width: Floats  # (course, draw): an instant release's, at the second sensor
    log_dilution: Floats  # ln(the second area / the first)
    dilution_sd: Floats
    pumped: Mask  # a pump lies between
    split: Mask  # its source reaches one of them by another way too

    def delays(self, sighting: Sighting, jitter: Floats | float) -> tuple[Floats, Floats]:
        """Each course's mean and sd of the warped delay, around the time of that sighting."""
        flow_sd = self.network.file.flow_uncertainty
        flow_sd = flow_sd if self.network.ideal else max(flow_sd, _ROUGH_FLOW_SD)
        flow_score, clock_score = _scores()
        log_flow = self._log_flow(sighting)[:, None] + flow_sd * flow_score
        error = np.hypot(math.sqrt(2) * CLOCK_SD, jitter) * np.ones(len(self.weight))
        delay = self.delay * np.exp(self.slope[:, None] * log_flow) + error[:, None] * clock_score
        values = warped(delay)
        return values.mean(axis=1), values.std(axis=1)

    def _log_flow(self, sighting: Sighting) -> Floats:
        """Half-way along each course: the daily pattern, scaled to the meter if there is one."""
        peak = sighting.humps[0].peak_time
        factors = daily_factor(self.network.file, peak + np.append(self.delay.mean(axis=1) / 2, 0))
        readings = sighting.flow.factors[-_LAST_READINGS:] if sighting.flow else ()
        scale = float(np.mean(readings)) / factors[-1] if readings else 1.0
        return np.log(np.maximum(factors[:-1] * scale, 1e-2))


@cache
def _scores() -> Floats:
    return scores("stretch", 2)


class Sensors:
    """A network's sensors: which sources each can see, and the stretches between them."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.ids = [sensor.id for sensor in network.sensors]
        prior = np.array([source.prior for source in network.sources])
        self.prior: Floats = prior / prior.sum()
        self.sees: dict[str, Mask] = {}
        self.above: dict[str, set[str]] = {}  # the other sensors whose water passes each
        for sensor in network.sensors:
            catchment = Catchment(network.graph, sensor)
            self.sees[sensor.id] = np.array([catchment.holds(s.place) for s in network.sources])
            others = (other for other in network.sensors if other is not sensor)
            self.above[sensor.id] = {other.id for other in others if catchment.holds(other.place)}
        self._stretches: dict[tuple[str, str], Stretch | None] = {}
        self.pump_entries = {pipe.id: pipe.pump for pipe in network.pipes if pipe.pump}
        self.pumps = cache(self._pumps)
        self.locator = cache(lambda sensor: Locator(network, sensor))

    @cached_property
    def errors(self) -> Errors:
        return shared_errors(self.network)

    def journeys(self, sensor: str) -> Journeys:
        return self.errors.journeys(sensor)

    def seen_by_all(self, sensors: list[str]) -> Mask:
        return np.asarray(np.all([self.sees[sensor] for sensor in sensors], axis=0))

    def rows(self, sensor: str, sources: Mask) -> Ints:
        """Where those of the network's sources stand in that sensor's journeys."""
        return np.flatnonzero(sources[self.sees[sensor]])

    def _pumps(self, sensor: str) -> dict[str, Mask]:
        """The pumps whose slugs reach it with no other pump between, and the sources of those."""
        if not self.pump_entries:
            return {}
        journeys, sources = self.journeys(sensor), np.flatnonzero(self.sees[sensor])
        above: dict[str, Mask] = {}
        for pipe, row in zip(journeys.ways.pumps, journeys.source.tolist(), strict=True):
            if pipe is not None:
                above.setdefault(pipe.id, np.zeros(len(self.prior), bool))[sources[row]] = True
        return above

    def pump_between(self, first: str, second: str, sources: Mask) -> Mask:
        """For each of those sources, whether the two sensors get its slugs from different pumps."""
        one, other = (
            [self.journeys(sensor).ways.pumps[row] for row in self.rows(sensor, sources).tolist()]
            for sensor in (first, second)
        )
        return np.array([a != b for a, b in zip(one, other, strict=True)], dtype=bool)

    def stretch(self, first: str, second: str) -> Stretch | None:
        """None where no source passes both."""
        if (first, second) not in self._stretches:
            common = self.seen_by_all([first, second])
            self._stretches[first, second] = self._survey(first, second) if common.any() else None
        return self._stretches[first, second]

    def _survey(self, first: str, second: str) -> Stretch:
        one, other = self.journeys(first), self.journeys(second)
        sources = [np.flatnonzero(self.sees[j.sensor.id])[j.source] for j in (one, other)]
        a, b = np.nonzero(sources[0][:, None] == sources[1])
        part_a = one.way_share[a] / one.share[one.source[a]]
        part_b = other.way_share[b] / other.share[other.source[b]]
        weight = self.prior[sources[0][a]] / self.prior[self.sees[first]].sum() * part_a * part_b
        time_a, time_b = one.time.mean(axis=1)[a], other.time.mean(axis=1)[b]
        gains = other.ways.routes.gain(1.0) / one.ways.routes.gain(1.0)
        log_dilution = np.log(gains * other.share[other.source[b]] / one.share[one.source[a]])
        pumps = zip(a.tolist(), b.tolist(), strict=True)
        pumped = np.array([one.ways.pumps[i] != other.ways.pumps[j] for i, j in pumps])

        likeness = [warped(time_b - time_a) / _LIKE_DELAY, log_dilution / _LIKE_DILUTION, pumped]
        kept, weight = _courses(np.round(likeness).T, weight, nearness=time_a)
        a, b, time_a, time_b = a[kept], b[kept], time_a[kept], time_b[kept]
        by_flow = time_b * other.time_slope[b] - time_a * one.time_slope[a]
        # A sighting may hold the hump of one way, or those of all.
        unsure_share = np.log(part_a[kept] * part_b[kept]) / 2
        last_width = np.exp(other.log_width[b], dtype=float)
        return Stretch(
            self.network,
            weight,
            delay=(other.time[b] - one.time[a]).astype(float),
            slope=(by_flow / np.where(time_a == time_b, 1.0, time_b - time_a)).clip(-1, 0),
            widening=last_width**2 - np.exp(2 * one.log_width[a]),
            last_width=last_width,
            log_dilution=log_dilution[kept] + np.log(part_b / part_a)[kept] / 2,
            dilution_sd=np.sqrt(GAIN_SD**2 * (1 + pumped[kept]) + unsure_share**2),
            pumped=pumped[kept],
            split=np.minimum(part_a, part_b)[kept] < 1 - 1e-6,
        )


def _courses(likeness: Floats, weight: Floats, nearness: Floats) -> tuple[Ints, Floats]:
    """The likeliest sets of equal rows, each as its nearest source, and their weights."""
    order = np.argsort(nearness, kind="stable")
    _, first, course = np.unique(
        likeness[order] + 0.0, axis=0, return_index=True, return_inverse=True
    )
    total = np.bincount(course.ravel(), weight[order])
    likeliest = np.argsort(-total, kind="stable")[:_MOST_COURSES]
    return order[first[likeliest]], total[likeliest].astype(float)
