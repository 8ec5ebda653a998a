"""An amount that passes a place over time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamloc.samples import Floats
from streamloc.sighting import Profile

_MOMENT = 1e-3  # s that an instant release takes; the clock may read 1e10
_TIME_CONSTANTS, _FOLLOWED = 3, 12  # in a dying release's duration, and until it is dropped
_MOST_CELLS = 2**16


@dataclass(frozen=True)
class Flux:
    """`passed[i]` is the amount by `times[i]`. It starts at 0."""

    times: Floats
    passed: Floats

    @classmethod
    def entering(cls, time: float, profile: Profile = "instant", duration: float = 0.0) -> Self:
        """A release of amount 1."""
        if profile != "dying" or duration < _MOMENT:
            return cls(np.array([time, time + max(duration, _MOMENT)]), np.array([0.0, 1.0]))
        constants = np.linspace(0, _FOLLOWED, 200, dtype=float)
        return cls(time + constants * duration / _TIME_CONSTANTS, -np.expm1(-constants))

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def by(self, times: Floats) -> Floats:
        """Smooth, so that its differences on any other grid show nothing of this one."""
        from scipy.interpolate import PchipInterpolator  # slow to import

        with np.errstate(over="ignore"):  # of slopes' reciprocals, where nothing passes
            curve = PchipInterpolator(self.times, self.passed)
        return np.asarray(curve(times.clip(self.start, self.end)))

    def scaled(self, factor: float) -> "Flux":
        return Flux(self.times, self.passed * factor)


def common_edges(fluxes: Sequence[Flux], least_step: float, beyond: float) -> Floats:
    """An even grid that resolves them all, and goes on for `beyond` seconds."""
    start, end = min(f.start for f in fluxes), max(f.end for f in fluxes) + beyond
    finest = min((f.end - f.start) / (len(f.times) - 1) for f in fluxes)
    cells = min(math.ceil((end - start) / max(finest, least_step)), _MOST_CELLS)
    return np.linspace(start, end, max(cells, 3) + 1, dtype=float)


def rates(fluxes: Sequence[Flux], edges: Floats) -> Floats:
    """Of all together, in amount a second, between each two edges."""
    amounts = np.zeros(len(edges) - 1)
    for flux in fluxes:
        first, last = np.searchsorted(edges, [flux.start, flux.end])
        first = max(first - 1, 0)
        amounts[first:last] += np.diff(flux.by(edges[first : last + 1]))
    return np.asarray(amounts / np.diff(edges))
