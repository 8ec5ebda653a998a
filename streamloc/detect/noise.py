"""The noise estimate: the background at every time scale, which pulses and junk do not inflate."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from streamloc.locate.background import Background
from streamloc.samples import Floats, Ints, Mask

FEWEST_SAMPLES = 8
ROUNDING = 1e-7  # of a reading: less is the arithmetic's noise and no probe's
_FEWEST_BLOCKS = 8
_FEWEST_MOVES = 4
_MOST_DIFFERENCES = 512  # at each scale
_DENSE = 0.7  # of the slots; where more are filled, most samples are one slot apart
_LONGEST_MEMORY = 1500.0  # degrees of freedom
_SCALES_BEYOND = 2  # to which the measured trend is carried on
_SMALLEST_VARIANCE = 1e-100
_CHANGED, _COLOURED = 3.3, 2.8  # standard errors
_MEDIAN, _LOWER_QUARTILE = 0.6745, 0.3186  # of |x|, for x of sd 1
_SHORT = 64  # samples of a record that may be all pulse
_ZIGZAG = 2.6  # the five-eighths quantile of `scatter`'s zigzags, for noise of sd 1
_COARSE = 0.55  # quanta: less noise than this does not smooth over the readings' steps


@dataclass(frozen=True)
class Noise:
    """For blocks of 1, 2, 4... samples: `Background.roughness`, and its degrees of freedom."""

    variance: Floats = field(default_factory=lambda: np.zeros(0))
    freedom: Floats = field(default_factory=lambda: np.zeros(0))
    spacing: float = 1.0  # slots for each usable sample
    quantum: float = 0.0  # the step in which readings move, where they visibly do
    sloped: bool = False
    lively: bool = False  # readings zigzag, so that they never run straight for long

    @property
    def known(self) -> bool:
        return len(self.variance) > 0

    @property
    def sd(self) -> float:
        """From one sample to the next."""
        return float(self.variance[0] ** 0.5) if self.known else 0.0

    @property
    def coarse(self) -> bool:
        return self.sd < _COARSE * self.quantum

    def merged(self, recent: "Noise", share: float) -> "Noise":
        """With `recent`, of which `share` is new. A scale that has changed starts afresh."""
        if not self.known or not recent.known:
            return recent if recent.known else self
        if recent.quantum < self.quantum / 2 and not recent.lively:
            # A coarse reading may have been still by chance, so its step is forgotten slowly.
            floor = self.quantum**2 / 48 / 2.0 ** np.arange(len(recent.variance))
            variance = np.maximum(recent.variance, floor)
            recent = replace(recent, variance=variance, quantum=self.quantum / 2)
        shared = min(len(self.variance), len(recent.variance))
        old, new = self.variance[:shared], recent.variance[:shared]
        old_freedom, new_freedom = self.freedom[:shared], recent.freedom[:shared]
        error = np.sqrt(2 / old_freedom + 2 / new_freedom)
        afresh = (np.abs(np.log(new / old)) > _CHANGED * error) | (new_freedom > old_freedom)
        total = old_freedom + share * new_freedom
        variance = np.where(afresh, new, old + (new - old) * share * new_freedom / total)
        freedom = np.where(afresh, new_freedom, np.minimum(total, _LONGEST_MEMORY))
        coarser = self if len(self.variance) > shared and not afresh[-1] else recent
        return Noise(
            np.append(variance, coarser.variance[shared:]),
            np.append(freedom, coarser.freedom[shared:]),
            recent.spacing,
            recent.quantum,
            recent.sloped,
            recent.lively,
        )

    def at_least(self, other: "Noise") -> "Noise":
        """With the white noise and the quantum of `other`, where those are plainly greater."""
        if not other.known:
            return self
        chance = 1 + _COLOURED / (2 * other.freedom[0]) ** 0.5
        if other.sd < chance * self.sd and other.quantum < 2 * self.quantum + _SMALLEST_VARIANCE:
            return self
        white = other.variance[0] / 2.0 ** np.arange(len(self.variance))
        variance, quantum = np.maximum(self.variance, white), max(self.quantum, other.quantum)
        return replace(self, variance=variance, quantum=quantum, lively=other.lively)

    def freedom_at(self, block: float) -> float:
        """How well the background is known over blocks of that many slots."""
        scale = np.log2(max(block / self.spacing, 1.0))
        beyond = max(scale - len(self.freedom) + 1, 0.0)
        return float(np.interp(scale, np.arange(len(self.freedom)), self.freedom) / 2**beyond)

    @cached_property
    def background(self) -> Background:
        """White where the measurements allow it; otherwise the mixture that fits them."""
        blocks = 2.0 ** np.arange(len(self.variance))
        white = float(np.average((self.variance * blocks)[:3], weights=self.freedom[:3]))
        excess = np.log(self.variance * blocks / white) / (np.sqrt(2 / self.freedom) + 0.02)
        if excess.max() < _COLOURED and excess[0] > -_COLOURED:
            return Background(white, (), self.sloped)
        from scipy.optimize import nnls

        growth = np.clip((self.variance[-1] / self.variance[-3:][0]) ** 0.5, 0.7, 8.0)
        beyond = self.variance[-1] * growth ** np.arange(1, _SCALES_BEYOND + 1)
        variance = np.append(self.variance, beyond)
        freedom = np.append(self.freedom, [2.0] * _SCALES_BEYOND).clip(max=300)
        responses = _responses(len(variance))
        expected = variance
        for _ in range(2):  # weights from the first fit, as low measurements would pull it down
            design = responses * (np.sqrt(freedom) / expected)[:, None]
            norms = np.linalg.norm(design, axis=0)
            sizes = nnls(design / norms, np.sqrt(freedom) * variance / expected, maxiter=1000)[0]
            sizes /= norms
            expected = np.maximum(responses @ sizes, variance / 4)
        wander = [(2.0**k * self.spacing, float(v)) for k, v in enumerate(sizes[1:]) if v > 0]
        white = max(float(sizes[0]), 0.3 * float(self.variance[0]))
        return Background(white, tuple(wander), True)


def measure_noise(residual: Floats, readings: Floats, usable: Mask) -> Noise:
    spacing = 1.0
    if not usable.all():
        kept = np.flatnonzero(usable)
        residual, readings = residual[kept], readings[kept]
        if 1 < len(kept) < _DENSE * (kept[-1] - kept[0]):
            spacing = float(np.median(np.diff(kept)))
    if len(residual) < FEWEST_SAMPLES:
        return Noise()
    ends, blocks, inside, freedom = _layout(len(residual))
    sums = np.append(0.0, np.cumsum(residual - residual[-1]))[ends]
    bends = np.abs(sums[0] - 3 * (sums[1] - sums[2]) - sums[3]) / (blocks[:, None] * 6**0.5)
    counts = inside.sum(axis=1)
    bends[~inside] = np.inf
    quantum = _quantum(residual, readings)
    sd = np.sort(bends)[np.arange(len(counts)), counts // 2] / _MEDIAN
    negligible = max(2 * quantum, _SMALLEST_VARIANCE**0.5)
    for _ in range(2):  # the mean square of all but the outliers is surer than the median
        typical = bends <= np.maximum(sd * (3.7 + 20 / counts), negligible)[:, None]
        sd = np.sqrt((np.where(typical, bends, 0) ** 2).sum(axis=1) / typical.sum(axis=1))
    changes = np.diff(residual[: _SHORT + 1])
    if len(residual) <= _SHORT and changes[1:] @ changes[:-1] > 0:
        # Noise turns back at once. This is a smooth curve, and only its flattest part shows noise.
        sd = np.minimum(sd, np.sort(bends[0])[counts[0] // 4] / _LOWER_QUARTILE / np.sqrt(blocks))
    floor = max(quantum**2 / 12, (1e-12 * residual[-1]) ** 2, _SMALLEST_VARIANCE)
    variance = np.maximum(sd**2, floor / blocks)

    half = len(residual) // 2
    drift = residual[half:].mean() - residual[:half].mean()
    sloped = bool(drift**2 > _COLOURED**2 * 2 * variance[0] / half)
    recent = residual[-_MOST_DIFFERENCES:]
    zigzag = scatter(recent, len(recent) - 4)[0]
    lively = bool(
        zigzag > max(sd[0] / 3, ROUNDING * abs(readings[-1]))
        and variance[0] > 6 * floor
        and len(recent) > 32
    )
    return Noise(variance, freedom, spacing, quantum, sloped, lively)


def scatter(series: Floats, group: int) -> Floats:
    """The noise sd in each whole group, from its zigzags alone: a smooth pulse makes next to none.

    It is 0 where too few samples zigzag to tell.
    """
    count = max(len(series) - 4, 0) // group
    third = np.diff(series[: count * group + 4], 3)
    zigzags = np.minimum(np.abs(third[1:]), np.abs(third[:-1])) * (third[1:] * third[:-1] < 0)
    return np.asarray(np.sort(zigzags.reshape(count, group))[:, group * 5 // 8] / _ZIGZAG)


def _quantum(residual: Floats, readings: Floats) -> float:
    changes = np.diff(readings[-4 * _MOST_DIFFERENCES :])
    # Under a pulse that was subtracted, the readings move by more than the background does.
    left = np.diff(residual[-4 * _MOST_DIFFERENCES :])
    changes = changes[np.abs(np.abs(left) - np.abs(changes)) <= 1e-6 * np.abs(changes) + 1e-9]
    sizes = np.sort(np.abs(changes))
    moves = sizes[sizes > 0]
    if len(moves) < _FEWEST_MOVES:
        return 0.0
    # A probe that compensates for temperature creeps between its steps, which go to and fro.
    step = float(sizes[-max(_FEWEST_MOVES, len(sizes) // 50)])
    flickers = changes[np.abs(changes) > step / 2]
    between = np.count_nonzero((sizes > step / 8) & (sizes <= step / 2))
    if between < len(flickers) / 2:
        usual = float(np.median(np.abs(flickers)))
        alike = np.count_nonzero(np.abs(np.abs(flickers) - usual) < usual / 20)
        is_step = alike > max(len(flickers) / 2, _FEWEST_MOVES)
        if is_step and np.mean(flickers[1:] * flickers[:-1] < 0) > 0.5:
            return usual
    return float(moves[len(moves) // 10]) if len(moves) < 0.97 * len(sizes) else 0.0


@lru_cache(8)
def _layout(count: int) -> tuple[Ints, Floats, Mask, Floats]:
    """The edges of the newest triples of blocks at each scale, which overlap by half a block."""
    blocks = 2 ** np.arange(max((count // _FEWEST_BLOCKS).bit_length(), 1))
    strides = np.maximum(blocks // 2, 1)
    ends = count - strides[:, None] * np.arange(min(count - 2, _MOST_DIFFERENCES))
    edges = ends - np.arange(4)[:, None, None] * blocks[:, None]
    inside = edges[3] >= 0
    freedom = inside.sum(axis=1) * np.where(blocks == 1, 0.5, 0.4)
    return np.maximum(edges, 0), blocks.astype(float), inside, freedom


@lru_cache
def _responses(scales: int) -> Floats:
    """The roughness, at each scale, of unit white noise and of each unit of wander."""
    parts = [Background(1.0), *(Background(0.0, ((2.0**k, 1.0),)) for k in range(scales))]
    return np.array([[part.roughness(2.0**k) for part in parts] for k in range(scales)])
