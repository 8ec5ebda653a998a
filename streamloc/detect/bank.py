"""The sliding filter bank: matched filters, whitened for the background and blind to the baseline.

The fast bank has a few stand-ins for all sources, each run on the octave that suits its width.
The reference bank has every source's own filter at the full rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_toeplitz

from streamloc.channel.shapes import Shapes
from streamloc.channel.similarity import cover
from streamloc.detect.low_pass import delay
from streamloc.locate.background import Background
from streamloc.samples import Floats

BASELINE_WIDTHS = 24.0  # before a pulse, that fix the level from which it rises
PASSED_WIDTHS = 2.8  # after the peak, when a filter has seen enough of it
_COVER = 0.978  # cosine: 0.19 dB
_BLOCKS_A_WIDTH = 3.0  # at least; half as many do for the rungs of a ladder
_MOST_FAST_TAPS = 2048


@dataclass(frozen=True)
class Template:
    curve: Callable[[Floats], Floats]  # against samples from its peak
    width: float
    before: float  # from its start to its peak
    after: float
    block: float  # the longest that still resolves it


@dataclass(frozen=True)
class Filter:
    octave: int
    width: float
    before: float  # from the pulse's start to its peak
    lag: float  # from its peak to the end of the kernel's last block
    kernel: Floats  # oldest block first; gives a pulse's height over its sd
    sensitivity: float  # the output for a pulse of height 1


def source_templates(shapes: Shapes, rate: float, whole: bool) -> list[Template]:
    def curve(source: int, from_peak: Floats) -> Floats:
        return np.asarray(shapes.at(np.array([source]), shapes.peak[source] + from_peak / rate)[0])

    sources = np.arange(len(shapes.peak)) if whole else np.unique(cover(shapes, _COVER))
    return [
        Template(
            partial(curve, source),
            width := max(shapes.width[source] * rate, 0.5),
            (shapes.peak[source] - shapes.begin[source]) * rate,
            max((shapes.passed[source] - shapes.peak[source]) * rate, PASSED_WIDTHS * width),
            1.0 if whole else shapes.sharpness[source] * rate / _BLOCKS_A_WIDTH,
        )
        for source in sources.tolist()
    ]


def ladder(narrowest: float, widest: float, step: float) -> list[Template]:
    """Gaussians whose widths grow by at most that factor, for pulses of no known shape."""

    def curve(width: float, from_peak: Floats) -> Floats:
        return np.asarray(np.exp(-0.5 * (from_peak / width) ** 2))

    if widest < narrowest:
        return []
    rungs = 1 + math.ceil(math.log(widest / narrowest) / math.log(step))
    return [
        Template(partial(curve, w), w, 3.5 * w, PASSED_WIDTHS * w, 2 * w / _BLOCKS_A_WIDTH)
        for w in np.geomspace(narrowest, widest, rungs).tolist()
    ]


def make_filter(template: Template, background: Background, longest: float) -> Filter:
    """Generalised least squares for the pulse's height, in a background of white variance 1."""
    length = min(BASELINE_WIDTHS * template.width + template.before + template.after, longest)
    block = max(template.block, length / _MOST_FAST_TAPS * (template.block != 1))
    octave = max(int(math.log2(min(block, length / 16))), 0)
    block = 1 << octave
    after = math.ceil(template.after / block) * block
    from_peak = after - block * np.arange(max(int(length / block), 8), dtype=float)[::-1]
    pulse = template.curve(from_peak)

    baseline = [np.ones_like(pulse), from_peak / length][: 1 + background.sloped]
    curves = np.array([pulse / pulse.max(), *baseline])
    weighted = curves * block
    if background.wander:
        column = background.wander_between((from_peak - from_peak[0]) ** 2, (block**2 - 1) / 6)
        column[0] += 1 / block + 1e-9 * column[0]
        weighted = solve_toeplitz(column, curves.T).T
    mix = np.linalg.solve(weighted @ curves.T, np.eye(len(curves))[0])
    sensitivity = abs(mix[0]) ** -0.5
    kernel = mix @ weighted * sensitivity
    lag = after + delay(octave) + 1
    return Filter(octave, template.width, template.before, lag, kernel - kernel.mean(), sensitivity)
