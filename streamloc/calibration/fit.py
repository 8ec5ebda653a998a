"""Least squares over all tests at once.

The unknowns are the logarithms of the free parameters and each pulse's peak time. Where there are
several tests, each also has its route's own factor on the dispersion: pipes differ, and the tail
and the lag must not be bent to make up for that. Amounts and baselines are solved for at every
step. Release times enter as further residuals, so a network whose pulse comes at quite the wrong
time still finds its way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from streamloc.calibration.adjust import Adjustment, Trial
from streamloc.calibration.records import TracerTest
from streamloc.calibration.slug import Slug
from streamloc.channel.shapes import Shapes
from streamloc.samples import Floats

_TRAVEL_ERROR = 0.01  # one factor for all pipes gives no travel time better than this
_ROUTE_TIME_SD, _ROUTE_DISPERSION_SD = 0.06, 0.3  # pipes' own errors, over a route of a dozen
_FINEST = 1e-4  # of the height: the pulses' tables are good to about a tenth of this
_STEP = 2e-3
# For velocity, dispersion, storage ratio, its time and lag: loose priors, for what data leave open.
_PRIOR_SD = np.array([1.5, 3.0, 2.0, 1.5, 1.5])
_REACH = np.log([1e3, 1e9, 100, 50, 200])  # of the bounds, each way from the prior's centre
_USUAL_RATIO = 0.1
_ONLY = np.zeros(1, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Case:
    test: TracerTest
    slug: Slug
    trial: Trial
    flow: float  # the steady flow factor that gives the pulse its width
    arrival_flow: float
    delay: float  # by which the real journey was longer than at `flow`


class Solution(NamedTuple):
    change: Adjustment
    free: list[int]  # places in an Adjustment
    peaks: Floats  # from each slug's own, in its widths
    own: tuple[Adjustment, ...]  # `change`, with each route's own dispersion
    misfit: float  # χ² of the samples and the release times
    covariance: Floats  # of the logarithms of the free parameters
    at_bound: bool


def overlay(slug: Slug, shapes: Shapes, shift: float) -> tuple[Floats, float]:
    """The best curve with its peak `shift` widths after the slug's, and its area."""
    since_peak = slug.times - slug.peak
    pulse = shapes.at(_ONLY, since_peak - shift * slug.width + shapes.peak[0])[0]
    columns = [pulse / shapes.height[0], np.ones_like(pulse), since_peak / np.ptp(since_peak)]
    design = np.column_stack(columns)
    weights = np.linalg.lstsq(design, slug.values)[0]
    return design @ weights, float(weights[0] / shapes.height[0])


def best_shift(slug: Slug, shapes: Shapes) -> float:
    def misfit(shift: float) -> float:
        curve, area = overlay(slug, shapes, shift)
        return float(np.mean((slug.values - curve) ** 2) if area > 0 else np.var(slug.values))

    step = max(1.0, float(shapes.width[0]) / slug.width) / 4
    humps = (shapes.peak[0] - shapes.modes.time) / slug.width
    rough = min((humps[:, None] + step * np.arange(-8, 9)).flat, key=misfit)
    ends = rough - step, rough + step
    return float(optimize.minimize_scalar(misfit, bounds=ends, method="bounded").x)


def release_time(case: Case, shapes: Shapes, shift: float) -> float:
    return case.slug.peak + shift * case.slug.width - float(shapes.peak[0]) - case.delay


class Problem:
    def __init__(self, cases: Sequence[Case], same_release: bool) -> None:
        self._cases, self._same_release = cases, same_release
        self.width = float(np.exp(np.mean([math.log(case.slug.width) for case in cases])))
        self._centre = np.log([1.0, 1.0, _USUAL_RATIO, self.width, self.width / 4])
        self._routes = len(cases) if len(cases) > 1 else 0
        self._travel_error = _ROUTE_TIME_SD if self._routes and not same_release else _TRAVEL_ERROR
        # Until there is a fit, each width of each test is worth one sample good to 2 %.
        self._errors = [
            math.hypot(0.02 * s.height, s.noise)
            * math.sqrt(max(1.0, s.width * len(s.times) / np.ptp(s.times)))
            for s in (case.slug for case in cases)
        ]

    def reweigh(self, solution: Solution) -> None:
        """Weigh each test by what is left of it. Misfit runs on from sample to sample."""
        self._errors = []
        for case, own, shift in zip(self._cases, solution.own, solution.peaks, strict=True):
            slug = case.slug
            left = slug.values - overlay(slug, case.trial.shapes(own), shift)[0]
            power = float(left @ left) / max(len(left) - 8, 1) + (_FINEST * slug.height) ** 2
            self._errors.append(math.sqrt(power * _correlation_length(left)))

    def solve(self, start: Adjustment, free: list[int]) -> Solution:
        count, centre = len(free), self._centre[free]
        routes = slice(count, count + self._routes)

        def change_at(x: Floats) -> Adjustment:
            values = np.array(start)
            values[free] = np.exp(x[:count])
            return Adjustment(*values.tolist())

        def own_at(x: Floats) -> tuple[Adjustment, ...]:
            change = change_at(x)
            factors = np.exp(x[routes]).tolist() or [1.0]
            return tuple(change._replace(dispersion=change.dispersion * f) for f in factors)

        def residuals(x: Floats) -> Floats:
            priors = (x[:count] - centre) / _PRIOR_SD[free]
            misfits = self._residuals(own_at(x), x[routes.stop :])
            return np.concatenate([priors, x[routes] / _ROUTE_DISPERSION_SD, misfits])

        def slopes(x: Floats) -> Floats:
            # The tables hold single precision, which SciPy's own small steps would drown in.
            steps = _STEP * np.eye(len(x))
            return np.array([residuals(x + h) - residuals(x - h) for h in steps]).T / (2 * _STEP)

        peaks = [best_shift(case.slug, case.trial.shapes(start)) for case in self._cases]
        rest = np.concatenate([np.zeros(self._routes), peaks])
        middle = np.concatenate([centre, rest])
        reach = np.concatenate([_REACH[free], np.full(self._routes, 10.0), [100.0] * len(peaks)])
        first = np.concatenate([np.log(np.array(start)[free]), rest])
        first = first.clip(middle - 0.99 * reach, middle + 0.99 * reach)
        found = optimize.least_squares(
            residuals, first, slopes, (middle - reach, middle + reach), ftol=1e-4, max_nfev=60
        )
        return Solution(
            change=change_at(found.x),
            free=free,
            peaks=found.x[routes.stop :],
            own=own_at(found.x),
            misfit=float(found.fun[count:] @ found.fun[count:]),
            covariance=np.linalg.pinv(found.jac.T @ found.jac)[:count, :count],
            at_bound=bool((np.abs(found.x - middle) > 0.995 * reach).any()),
        )

    def _residuals(self, own: Sequence[Adjustment], peaks: Floats) -> Floats:
        parts, released, errors = [], np.empty(len(peaks)), np.empty(len(peaks))
        for i, (case, error) in enumerate(zip(self._cases, self._errors, strict=True)):
            slug, shapes = case.slug, case.trial.shapes(own[i])
            parts.append((slug.values - overlay(slug, shapes, peaks[i])[0]) / error)
            released[i] = release_time(case, shapes, peaks[i])
            errors[i] = self._travel_error * shapes.peak[0] + 0.01 * slug.width
        timed = [(i, c.test) for i, c in enumerate(self._cases) if c.test.release_time is not None]
        if self._same_release:
            shared = np.average(released - released[0], weights=errors**-2) + released[0]
            parts.append((released - shared) / errors)
            released[:], timed = shared, timed[:1]
        for i, test in timed:
            error = math.hypot(errors[i], test.release_time_error)
            parts.append(np.array([(released[i] - (test.release_time or 0.0)) / error]))
        return np.concatenate(parts)


def _correlation_length(left: Floats) -> float:
    """How many samples are worth one independent sample: the sum of the first positive lobe."""
    lagged = np.fft.irfft(np.abs(np.fft.rfft(left, 2 * len(left))) ** 2)[: len(left)]
    if not lagged[0] > 0:
        return 1.0
    lobe = lagged[1 : int(np.argmax(lagged <= 0))]
    return 1 + 2 * float(lobe.sum() / lagged[0])
