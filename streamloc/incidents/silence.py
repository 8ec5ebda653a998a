"""What it means that a sensor saw nothing."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from streamloc.channel.errors import RESOLVED
from streamloc.incidents.evidence import Silence
from streamloc.incidents.stretches import CENTRE_SD, CLOCK_SD, GAIN_SD, Sensors, unwarped, warped
from streamloc.incidents.watches import Watches, log_least_area
from streamloc.locate.densities import chance_below, fits_of
from streamloc.samples import Floats
from streamloc.sighting import Sighting

_REACH = 3.0  # sd either side of the time at which a pulse is due
_LEAST_WATCHED = 0.9  # a probe that was out for more of that time rules nothing out
_OVERLOOKED = 0.003  # the chance that a clear pulse in a watch gives no event
_WIDTH_OF_DURATION = 0.1, 0.42  # at half height: of a release that dies away, and of an even one
_HIDDEN_BY_PUMP = 600.0  # s: slugs do not show how wide the release was above the well
_LOG_RISE = math.log(2)  # a rise alone must be twice as high as a whole pulse
_FIRST_SLUG = 0.3  # of the release, at least


class Window(NamedTuple):
    """When a release would peak at another sensor: a normal in the warped delay, by each course."""

    origin: float
    mean: Floats
    sd: Floats
    start: float
    end: float

    def chance(self, spans: Iterable[tuple[float, float]]) -> Floats:
        """For each course, that of peaking within any of them."""
        chance, done = np.zeros(len(self.mean)), -math.inf
        for start, end in sorted(spans):
            if end > done:
                chance += self._before(end) - self._before(max(start, done))
                done = end
        return chance

    def _before(self, time: float) -> Floats:
        score = ((warped(time - self.origin) - self.mean) / self.sd).clip(-_REACH, _REACH)
        return np.asarray(ndtr(score) / (2 * ndtr(_REACH) - 1))


def window(sensors: Sensors, sighting: Sighting, sensor: str) -> Window:
    """On a branch that the release cannot have taken, it is the time around the sighting."""
    hump, stretch = sighting.humps[0], sensors.stretch(sighting.sensor, sensor)
    if stretch is None:
        mean, sd = np.zeros(1), warped(np.array([math.sqrt(2) * CLOCK_SD]))
    else:
        # A watch goes by the peak, which may lie anywhere on a flat top.
        mean, sd = stretch.delays(sighting, (CENTRE_SD + _lasting(sighting)) * hump.width)
    start, end = unwarped(np.array([(mean - _REACH * sd).min(), (mean + _REACH * sd).max()]))
    return Window(hump.centre, mean, sd, hump.centre + float(start), hump.centre + float(end))


def silence_in(
    due: Window, sensor: str, watches: Watches, unrelated: Iterable[Sighting]
) -> Silence | None:
    """None until the sensor has reported on the whole window, or if it was out for part of it.

    `unrelated` are its sightings of other releases, in whose humps a pulse could hide.
    """
    spans = watches.within(due.start, due.end) if watches.reached >= due.end else []
    watched = due.chance((span.start, span.end) for span in spans)
    if watched.min() < _LEAST_WATCHED:
        return None
    humps = (h for s in unrelated if s.humps[0].peak_time <= due.end for h in s.humps)
    busy = [(h.peak_time - RESOLVED * h.width, h.peak_time + RESOLVED * h.width) for h in humps]
    return Silence(
        sensor,
        covered=round(float((watched - due.chance(busy)).clip(0, 1).min()), 3),
        narrowest=max(span.narrowest for span in spans),
        widest=min(span.widest for span in spans),
        levels=tuple(np.max([span.levels for span in spans], axis=0).tolist()),
    )


def chance_seen(sensors: Sensors, sighting: Sighting, silence: Silence) -> Floats:
    """For each of the network's sources: that so large a release there would have shown."""
    own, journeys = sensors.journeys(sighting.sensor), sensors.journeys(silence.sensor)
    above, main = sensors.sees[silence.sensor], journeys.main
    common = above & sensors.sees[sighting.sensor]
    rows = sensors.rows(silence.sensor, common)
    share, pumped = np.ones(len(journeys.sources)), np.zeros(len(journeys.sources), dtype=bool)
    share[rows] = own.share[sensors.rows(sighting.sensor, common)]
    pumped[rows] = sensors.pump_between(sighting.sensor, silence.sensor, common)

    amount = abs(sum(hump.area for hump in sighting.humps)) / own.ways.routes.gain(1.0) / share
    area = amount * journeys.way_share[main] * journeys.ways.routes.gain(1.0)
    area *= np.where(pumped, _FIRST_SLUG, 1.0)
    least, most = _release_widths(sighting)
    log_width = journeys.log_width[main].mean(axis=1)
    by_flow = journeys.width_slope[main] * sensors.network.file.flow_uncertainty
    sd = np.hypot(journeys.log_width[main].std(axis=1), by_flow) + 1e-3
    widest = np.hypot(np.exp(log_width + sd), np.where(pumped, max(most, _HIDDEN_BY_PUMP), most))
    # A release that lasts longer than any watched width shows by its rise, if it is high enough.
    longer = np.log(np.maximum(widest / silence.widest, 1))
    least_area = log_least_area(silence.levels, np.minimum(widest, silence.widest))
    margin = np.log(area + 1e-300) - least_area - longer - np.minimum(longer, _LOG_RISE)
    large_enough = chance_below(margin, math.hypot(GAIN_SD, sighting.humps[0].area_error))

    def narrower(width: Floats | float, release: Floats | float) -> Floats:
        journey = np.log(np.maximum(width**2 - release**2, 1e-12)) / 2
        return chance_below(journey - log_width, sd)

    # A probe's lag draws a narrow pulse out: its tail stands above the noise for `margin` widths.
    lags = journeys.sensor.lag or not sensors.network.ideal
    narrowest = silence.narrowest / np.maximum(margin, 1) if lags else silence.narrowest
    rise = 0.0 if sighting.kind == "release" else most  # the release's own part in it
    in_range = narrower(silence.widest, rise) - narrower(narrowest, least * ~pumped)
    chance = np.zeros(len(above))
    chance[above] = (1 - _OVERLOOKED) * silence.covered * large_enough * in_range.clip(0)
    return chance


def is_telling(sensors: Sensors, sighting: Sighting, silence: Silence) -> bool:
    """Whether it would more likely than not have seen the release, had that passed it."""
    sources = sensors.seen_by_all([sighting.sensor, silence.sensor])
    sources = sources if sources.any() else sensors.sees[silence.sensor]
    chance = chance_seen(sensors, sighting, silence)
    return bool(np.average(chance, weights=sensors.prior * sources) > 0.5)


def _release_widths(sighting: Sighting) -> tuple[float, float]:
    """The least and the most of its hump's width that may be the release's own."""
    hump = sighting.humps[0]
    if sighting.kind != "release":
        return 0.0, hump.width
    durations, weights = np.array([(fit.duration, fit.weight) for fit in fits_of(hump)]).T
    ends = np.quantile(durations, [0.1, 0.9], weights=weights, method="inverted_cdf")
    least, most = np.minimum(ends * _WIDTH_OF_DURATION, hump.width).tolist()
    return least, most


def _lasting(sighting: Sighting) -> float:
    return _release_widths(sighting)[1] / sighting.humps[0].width
