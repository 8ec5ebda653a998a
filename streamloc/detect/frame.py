"""The samples around a hump in bins, narrow where the signal moves, with their noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamloc.classify.scene import Frame
from streamloc.detect.cleaning import BREAK
from streamloc.detect.noise import Noise, scatter
from streamloc.detect.ring import Ring
from streamloc.locate.window import Bins, Window
from streamloc.samples import Floats, Ints, Mask

PRECISION = 1e-5  # of a pulse's height: the tables are no better
_FEWEST_BINS = 6
_MOST_EVEN_BINS = 128
_MOST_BINS = 192
_GROWTH = 1.3  # of the bins, going back from the hump
_LARGEST_JUMP = 0.25  # of the signal's range: bins either side of a larger one are halved
_CLEAR_JUMP = 4.0  # sd
_ROUGH_GROUP, _ROUGH = 32, 3.0  # samples that are this much noisier count for less
_TAIL_TIMES = np.array([1.0, 3.0, 9.0, 27.0])  # in widths


@dataclass(frozen=True)
class Remains:
    """What a pulse may leave in the signal after `end`, beyond the curve that was subtracted."""

    end: float
    width: float
    size: float  # its sd at `end`

    def rows(self, bins: Bins) -> Floats:
        """Slow tails, and bumps on their first part."""
        since = (bins.positions - self.end) / self.width
        tails = np.exp(-np.abs(since) / _TAIL_TIMES[:, None]) / np.sqrt(_TAIL_TIMES[:, None])
        steps = np.arange(0.0, 9.0, 0.75)
        bumps = bins.bumps(self.end + steps * self.width, self.width / 2)
        bumps *= np.exp(-steps[:, None] / 3) / 2
        return np.asarray(self.size * np.vstack([tails, bumps]) * (since > -1))

    def roughness(self, bins: Bins) -> Floats:
        """The variance that it adds to each bin alone."""
        since = (bins.positions - self.end) / self.width
        return np.asarray((self.size / 4) ** 2 * np.exp(-np.abs(since) / 2))


class Cut(NamedTuple):
    first: int  # of the lead, in ever wider bins
    start: float  # of the even bins
    end: int
    bin_size: float
    good: Mask  # of the samples from `first` on


def frame(
    ring: Ring, cut: Cut, noise: Noise, remains: Sequence[Remains], baseline: float | None
) -> Frame | None:
    """None where too few samples are usable. `baseline` is a known one."""
    first, end, background = cut.first, cut.end, noise.background
    good, residual = cut.good, ring.residual(first, end)
    zero = float(residual[-1]) if baseline is None else baseline
    values = (residual - zero) * good
    breaks = np.flatnonzero(ring.read("mark", first, end) == BREAK)
    variances = _variances(residual, noise) * good
    edges = _refined(np.union1d(_even_edges(cut), breaks), values, good, variances)

    positions = (np.arange(first - end, 0) + ring.read("offset", first, end)) * good
    columns = np.array([good, positions, positions**2, values, variances])
    counts, *sums = np.add.reduceat(columns, edges, axis=1)
    filled = counts > 0
    if filled.sum() < _FEWEST_BINS:
        return None
    mean, square, levels, variance = np.array(sums)[:, filled] / counts[filled]
    bins = Bins(mean + end, np.maximum(square - mean**2, 0), counts[filled], levels)

    own = variance / bins.counts + (PRECISION * np.ptp(levels)) ** 2
    covariance = background.wander_covariance(bins.positions, bins.blur) + np.diag(own)
    if step := _unsmoothed_step(ring.read("value", first, end)[good], noise):
        # Rounding errs alike for as long as the level stays, so averaging does not lessen it.
        apart = np.abs(mean[:, None] - mean) / (end - cut.start)
        covariance += step**2 / 12 * (np.exp(-4 * apart) + np.diag(1 / bins.counts))
    for earlier in remains:
        rows = earlier.rows(bins)
        covariance += rows.T @ rows + np.diag(earlier.roughness(bins))
    free = [(edges[filled] >= each) * 1.0 for each in breaks]
    if baseline is None:
        free += [np.ones(len(mean)), mean / (end - first)][: 1 + background.sloped]
    window = Window.of(bins, covariance, np.reshape(free, (-1, len(mean))))
    bounds = np.append(edges[filled], end - first) + first - 0.5
    return Frame(
        window, max(cut.start, first), bounds, own**0.5, bool(variances.max() > background.white)
    )


def _even_edges(cut: Cut) -> Ints:
    """On a fixed grid, so that the fit does not depend on which filter raised the alarm."""
    start = min(max(cut.start, cut.first), cut.end - 1)
    size = 2 ** int(np.log2(max(cut.bin_size, 2 * (cut.end - start) / _MOST_EVEN_BINS, 1)))
    even = np.arange(start // size, (cut.end - 1) // size + 1) * size
    lead = even[0] - (size * _GROWTH ** np.arange(1, 60)).cumsum()
    return np.asarray(np.concatenate([lead, even]).clip(cut.first).astype(np.intp) - cut.first)


def _refined(edges: Ints, values: Floats, good: Mask, variances: Floats) -> Ints:
    """Halve the bins beside large jumps, so that a step can be told from a steep flank."""
    totals = np.zeros((3, len(values) + 1))
    np.cumsum([good, values, variances], axis=1, out=totals[:, 1:])
    while len(edges) < _MOST_BINS:
        ends = np.append(edges[1:], len(values))
        counts, sums, variance = totals[:, ends] - totals[:, edges]
        filled = np.flatnonzero(counts)
        if len(filled) < 2:
            break
        means, variance = sums[filled] / counts[filled], variance[filled] / counts[filled] ** 2
        chance = _CLEAR_JUMP * np.sqrt(np.abs(variance[1:] + variance[:-1]))
        large = np.abs(np.diff(means)) > np.maximum(_LARGEST_JUMP * np.ptp(means), chance)
        beside = filled[np.append(large, False) | np.append(False, large)]
        beside = beside[counts[beside] > 1][: _MOST_BINS - len(edges)]
        if not len(beside):
            break
        edges = np.union1d(edges, (edges[beside] + ends[beside]) // 2)
    return edges


def _variances(residual: Floats, noise: Noise) -> Floats:
    """Of each sample: the usual white noise, or its own scatter where that is far greater."""
    variances = np.full(len(residual), noise.background.white)
    local = scatter(residual[::-1], _ROUGH_GROUP)
    for group in np.flatnonzero(local > _ROUGH * max(noise.sd, noise.quantum)).tolist():
        variances[::-1][group * _ROUGH_GROUP : (group + 1) * _ROUGH_GROUP + 4] = local[group] ** 2
    return variances


def _unsmoothed_step(readings: Floats, noise: Noise) -> float:
    """The step in which readings move, where the noise is too small to smooth over it."""
    if noise.quantum:
        return noise.quantum * noise.coarse
    # A reading that has been still has not shown its step until now.
    moves = np.abs(np.diff(readings))
    moves = moves[moves > 0]
    return float(moves.min()) if 0 < len(moves) < len(readings) / 2 else 0.0
