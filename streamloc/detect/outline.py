"""A hump as the eye would measure it: the stretch that stands above about half of its height."""

import math

import numpy as np

from streamloc.classify.scene import LEVEL, LONGEST_SPIKE, Outline
from streamloc.detect.cleaning import MISSING
from streamloc.detect.ring import Ring
from streamloc.samples import Floats, Ints

_LEAD = 3  # spans before a hump that give its baseline
_MOST_PASSES = 8
_CLEAR_JUMP = 10.0  # sd


def trace(ring: Ring, seed: Outline, end: int, sloped: bool) -> Outline | None:
    """Grow or shrink `seed` to the hump that it lies on. None where there is no hump.

    The stretch with the greatest sum above a level needs no smoothing, however noisy it is.
    """
    sign = np.sign(seed.height)
    left = min(max(round(seed.left + 0.5), ring.oldest), end - 1)
    right = min(max(round(seed.right + 0.5), left + 1), end)
    for _ in range(_MOST_PASSES):
        span = right - left
        first = max(ring.oldest, left - (1 + sloped) * _LEAD * span - 8)
        series = sign * ring.residual(first, end)
        series = series - _baseline(series, max(left - first - span // 4, 1), span, sloped)
        mean = float(series[left - first : right - first].mean())
        if mean <= 0:
            return None
        sums = np.append(0.0, np.cumsum(series - LEVEL * mean))
        inside = sums[left - first : right - first + 1]
        rises = inside - np.minimum.accumulate(inside)
        top = left - first + int(rises.argmax())
        found = first + int(sums[:top].argmin()), first + top + int(sums[top:].argmax())
        moved = abs(found[0] - left) + abs(found[1] - right)
        left, right = found
        if moved <= span / 16:
            break
    return _as_seen(ring, Outline(left - 0.5, right - 0.5, float(sign * mean * 2 * LEVEL)))


def unseen_share(ring: Ring, hump: Outline) -> float:
    """Of the hump's span, in its longest gap."""
    seen = np.concatenate([[hump.left - 0.5], _seen(ring, hump), [hump.right + 0.5]])
    return float((np.diff(seen).max() - 1) / hump.span)


def _seen(ring: Ring, hump: Outline) -> Ints:
    first, last = max(math.ceil(hump.left), ring.oldest), min(math.ceil(hump.right), ring.present)
    return first + np.flatnonzero(ring.read("mark", first, max(last, first)) != MISSING)


def _as_seen(ring: Ring, hump: Outline) -> Outline:
    """The line that bridges a gap is no flank. At most half of a hump is taken to be hidden."""
    seen = _seen(ring, hump)
    if len(seen) <= LONGEST_SPIKE:
        return hump
    reach = float(np.ptp(seen)) + 1.5
    left, right = max(hump.left, float(seen[0]) - reach), min(hump.right, float(seen[-1]) + reach)
    return Outline(left, right, hump.height)


def between_jumps(ring: Ring, hump: Outline, first: int, end: int, noise: float) -> tuple[int, int]:
    """The part of that stretch which no jump cuts off from the hump.

    A jump that is far more abrupt than the hump has a cause of its own, and hides the baseline.
    """
    jumps = np.abs(np.diff(ring.residual(first, end)))
    margin = hump.span / 2 + 2
    left, right = (
        max(round(edge) - first, 0) for edge in (hump.left - margin, hump.right + margin)
    )
    least = max(abs(hump.height) / 3, 2 * jumps[left:right].max(initial=0), _CLEAR_JUMP * noise)
    found = np.flatnonzero(jumps > least)
    before, after = (
        found[found < left].max(initial=-1),
        found[found >= right].min(initial=len(jumps)),
    )
    return first + int(before) + 1, first + int(after) + 1


def _baseline(series: Floats, lead: int, span: int, sloped: bool) -> Floats | float:
    """Medians, since the hump's own foot or a spike may lie in the lead."""
    if not sloped or lead < (2 * _LEAD - 1) * span + 2:
        return _median(series[:lead])
    half = lead // 2
    older, newer = (
        _median(series[lead - 2 * half : lead - half]),
        _median(series[lead - half : lead]),
    )
    return np.asarray(newer + (newer - older) * ((np.arange(len(series)) - lead) / half + 0.5))


def _median(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])
