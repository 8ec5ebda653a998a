"""From tracer tests to a calibrated network: what to fit, and where to start."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, get_args

import numpy as np

from streamloc.calibration import verdict
from streamloc.calibration.adjust import Adjustment, Trial, adjusted, with_one_source
from streamloc.calibration.fit import Case, Problem, Solution, best_shift, overlay, release_time
from streamloc.calibration.observations import with_tests
from streamloc.calibration.records import (
    Calibration,
    Comparison,
    Curve,
    Estimate,
    Parameter,
    TracerTest,
)
from streamloc.calibration.slug import Slug, find_slug
from streamloc.channel.family import FLOW_LIMIT
from streamloc.channel.model import Channel
from streamloc.channel.unsteady import steady_equivalent
from streamloc.channel.ways import Ways
from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.sighting import FlowRecord
from streamloc.tomlfile import did_you_mean

_VELOCITY, _DISPERSION, _TAIL, _LAG = [0], [1], [2, 3], [4]
# The falls in χ² that two idle parameters, and one, give once in a thousand.
_TAIL_EVIDENCE, _LAG_EVIDENCE = 14.0, 11.0
_LAG_EVIDENCE_AT_ONE_DISTANCE = 50.0  # one slow pipe skews a pulse nearly as a lag does
_FLOW_RANGE = 0.01, 100.0


def calibrate(
    network: Network,
    tests: Sequence[TracerTest],
    *,
    same_release: bool = False,
    polarity: Literal["rising", "falling"] = "rising",
) -> Calibration:
    """Fit one factor on all velocities, one on all dispersions, a storage zone and a probe's lag.

    The new network also records the tests, which narrow its errors as far as they bear on them.
    With `same_release`, the tests are one release seen at several places, on one clock.
    """
    if len(tests) < 1 + same_release:
        raise InputError("too few recordings. Give one, or two or more with --same-release.")
    sign, unchanged = 1.0 if polarity == "rising" else -1.0, Adjustment.none(network.file)
    stated = adjusted(network, unchanged)
    cases = [_case(stated, test, sign) for test in tests]
    problem = Problem(cases, same_release)

    velocities = list(_velocities(cases, unchanged, same_release))
    free = (_VELOCITY if velocities else []) + _DISPERSION
    starts = [_of_like_width(cases, unchanged._replace(velocity=v)) for v in velocities or [1.0]]
    plain = min((problem.solve(start, free) for start in starts), key=lambda s: s.misfit)
    tails = _tails(cases[0], plain.change, bool(velocities), problem.width)
    tailed = min((problem.solve(start, free + _TAIL) for start in tails), key=lambda s: s.misfit)
    best = _simplest(problem, cases, plain, tailed)

    fitted = adjusted(network, best.change, {case.trial.sensor.id for case in cases})
    calibrated = with_tests(fitted, cases, best, same_release)
    comparisons = tuple(_compare(case, network, calibrated, sign) for case in cases)
    estimates = tuple(_estimates(cases[0], unchanged, best))
    notes = verdict.notes(network, cases, best, comparisons, same_release)
    return Calibration(calibrated, estimates, comparisons, tuple(notes))


def _simplest(problem: Problem, cases: list[Case], plain: Solution, tailed: Solution) -> Solution:
    """A lag can mimic a tail, and every real curve has a tail: a lag must fit better than one."""
    lag = min(case.slug.width for case in cases) / 2
    rivals = [plain, tailed]
    if len({case.trial.sensor.lag for case in cases}) == 1:
        rivals += [problem.solve(s.change._replace(lag=lag), s.free + _LAG) for s in rivals]
    closest = min(rivals, key=lambda s: s.misfit)
    problem.reweigh(closest)
    problem.reweigh(problem.solve(closest.change, closest.free))
    plain, tailed, *lagged = (problem.solve(rival.change, rival.free) for rival in rivals)
    travels = [case.trial.shapes(plain.change).peak[0] for case in cases]
    needed = _LAG_EVIDENCE if max(travels) > 2 * min(travels) else _LAG_EVIDENCE_AT_ONE_DISTANCE
    if lagged and min(s.misfit for s in lagged) < min(plain.misfit, tailed.misfit) - needed:
        plain, tailed = lagged
    return tailed if plain.misfit - tailed.misfit > _TAIL_EVIDENCE else plain


def _case(network: Network, test: TracerTest, sign: float) -> Case:
    channel = Channel(network, test.sensor)
    if test.source not in channel.ids:
        raise InputError(
            f"{network.origin}: no source '{test.source}' drains to the sensor "
            f"'{channel.sensor.id}'. {did_you_mean(test.source, channel.ids)}"
        )
    alone = Channel(with_one_source(network, test.source), test.sensor)
    if pump := Ways(alone.routes, 0.0).pumps[0]:
        raise InputError(
            f"{test.name}: the tracer passed the pump '{pump.id}', whose wet well hides what the "
            "pipes did. Log above the pump, or pour the tracer in below it."
        )
    slug = find_slug(test, sign, alone.shapes(1.0))
    flow, arrival_flow, delay = _flows(test, slug, alone)
    trial = Trial(network, test.source, test.sensor, flow)
    return Case(test, slug, trial, flow, arrival_flow, delay)


def _flows(test: TracerTest, slug: Slug, channel: Channel) -> tuple[float, float, float]:
    """The fields of a `Case` that describe its flow."""
    flow, record = _measured_flow(test, slug), None
    if flow is not None:
        factor = flow / channel.sensor_flow
        if not _FLOW_RANGE[0] <= factor <= _FLOW_RANGE[1]:
            raise InputError(
                f"{test.name}: a flow of {flow:.3g} m³/s is far from the network's "
                f"{channel.sensor_flow:.3g} m³/s at the sensor. Check the unit of both."
            )
        times, _, flows = test.samples
        if test.flow is not None or flows is None or abs(math.log(factor)) > FLOW_LIMIT:
            return factor, factor, 0.0
        read = np.flatnonzero((flows > 0) & np.isfinite(flows + times) & (times <= slug.times[-1]))
        read = read[np.argsort(times[read])]
        record = FlowRecord(tuple(times[read]), tuple(flows[read] / channel.sensor_flow), 0.0)
    steady = steady_equivalent(channel, record, slug.peak)
    return math.exp(steady.log_flow[0]), steady.arrival_flow, float(steady.delay[0])


def _measured_flow(test: TracerTest, slug: Slug) -> float | None:
    times, _, flows = test.samples
    if test.flow is not None or flows is None:
        return test.flow
    read = np.isfinite(flows) & (times >= slug.times[0]) & (times <= slug.times[-1])
    if not read.any():
        raise InputError(f"{test.name}: has no flow reading near the slug. Give it with --flow.")
    return float(np.median(flows[read]))


def _velocities(cases: list[Case], unchanged: Adjustment, same_release: bool) -> Iterator[float]:
    """First guesses at the velocity factor; none where nothing in the tests measures it."""
    shapes = [case.trial.shapes(unchanged) for case in cases]
    travels = np.array([shape.peak[0] for shape in shapes])
    peaks = np.array([case.slug.peak for case in cases])
    ratios = [
        travel / max(peak - case.test.release_time, case.slug.width)
        for case, travel, peak in zip(cases, travels, peaks, strict=True)
        if case.test.release_time is not None
    ]
    if same_release and np.ptp(travels) > 0.05 * travels.max():
        slowness = np.polyfit(travels, peaks - peaks[0], 1)[0]
        if slowness <= 0:
            raise InputError(
                "--same-release: the pulse that has farther to go comes first. "
                "Check the order of --source and --sensor, and the loggers' clocks."
            )
        yield float(1 / slowness)
    elif ratios:
        yield float(np.median(ratios))
    elif any(len(shape.modes.source) > 1 for shape in shapes):
        yield from np.geomspace(0.6, 1.67, 9).tolist()  # the gap between two routes' humps does


def _of_like_width(cases: list[Case], change: Adjustment) -> Adjustment:
    change = change._replace(velocity=min(max(change.velocity, 2e-3), 500))
    for _ in range(3):
        wider = [case.slug.width / case.trial.shapes(change).width[0] for case in cases]
        factor = float(np.exp(2 * np.mean(np.log(wider))).clip(0.01, 100))
        change = change._replace(dispersion=change.dispersion * factor)
    return change


def _tails(case: Case, plain: Adjustment, is_timed: bool, width: float) -> Iterator[Adjustment]:
    """Starts in which a short or a long stay in storage gives half of the spread."""
    travel = float(case.trial.shapes(plain).peak[0])
    for stay in 0.5 * width, 2 * width:
        ratio = min(max(width**2 / (4 * stay * travel), 2e-3), 1.0)
        velocity = plain.velocity * (1 + ratio / 2 * is_timed)
        yield Adjustment(velocity, plain.dispersion / 2, ratio, stay)


def _compare(case: Case, before: Network, after: Network, sign: float) -> Comparison:
    """Both curves come from the networks themselves, as the detector will see them."""
    test, slug, curves = case.test, case.slug, []
    for network in before, after:
        channel = Channel(with_one_source(network, test.source), test.sensor)
        shapes = channel.shapes(case.flow)
        shift = best_shift(slug, shapes)
        values, area = overlay(slug, shapes, shift)
        curves.append(
            Curve(
                values=sign * values,
                residual=float(np.sqrt(np.mean((slug.values - values) ** 2))),
                amount=area
                / (float(shapes.arrivals.fraction[0]) * channel.gain(case.arrival_flow)),
                release_time=release_time(case, shapes, shift),
            )
        )
    return Comparison(test, slug.times, sign * slug.values, slug.height, *curves)


def _estimates(case: Case, unchanged: Adjustment, solution: Solution) -> Iterator[Estimate]:
    units = *case.trial.typical(), 1.0, 1.0, 1.0
    before = unchanged._replace(lag=case.trial.sensor.lag)
    sds = dict(zip(solution.free, np.sqrt(solution.covariance.diagonal()).tolist(), strict=True))
    for place, (name, unit) in enumerate(zip(get_args(Parameter), units, strict=True)):
        after, interval = solution.change[place] * unit, None
        if place in sds:
            interval = after * math.exp(-1.96 * sds[place]), after * math.exp(1.96 * sds[place])
        if name != "lag" or interval:
            yield Estimate(name, before[place] * unit, after, interval)
