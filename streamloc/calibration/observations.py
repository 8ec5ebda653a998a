"""The tests as the network file records them, for the error model to be conditioned on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamloc.calibration.adjust import Adjustment
from streamloc.calibration.fit import Case, Solution, overlay, release_time
from streamloc.network.file import rounded
from streamloc.network.model import Network, build_network
from streamloc.network.parts import Place
from streamloc.network.schema import MOST_LOGGERS, MOST_TESTS, LoggerEntry, TracerTestEntry

_BLENDED_ERROR = 0.15  # of ln(width): of several ways, the fit cannot say which spread the pulse
_SAME_SLUG = 0.01  # two tests of one route whose widths agree so well are one recording


def with_tests(
    network: Network, cases: Sequence[Case], solution: Solution, same_release: bool
) -> Network:
    """Earlier tests are kept, but a recording that is given again does not count twice."""
    groups: dict[object, list[int]] = {}
    for number, case in enumerate(cases):
        groups.setdefault(case.test.source if same_release else number, []).append(number)
    entries = list(network.file.tracer_tests)
    for group in groups.values():
        new = _entry([(cases[n], solution.own[n], solution.peaks[n]) for n in group[:MOST_LOGGERS]])
        entries = [old for old in entries if not _are_one(old, new)] + [new]
    file = network.file.model_copy(update={"tracer_tests": tuple(entries[-MOST_TESTS:])})
    return build_network(file, network.origin)


def _entry(fits: list[tuple[Case, Adjustment, float]]) -> TracerTestEntry:
    """One release, from each of its loggers' own best fit."""
    implied = [release_time(case, case.trial.shapes(own), shift) for case, own, shift in fits]
    first = fits[0][0]
    timed = next((case.test for case, *_ in fits if case.test.release_time is not None), None)
    released = implied[0] if timed is None or timed.release_time is None else timed.release_time
    loggers = [
        _logger(*fit, later=time - released) for fit, time in zip(fits, implied, strict=True)
    ]
    keys = _place_keys(first.trial.sources[0].place)
    if timed is not None:
        keys["time_error"] = timed.release_time_error
    flow = rounded(float(np.mean([case.flow for case, *_ in fits])), 3)
    return TracerTestEntry(**keys, flow_factor=flow, loggers=tuple(loggers))


def _logger(case: Case, own: Adjustment, shift: float, later: float) -> LoggerEntry:
    slug, trial = case.slug, case.trial
    shapes, hump = trial.shapes(own), trial.fullest_hump(own)
    left = slug.values - overlay(slug, shapes, shift)[0]
    # A misfit of some share of the height moves the half-height points by about that share of the
    # width. Where the release's duration is most of that width, the journey's part is less sure.
    error = math.sqrt(np.mean(left**2)) / slug.height
    if len(trial.ways.source) > 1:
        error = math.hypot(error, _BLENDED_ERROR)
    else:
        error *= float(shapes.width[0] / hump.width[0])
    keys = _place_keys(trial.sensor.place)
    if lag := own.lag or trial.sensor.lag:
        keys["lag"] = rounded(lag)
    return LoggerEntry(
        **keys,
        peak=rounded(float(hump.peak[0]) + later, 5),
        width=rounded(float(hump.width[0]), 4),
        width_error=rounded(min(error, 3.0), 2),
    )


def _place_keys(place: Place) -> dict[str, Any]:
    pipe = place.pipe
    if pipe is None:
        return {"node": place.node}
    position = pipe.length - place.position if pipe.drawn_against_flow else place.position
    return {"pipe": pipe.id, "position": position}


def _are_one(old: TracerTestEntry, new: TracerTestEntry) -> bool:
    def where(entry: TracerTestEntry | LoggerEntry) -> tuple[object, ...]:
        return entry.node, entry.pipe, entry.position

    return where(old) == where(new) and all(
        any(
            where(a) == where(b) and math.isclose(a.width, b.width, rel_tol=_SAME_SLUG)
            for b in new.loggers
        )
        for a in old.loggers
    )
