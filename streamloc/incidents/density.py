"""How likely some measurements are, for each source. Arrays start with the axes (source, fit)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from streamloc.incidents.measurements import Measurements
from streamloc.locate.densities import FREEDOM
from streamloc.samples import Floats

_ODD_RELEASE, _ODD_VARIANCE = 0.03, 25.0  # now and then a release errs five times as much


class _Misfit(NamedTuple):
    precision: Floats
    pull: Floats  # precision × (measured - expected)
    square: Floats  # the Mahalanobis distance's
    log_volume: Floats


def log_density(release: Measurements) -> Floats:
    """Student's t with the draws' own covariance, as for one sensor, summed over the fits."""
    mean, covariance = _moments(release.draws)
    scale = (covariance[:, None] + _noise(release)) * (FREEDOM - 2) / FREEDOM
    misfit = _misfit(release.value - mean[:, None], scale)
    count = mean.shape[1]
    power = (FREEDOM + count) / 2
    height = math.lgamma(power) - math.lgamma(FREEDOM / 2)
    height -= count / 2 * math.log(FREEDOM * math.pi)
    by_fit = height - misfit.log_volume - power * np.log1p(misfit.square / FREEDOM)
    return np.asarray(logsumexp(by_fit, axis=1, b=release.weight))


def log_density_of_repeats(releases: Sequence[Measurements]) -> Floats:
    """Each release narrows what is expected of the next, by a Kalman step.

    The file's errors are normal here, and a quarter more variance stands in for the tails. A t
    for each release would count those errors anew every time.
    """
    mean, covariance = _moments(np.concatenate([release.draws for release in releases], axis=1))
    covariance *= FREEDOM / (FREEDOM - 2)
    total = np.zeros(len(mean))
    for release in releases:
        count = release.value.shape[1]
        now, later = slice(count), slice(count, None)
        usual = _noise(release)
        noise = np.concatenate([usual, _ODD_VARIANCE * usual], axis=1)
        weight = np.outer([1 - _ODD_RELEASE, _ODD_RELEASE], release.weight).ravel()
        off = np.tile(release.value, (2, 1)) - mean[:, None, now]
        misfit = _misfit(off, covariance[:, None, now, now] + noise)
        by_fit = np.log(weight + 1e-300) - misfit.log_volume - misfit.square / 2
        density = logsumexp(by_fit, axis=1)
        total += density - count / 2 * math.log(2 * math.pi)

        shift, narrowing = _step(np.exp(by_fit - density[:, None]), misfit)
        cross = covariance[:, later, now]
        mean = mean[:, later] + np.einsum("sij,sj->si", cross, shift)
        covariance = covariance[:, later, later] - cross @ narrowing @ cross.transpose(0, 2, 1)
    return total


def _moments(draws: Floats) -> tuple[Floats, Floats]:
    mean = draws.mean(axis=2)
    centred = draws - mean[:, :, None]
    return mean, centred @ centred.transpose(0, 2, 1) / draws.shape[2]


def _noise(release: Measurements) -> Floats:
    measuring = release.variance[:, None] * np.eye(release.value.shape[1])
    return np.asarray(release.own[:, None] + measuring)


def _misfit(off: Floats, covariance: Floats) -> _Misfit:
    precision = np.linalg.inv(covariance).astype(float, copy=False)
    pull = np.einsum("sfij,sfj->sfi", precision, off)
    return _Misfit(precision, pull, (pull * off).sum(axis=2), np.linalg.slogdet(covariance)[1] / 2)


def _step(chance: Floats, misfit: _Misfit) -> tuple[Floats, Floats]:
    """The terms that give the mean and the covariance of the mixture over the fits."""
    shift = np.einsum("sf,sfi->si", chance, misfit.pull)
    scatter = misfit.pull - shift[:, None]
    narrowing = np.einsum("sf,sfij->sij", chance, misfit.precision)
    return shift, narrowing - np.einsum("sf,sfi,sfj->sij", chance, scatter, scatter)
