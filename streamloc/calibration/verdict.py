"""What a calibration could not settle, in plain words."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from streamloc.calibration.fit import Case, Solution, overlay
from streamloc.calibration.records import Comparison
from streamloc.network.model import Network

_NAMES = "velocity", "dispersion", "the storage ratio", "the storage time", "the lag"
_LOOSE = math.log(1.5) / 1.96  # an sd of the logarithm: the range is wider than ×/÷ 1.5
_ENTANGLED = 0.9
_POOR_FIT = 0.05  # of the height, beyond the noise
_SURPRISING_VELOCITY = 3.0
_SURPRISING_TRAVEL = 0.2  # of the travel time: more than the pipes' own errors explain


def notes(
    network: Network,
    cases: Sequence[Case],
    solution: Solution,
    comparisons: Sequence[Comparison],
    same_release: bool,
) -> Iterator[str]:
    yield from _on_parameters(solution)
    if 2 in solution.free and any(p.storage_ratio is not None for p in network.file.pipes):
        yield "Pipes that state their own storage zone keep it."
    if network.file.ideal:
        yield "The file says `ideal = true`, so it is still taken as exact. No real sewer is."
    elif network.ideal:
        yield "The new file is no longer taken as exact: candidates now allow for its errors."
    for case, comparison, own, shift in zip(
        cases, comparisons, solution.own, solution.peaks, strict=True
    ):
        left = case.slug.values - overlay(case.slug, case.trial.shapes(own), shift)[0]
        for note in _on_test(case, comparison, float(np.sqrt(np.mean(left**2)))):
            yield f"{case.test.name}: {note}"
    released = [comparison.after.release_time for comparison in comparisons]
    if same_release and np.ptp(released) > max(case.slug.width for case in cases):
        yield (
            f"The recordings put their one release up to {np.ptp(released):.0f} s apart. "
            "Check the loggers' clocks and the pipes' lengths."
        )


def _on_parameters(solution: Solution) -> Iterator[str]:
    if 0 not in solution.free:
        yield (
            "The data cannot separate velocity from dispersion: with no release time, a slower "
            "pipe and a more dispersive one give the same pulse. Velocity was held, so travel "
            "times are not calibrated. Give --release-time, or log one release at two places "
            "and give --same-release."
        )
    elif abs(math.log(solution.change.velocity)) > math.log(_SURPRISING_VELOCITY):
        yield (
            f"Velocities changed by a factor of {solution.change.velocity:.2g}. If that is a "
            "surprise, check the source, the release time and its time zone."
        )
    if 2 not in solution.free:
        yield "Another storage tail fits no better than chance, so storage is left as it was."
    if solution.at_bound:
        yield "A parameter ran to the end of its range. Do not rely on this fit; look at its plot."
    sd = np.sqrt(solution.covariance.diagonal())
    loose = np.flatnonzero(sd > _LOOSE).tolist()
    entangled = {
        place
        for a, b in itertools.combinations(loose, 2)
        if abs(solution.covariance[a, b]) > _ENTANGLED * sd[a] * sd[b]
        for place in (a, b)
    }
    if entangled:
        yield (
            f"The data cannot separate {_listed(solution, sorted(entangled))}: other values "
            "together fit as well. The tested pulse is right, but those of much nearer or "
            "farther sources may not be. Add a test at another distance."
        )
    if alone := [place for place in loose if place not in entangled]:
        yield (
            f"The data say little about {_listed(solution, alone)}. "
            "A stronger slug, a longer recording or a second test would narrow the range."
        )


def _listed(solution: Solution, places: list[int]) -> str:
    *most, last = (_NAMES[solution.free[place]] for place in places)
    return f"{', '.join(most)} and {last}" if most else last


def _on_test(case: Case, comparison: Comparison, residual: float) -> Iterator[str]:
    """`residual` is what is left with the route's own dispersion."""
    test, slug, after = case.test, case.slug, comparison.after
    if slug.rivals:
        yield (
            f"holds {slug.rivals + 1} pulses, and the one at {slug.peak:.10g} s was used. "
            "Choose another with --window."
        )
    if residual > math.hypot(_POOR_FIT * slug.height, 1.5 * slug.noise):
        yield (
            f"the fit is poor: {residual / slug.height:.0%} of the height is left. Look at "
            "the plot, and check the source, the release's duration and --window."
        )
    if test.release_time is not None:
        late = test.release_time - after.release_time
        travel = slug.peak - after.release_time
        if abs(late) > max(slug.width, _SURPRISING_TRAVEL * travel) + 2 * test.release_time_error:
            yield (
                f"the calibrated pulse still comes {abs(late):.0f} s "
                f"{'late' if late > 0 else 'early'}. This route differs much from the others, "
                "or the release time is off."
            )
