"""Several releases at once.

Releases of unknown form are told apart only by the valleys between their summits. The exact
pulses of an ideal network can also be told apart where they make one hump together.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamloc.classify.evidence import Explanation, Model, Part, only_noise
from streamloc.classify.scene import Outline
from streamloc.locate.posterior import Posterior
from streamloc.locate.window import Window
from streamloc.samples import Floats

MOST_PULSES = 5
_MOST_SWEEPS = 8
_LEAST_SEPARATION = 2.1  # widths; nearer pulses of like width are one flat-topped release
_UNLIKE_WIDTHS = 2.2
_LEAST_GAIN = 0.25  # of the χ² that is left, for a further exact pulse to be worth refining

Seeded = Callable[[Outline], Model]


def together(window: Window, seeds: Sequence[Outline], model: Seeded) -> Explanation | None:
    """A pulse at each seed, fitted in turn until none gains. None if they do not stay apart."""
    found = Explanation.of(window, [stand_in(window, seed, model(seed)) for seed in seeds])
    for sweep in range(_MOST_SWEEPS):
        before = found.evidence
        if sweep and not only_noise(found.left):
            found = Explanation.of(window, [_of_any_skew(window, part) for part in found.parts])
        found = found.refitted()
        if len(found.parts) < len(seeds) or not _apart([part.outline for part in found.parts]):
            return None
        if sweep and found.evidence < before + 1 + 0.01 * found.left.chi_square:
            break
    return found


def exact_mixtures(
    first: Explanation, start: float, widths: tuple[float, float], model: Seeded
) -> Iterator[Explanation]:
    """Ever more exact pulses after `start`, from those of `first`, until only noise is left."""
    window, found = first.whole, first
    peaks, sizes = _ladder(start, window.bins.positions[-1], *widths)
    while len(found.parts) < MOST_PULSES and not only_noise(found.left):
        seeds = [part.outline for part in found.parts]
        starts = [seeds + _best_bumps(found.left, peaks, sizes, 1)]
        if len(seeds) == 1:  # one pulse may sit between two
            starts.append(_best_bumps(window, peaks, sizes, 2))
        to_beat = (1 - _LEAST_GAIN) * found.left.chi_square + _LEAST_GAIN * window.freedom
        tried = [together(window, each, model) for each in starts if len(each) > len(seeds)]
        better = [each for each in tried if each and each.left.chi_square < to_beat]
        if not better:
            return
        found = max(better, key=lambda each: each.evidence)
        yield found


def _of_any_skew(window: Window, part: Part) -> Part:
    """Or two wrong pulses, each making up for the other's skew, would hold each other in place."""
    if not isinstance(part.pulse, Posterior):  # a form fits its own skew, and has misfit besides
        return part
    x = (window.bins.positions - part.outline.peak) / part.outline.width
    return replace(part, rows=np.vstack([part.rows, part.curve * x**3]))


def stand_in(window: Window, seed: Outline, model: Model) -> Part:
    """A loose Gaussian that holds a pulse's place until it is fitted."""
    x = (window.bins.positions - seed.peak) / seed.width
    bump = seed.height * window.bins.bumps(np.array([seed.peak]), seed.width)[0]
    return Part("release", seed, bump, bump * np.array([x**0, x, x**2]), 0.0, 0.0, model=model)


def _ladder(start: float, end: float, narrowest: float, widest: float) -> tuple[Floats, Floats]:
    """Peaks and widths of Gaussians from which to start."""
    narrowest = max(narrowest, (end - start) / 100)
    widest = max(min(widest, (end - start) / 5), narrowest)
    widths = np.geomspace(narrowest, widest, 2 + int(4 * np.log(widest / narrowest)))
    peaks = [np.arange(end, start, -width / 2) for width in widths]
    return np.concatenate(peaks), np.repeat(widths, [len(row) for row in peaks])


def _best_bumps(window: Window, peaks: Floats, widths: Floats, count: int) -> list[Outline]:
    """The one Gaussian that explains most, or the two."""
    bumps = window.bins.bumps(peaks, widths) @ window.whitener
    norms = np.linalg.norm(bumps, axis=1)
    norms += 1e-3 * np.median(norms) + 1e-300
    match = bumps @ window.data / norms
    useful = np.flatnonzero(match > 0.1 * abs(match.max()))
    if len(useful) < count:
        return []
    best = match.argmax(keepdims=True)
    if count == 2:
        unit, each = bumps[useful] / norms[useful, None], match[useful]
        cosine = unit @ unit.T
        size = (each[:, None] - cosine * each) / (1.001 - cosine**2)
        gain = np.where((size > 0) & (size.T > 0), size * each[:, None] + size.T * each, 0)
        best = useful[list(divmod(int(gain.argmax()), len(useful)))]
    return [Outline.around(peaks[i], widths[i], match[i] / norms[i]) for i in best]


def _apart(outlines: list[Outline]) -> bool:
    for first, second in pairwise(sorted(outlines, key=lambda outline: outline.peak)):
        narrow, wide = sorted((first.width, second.width))
        near = second.peak - first.peak < _LEAST_SEPARATION * (narrow + wide) / 2
        if near and wide < _UNLIKE_WIDTHS * narrow:
            return False
    return True
