"""Every source's pulse at one flow, as cubic splines, with the measures that describe it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamloc.channel.splines import Splines
from streamloc.channel.tabulate import Curves
from streamloc.channel.transforms import Arrivals
from streamloc.samples import Floats, Ints, Mask

FWHM = 2 * np.sqrt(2 * np.log(2))  # of a Gaussian, in standard deviations

_NEGLIGIBLE = 2e-6  # of the peak: left out of the table
_VISIBLE = 1e-3  # of the peak: where a pulse is said to begin and end
_LEAST_MODE = 0.08
_MOST_MODES = 6


class Modes(NamedTuple):
    """The distinct humps of all pulses. A source with several routes can have several."""

    source: Ints
    time: Floats
    width: Floats


class Shapes:
    """Unit-area pulses against seconds since release.

    `width` (at half height), `sharpness` (from the slopes) and `spread` (of the energy, about
    `centre`) all equal the standard deviation for a Gaussian pulse.
    """

    def __init__(self, arrivals: Arrivals, groups: Iterable[Curves]) -> None:
        self.arrivals = arrivals
        count = len(arrivals.mean)
        self.peak, self.height, self.width, self.sharpness = np.zeros((4, count))
        self.centre, self.spread, self.norm, self.begin, self.end = np.zeros((5, count))
        self.passed = np.zeros(count)  # when 99 % of the energy has
        splines, order = [], []
        modes: list[tuple[int, float, float]] = []
        for curves in groups:
            self._measure(curves)
            modes += self._find_modes(curves)
            splines.append(self._fit_splines(curves))
            order.append(curves.sources)
        self.splines = Splines.join(splines).reordered(np.argsort(np.concatenate(order)))
        source, time, width = np.array(sorted(modes)).T
        self.modes = Modes(source.astype(np.intp), time, width)

        # When enough of a pulse has passed to judge it: four sd after the peak, or its last hump.
        self.settled = np.minimum(self.end, self.peak + 4 * arrivals.sd)
        np.maximum.at(self.settled, self.modes.source, time + 3 * width)
        np.maximum.at(self.passed, self.modes.source, time + 1.5 * width)

    def at(self, sources: Ints, times: Floats) -> Floats:
        """Row i is the pulse of `sources[i]` at `times[i]`, or at `times` if that is one row."""
        return self.splines.at(sources, times)

    def _fit_splines(self, curves: Curves) -> Splines:
        """Hermite pieces over the part that matters, with a zero piece at each end."""
        sources, start, step, values, slopes = curves
        first, last = _span(np.abs(values) > _NEGLIGIBLE * self.height[sources, None])
        first, last = np.maximum(first - 2, 0), np.minimum(last + 1, values.shape[1] - 2)
        index = np.arange(values.shape[1])
        row, column = np.nonzero((index >= first[:, None]) & (index <= last[:, None]))
        value, slope, next_slope = values[row, column], slopes[row, column], slopes[row, column + 1]
        rise = values[row, column + 1] - value
        table = np.column_stack(
            [value, slope, 3 * rise - 2 * slope - next_slope, slope + next_slope - 2 * rise]
        ).astype(np.float32)
        table[(column == first[row]) | (column == last[row])] = 0
        lengths = last - first + 1
        grids = start + first * step, np.full(len(sources), step)
        return Splines(table, np.cumsum(lengths) - lengths, lengths, *grids)

    def _measure(self, curves: Curves) -> None:
        sources, start, step, values, slopes = curves
        rows, index = np.arange(len(sources)), np.arange(values.shape[1])
        top = values.argmax(axis=1).clip(1, values.shape[1] - 2)
        bend = np.minimum((slopes[rows, top + 1] - slopes[rows, top - 1]) / 2, -1e-300)
        beyond = (-slopes[rows, top] / bend).clip(-1, 1)
        self.peak[sources] = start + (top + beyond) * step
        self.height[sources] = height = values[rows, top] + slopes[rows, top] * beyond / 2
        self.width[sources] = half_widths(values, top) * step
        power = values**2
        energy = power.sum(axis=1)
        centre = power @ index / energy
        passed = (power.cumsum(axis=1) < 0.99 * energy[:, None]).sum(axis=1)
        self.passed[sources] = start + passed * step
        self.norm[sources] = np.sqrt(energy * step)
        self.centre[sources] = start + centre * step
        self.spread[sources] = np.sqrt(2 * (power @ index**2 / energy - centre**2)) * step
        self.sharpness[sources] = np.sqrt(energy / (2 * (slopes**2).sum(axis=1))) * step
        first, last = _span(values > _VISIBLE * height[:, None])
        self.begin[sources], self.end[sources] = start + first * step, start + last * step

    def _find_modes(self, curves: Curves) -> list[tuple[int, float, float]]:
        sources, start, step, values, slopes = curves
        tall = values[:, 1:] > _LEAST_MODE * self.height[sources, None]
        tops = tall & (slopes[:, :-1] > 0) & (slopes[:, 1:] <= 0)
        modes = [(source, self.peak[source], self.width[source]) for source in sources.tolist()]
        for row in np.flatnonzero(tops.sum(axis=1) > 1):
            curve, humps = values[row], np.flatnonzero(tops[row])
            kept = [int(curve.argmax())]
            for hump in humps[np.argsort(-curve[humps])].tolist():
                valleys = (curve[min(hump, k) : max(hump, k) + 1].min() for k in kept)
                if len(kept) < _MOST_MODES and max(valleys) < 0.6 * curve[hump]:
                    kept.append(hump)
                    width = half_widths(curve[None], np.array([hump]))[0] * step
                    modes.append((sources[row], start[row] + (hump + 0.5) * step, width))
        return modes


def _span(inside: Mask) -> tuple[Ints, Ints]:
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)


def half_widths(values: Floats, top: Ints) -> Floats:
    """The width of the hump at `top` in each row, at half its height, as a Gaussian's sd."""
    rows, index = np.arange(len(values)), np.arange(values.shape[1])
    half = values[rows, top] / 2
    low = values < half[:, None]
    low[:, [0, -1]] = True
    edges = []
    for outside, inwards in (
        (_span(low & (index < top[:, None]))[1], 1),
        (_span(low & (index > top[:, None]))[0], -1),
    ):
        below, above = values[rows, outside], values[rows, (outside + inwards) % len(index)]
        edges.append(outside + inwards * ((half - below) / (above - below + 1e-300)).clip(0, 1))
    return np.asarray((edges[1] - edges[0]) / FWHM)
