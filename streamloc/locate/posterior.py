"""Beliefs about a pulse's source, before and after the fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamloc.channel.family import KNOT, Family
from streamloc.channel.shapes import Shapes
from streamloc.samples import Floats, Ints, Mask


@dataclass(frozen=True)
class Hypotheses:
    """All that is believed before the fit."""

    family: Family
    rate: float
    log_prior: Floats
    log_flow: Floats  # the expected one while each source's release was under way
    flow_sd: float

    @cached_property
    def knot(self) -> int:
        """The family's table that is nearest to the expected flow."""
        return round(float(self.log_flow.mean()) / KNOT)

    @cached_property
    def stretch(self) -> Floats:
        """For each source, d ln(spread) / d ln(flow)."""
        return self._by_flow(lambda shapes: shapes.spread)

    @cached_property
    def has_several_humps(self) -> Mask:
        return np.bincount(self.family.table(self.knot).modes.source) > 1

    @cached_property
    def hump_stretch(self) -> Floats:
        """`stretch` for one hump. Where there are several, their distance sets the spread."""
        by_sharpness = self._by_flow(lambda shapes: shapes.sharpness)
        return np.where(self.has_several_humps, by_sharpness, self.stretch)

    def _by_flow(self, pick: Callable[[Shapes], Floats]) -> Floats:
        if not self.flow_sd and not self.log_flow.any():
            return np.zeros(len(self.log_flow))
        lower, higher = (pick(self.family.table(self.knot + side)) for side in (-1, 1))
        return np.asarray(np.log(higher / lower) / (2 * KNOT))

    @cached_property
    def lead(self) -> Floats:
        """For each source, the seconds before its centre at which its pulse is surely still nil."""
        shapes = self.family.table(self.knot)
        room = np.abs(self.log_flow - self.knot * KNOT) + 4 * self.flow_sd
        return np.asarray(
            1.5 * (shapes.centre - shapes.begin) * np.exp(np.abs(self.stretch) * room)
        )


@dataclass(frozen=True)
class Pulse:
    """One source's fitted pulse. `centre` is in samples."""

    hypotheses: Hypotheses
    source: int
    centre: float
    log_flow: float
    amplitude: float

    def measure(self, pick: Callable[[Shapes], Floats]) -> float:
        return self.hypotheses.family.measure(pick, self.source, self.log_flow)

    @cached_property
    def _nearest(self) -> tuple[Shapes, float]:
        """The nearest table, and the samples here for each second in it."""
        shapes = self.hypotheses.family.table(round(self.log_flow / KNOT))
        spread = self.measure(lambda s: s.spread)
        return shapes, spread / shapes.spread[self.source] * self.hypotheses.rate

    def position(self, pick: Callable[[Shapes], Floats]) -> float:
        """Where a landmark of the pulse, such as its peak, falls among the samples."""
        shapes, scale = self._nearest
        return float(self.centre + (pick(shapes)[self.source] - shapes.centre[self.source]) * scale)

    @cached_property
    def peak(self) -> float:
        return self.position(lambda shapes: shapes.peak)

    @cached_property
    def width(self) -> float:
        shapes, scale = self._nearest
        return float(shapes.width[self.source] * scale)

    @cached_property
    def height(self) -> float:
        shapes, _ = self._nearest
        return float(self.amplitude * shapes.height[self.source] * shapes.spread[self.source])

    def curves(self, positions: Floats, blur: Floats | float = 0.0) -> Floats:
        """Three rows: the pulse, and its changes with centre and with width."""
        rate = self.hypotheses.rate
        shapes, _ = self.hypotheses.family.pulses(
            np.array([self.source]),
            np.array([self.log_flow]),
            (positions[None] - self.centre) / rate,
            blur / rate**2,
        )
        return np.asarray(self.amplitude * shapes[:, 0])


@dataclass(frozen=True)
class Posterior:
    """One entry for each way that a source's pulse could lie on the data."""

    hypotheses: Hypotheses
    sources: Ints
    centre: Floats
    log_flow: Floats
    amplitude: Floats
    weight: Floats  # sums to 1

    def pulse(self, entry: int) -> Pulse:
        fitted = self.centre[entry], self.log_flow[entry], self.amplitude[entry]
        return Pulse(self.hypotheses, int(self.sources[entry]), *map(float, fitted))

    @cached_property
    def probabilities(self) -> Floats:
        return np.bincount(self.sources, self.weight, len(self.hypotheses.log_prior)).astype(float)

    @cached_property
    def best(self) -> Pulse:
        own = self.sources == self.probabilities.argmax()
        return self.pulse(int(np.argmax(self.weight * own)))


def smallest_set(probabilities: Floats, holding: float = 0.9) -> Ints:
    """The fewest sources whose probabilities reach `holding`, best first."""
    order = np.argsort(-probabilities, kind="stable")
    return order[: int(np.searchsorted(probabilities[order].cumsum(), holding)) + 1]
