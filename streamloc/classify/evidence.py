"""The one measure by which explanations are compared.

An explanation is a few parts. Each adds a curve to the signal, and widens the noise along the
directions in which that curve is unsure. The evidence is the Gaussian log-likelihood of what is
left, less each part's cost: minus the log of its prior odds. All of these are in nats.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from streamloc.classify.fit import FormFits
from streamloc.classify.scene import Outline
from streamloc.locate.posterior import Posterior
from streamloc.locate.window import Window
from streamloc.samples import Floats

Kind = Literal["release", "hump", "step", "burst", "oscillation", "drift"]

_COINCIDENCE = 5.0  # the cost of a further cause at the same time, beyond its own
_ORDINARY = 3.3  # sd of χ²: noise alone leaves more once in 2,000 windows


@dataclass(frozen=True, eq=False)
class Part:
    kind: Kind
    outline: Outline
    curve: Floats  # in the bins
    rows: Floats  # each is unsure by its own size
    cost: float
    over: float  # when enough of it has been seen
    spans: tuple[tuple[float, float], ...] = ()  # of an artefact: the samples that it spoils
    shifts: bool = False  # whether the level after it is a new one
    misfit: float = 0.0  # of a pulse, as a share of its height
    pulse: Posterior | FormFits | None = None
    alternatives: FormFits | None = None  # the other forms that fit
    model: "Model | None" = field(default=None, repr=False)  # fits it anew


# Fits one part in a window from which the other parts have been taken.
Model = Callable[[Window, Sequence[Part]], Part | None]


@dataclass(frozen=True, eq=False)
class Explanation:
    whole: Window
    parts: tuple[Part, ...]
    left: Window

    @classmethod
    def of(cls, whole: Window, parts: Sequence[Part] = ()) -> Self:
        left = whole
        for part in parts:
            left = left.less(part.curve).loosened(part.rows)
        return cls(whole, tuple(parts), left)

    @property
    def evidence(self) -> float:
        causes = sum(part.kind != "drift" for part in self.parts)
        costs = sum(part.cost for part in self.parts) + _COINCIDENCE * max(causes - 1, 0)
        return self.left.log_likelihood - costs

    def plus(self, model: Model) -> Self | None:
        part = model(self.left, self.parts)
        if part is None:
            return None
        left = self.left.less(part.curve).loosened(part.rows)
        return type(self)(self.whole, (*self.parts, part), left)

    def without(self, part: Part) -> Self:
        return self.of(self.whole, [other for other in self.parts if other is not part])

    def refitted(self) -> Self:
        """Each part in turn, given the others. One that no longer fits is dropped."""
        result = self
        for part in self.parts:
            assert part.model is not None
            others = result.without(part)
            result = others.plus(part.model) or others
        return result

    def strength(self, part: Part) -> float:
        """Its z: the norm of its curve in the noise that the others leave, or else the z of a
        curve that would gain as much.
        """
        others = self.without(part)
        if part.curve.any():
            return float(np.linalg.norm(part.curve @ others.left.whitener))
        return float(max(2 * (self.left.log_likelihood - others.left.log_likelihood), 0) ** 0.5)


def only_noise(window: Window) -> bool:
    """By the Wilson-Hilferty approximation."""
    freedom = max(window.freedom, 1)
    variance = 2 / (9 * freedom)
    return bool(window.chi_square < freedom * (1 - variance + _ORDINARY * variance**0.5) ** 3)


def likeliest(window: Window, rows: Floats, sizes: Floats, costs: Floats) -> tuple[float, float]:
    """The multiple of `rows` with the most evidence, and its cost."""
    best = int(np.argmax(window.gains(rows, sizes) - costs))
    return float(sizes[best]), float(costs[best])
