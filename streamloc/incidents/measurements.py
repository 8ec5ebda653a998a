"""One release as a few numbers: ln(width) at each sensor, and the warped delay to the next.

For each source they are nearly normal over the draws of the file's errors. A mean and a covariance
carry what a sum over the draws would, and do not collapse when the measurements are sharp.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamloc.channel.draws import scores
from streamloc.channel.errors import Expected, Journeys
from streamloc.incidents.stretches import CENTRE_SD, CLOCK_SD, Sensors, warp_slope, warped
from streamloc.locate.densities import fits_of
from streamloc.samples import Floats, Ints, Mask
from streamloc.sighting import Fit, FlowRecord, Hump, Sighting

_WIDTH_SD = 0.05  # of ln(width), both for a sensor and for one release: a hump's form is not exact
_DELAY_SD = 0.03  # of a delay, from one release to the next: flows do not all change in step
_MOST_FITS = 48
_LIKE_DURATION = 0.2  # two sensors' readings of one release's variance differ by about this share
_OTHER_PROFILE = 0.05  # the chance that they read two profiles
_UNLIKE = 1e-4  # and that they do not agree at all
_SD_OF_DURATION = {"instant": 0.0, "even": 1 / math.sqrt(12), "dying": 1 / 3}
_UNKNOWN = 3.0  # an sd of ln(width) that says nothing
_RECURRING = 0.25  # of a release's own variance: flows stray from their pattern alike each day
_POOLED_FITS = 32

Expectation = Callable[[str, float, FlowRecord | None], Expected]


class Measurements(NamedTuple):
    """The first number is the ln(width) at the first sensor, and the fits are that sensor's."""

    draws: Floats  # (source, number, draw): what each source would give
    own: Floats  # (source, number, number): the covariance that is this release's alone
    value: Floats  # (fit, number)
    variance: Floats  # (fit, number)
    weight: Floats  # (fit)


class _Arrival(NamedTuple):
    """At one sensor, with a row for each source."""

    hump: Hump
    log_width: Floats
    time: Floats  # on the sensor's clock
    width_by_flow: Floats  # the changes that one sd of the release's flow makes
    time_by_flow: Floats
    width_variance: Floats
    time_variance: Floats


def measurements(
    sensors: Sensors, sightings: Sequence[Sighting], sources: Mask, expected: Expectation
) -> Measurements:
    # One flow for all, or the journey above the first sensor would not cancel from the delays.
    record = next((sighting.flow for sighting in sightings if sighting.flow), None)
    arrivals = [_arrival(sensors, s, sources, expected, s.flow or record) for s in sightings]
    fits = _likeliest(_fits(sensors, arrivals[0].hump))
    draws = [arrival.log_width for arrival in arrivals]
    by_flow = [arrival.width_by_flow for arrival in arrivals]
    own = [arrival.width_variance for arrival in arrivals]
    read = [np.array([(math.log(fit.width), fit.width_error**2) for fit in fits]).T]
    for sighting, arrival in zip(sightings[1:], arrivals[1:], strict=True):
        pumped = sensors.pump_between(sightings[0].sensor, sighting.sensor, sources)
        read.append(_given(fits, _fits(sensors, arrival.hump), same_release=not pumped.any()))

    for (one, upper), (other, lower) in pairwise(zip(sightings, arrivals, strict=True)):
        delay = lower.time - upper.time
        slope = warp_slope(delay.mean(axis=1))
        pumped = sensors.pump_between(one.sensor, other.sensor, sources)
        loose = pumped | one.ongoing | other.ongoing
        jitter = np.where(loose, 1.0, CENTRE_SD) * max(upper.hump.width, lower.hump.width)
        waiting = pumped * delay.var(axis=1)  # each release meets the pump at its own moment
        seconds = jitter**2 + waiting + upper.time_variance + lower.time_variance
        draws.append(warped(delay))
        by_flow.append((lower.time_by_flow - upper.time_by_flow) * slope)
        own.append(seconds * slope**2 + _DELAY_SD**2)
        measured = warped(lower.hump.centre - upper.hump.centre)
        read.append(np.array([[measured], [0.0]]).repeat(len(fits), axis=1))

    flow = np.column_stack(by_flow)
    covariance = flow[:, :, None] * flow[:, None] + np.column_stack(own)[:, None] * np.eye(len(own))
    value, variance = np.array(read).transpose(1, 2, 0)
    weight = np.array([fit.weight for fit in fits])
    return Measurements(np.stack(draws, axis=1), covariance, value, variance, weight)


def pooled(repeats: Sequence[Measurements]) -> Measurements:
    """The mean of releases that the same sensors measured.

    How they differ follows the flow, which is known too roughly for that to point at a source.
    An offender's releases last alike, so the doubt between their fits does not average out.
    """
    count = len(repeats)
    if count == 1:
        return repeats[0]
    quantiles = (np.arange(_POOLED_FITS) + 0.5) / _POOLED_FITS
    values, variances, offsets = [], [], []
    for release in repeats:
        order = np.argsort(release.value[:, 0], kind="stable")
        below = release.weight[order].cumsum()
        fits = order[np.searchsorted(below, quantiles * below[-1])]
        values.append(release.value[fits])
        variances.append(release.variance[fits])
        offsets.append(release.value[fits].mean(axis=0) - release.draws.mean(axis=(0, 2)))
    left = _RECURRING + (1 - _RECURRING) / count
    return Measurements(
        draws=np.mean([release.draws for release in repeats], axis=0),
        own=left * np.mean([release.own for release in repeats], axis=0),
        value=np.mean(values, axis=0),
        variance=(np.mean(variances, axis=0) + np.var(offsets, axis=0, ddof=1)) / count,
        weight=np.full(_POOLED_FITS, 1 / _POOLED_FITS),
    )


def _arrival(
    sensors: Sensors,
    sighting: Sighting,
    sources: Mask,
    expected: Expectation,
    record: FlowRecord | None,
) -> _Arrival:
    """The largest hump is taken to have come by the fullest way, but may have come by another."""
    journeys, rows = sensors.journeys(sighting.sensor), sensors.rows(sighting.sensor, sources)
    hump = max(sighting.humps, key=lambda hump: hump.area)
    then = expected(sighting.sensor, hump.peak_time, record)
    width_score, clock_score = scores(f"sensor {sighting.sensor}", 2)
    time, flow_sd = then.time[rows], then.flow_sd[rows]
    return _Arrival(
        hump,
        log_width=then.log_width[rows] + _WIDTH_SD * width_score,
        time=time + CLOCK_SD * clock_score,
        width_by_flow=journeys.width_slope[rows] * flow_sd,
        time_by_flow=time.mean(axis=1) * journeys.time_slope[rows] * flow_sd,
        width_variance=_between_ways(journeys, then.log_width, rows) + _WIDTH_SD**2,
        time_variance=_between_ways(journeys, then.time, rows),
    )


def _between_ways(journeys: Journeys, values: Floats, rows: Ints) -> Floats:
    """For each source, the mean square by which its ways differ from the fullest."""
    mean = values.mean(axis=1)
    squares = journeys.way_share * (mean - mean[journeys.source]) ** 2
    return np.asarray((np.bincount(journeys.source, squares) / journeys.share)[rows])


def _fits(sensors: Sensors, hump: Hump) -> tuple[Fit, ...]:
    """A hump that was only measured cannot be read as instant where releases are said to last."""
    if not hump.fits and any(source.duration for source in sensors.network.sources):
        return (Fit("instant", 0.0, hump.width, _UNKNOWN, hump.peak_time, 1.0),)
    return fits_of(hump)


def _likeliest(fits: Sequence[Fit]) -> list[Fit]:
    return sorted(fits, key=lambda fit: -fit.weight)[:_MOST_FITS]


def _given(first: Sequence[Fit], fits: Sequence[Fit], same_release: bool) -> Floats:
    """The mean and variance of ln(width) by `fits`, if the release was as each of `first` says."""
    log_width = np.log([fit.width for fit in fits])
    weight = np.array([fit.weight for fit in fits]) * np.ones((len(first), 1))
    if same_release:
        weight *= _agreement(first, fits)
    weight /= weight.sum(axis=1, keepdims=True)
    mean = weight @ log_width
    square = weight @ (log_width**2 + [fit.width_error**2 for fit in fits])
    return np.array([mean, np.maximum(square - mean**2, 0.0)])


def _agreement(first: Sequence[Fit], fits: Sequence[Fit]) -> Floats:
    one, other = (
        np.array([(fit.duration * _SD_OF_DURATION[fit.profile]) ** 2 for fit in some])
        for some in (first, fits)
    )
    journey = np.array([fit.width**2 for fit in fits])
    tolerance = _LIKE_DURATION * (np.maximum(one[:, None], other) + journey)
    alike = np.exp(-(((one[:, None] - other) / tolerance) ** 2) / 2)
    # The profile shows only where the release is wider than the journey.
    same = np.array([[a.profile == b.profile for b in fits] for a in first]) | (other < journey)
    return np.asarray(alike * np.where(same, 1.0, _OTHER_PROFILE) + _UNLIKE)
