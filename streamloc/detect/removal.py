"""Taking what was explained out of the ring, so that it neither counts as noise nor hides more."""

import math

import numpy as np

from streamloc.classify.evidence import Part
from streamloc.classify.fit import FormFits
from streamloc.classify.forms import all_forms
from streamloc.classify.misfit import WAKE_WIDTHS
from streamloc.classify.scene import CLEAR, SETTLING
from streamloc.detect.cleaning import BREAK, SPENT
from streamloc.detect.frame import PRECISION, Remains
from streamloc.detect.ring import Ring
from streamloc.locate.posterior import Posterior
from streamloc.samples import Floats

_WORTH_SPENDING = 3.0  # misfit, in sd of the noise, above which a pulse's samples are set aside
_UNSEEN_TAIL = 0.015  # of the height
_MOST_SETTLING = 128  # samples
_LINGERS = 3.0  # widths in which what is left of a tail is taken to fall by e


def pulse_curve(part: Part, positions: Floats) -> Floats:
    if isinstance(part.pulse, Posterior):
        return np.asarray(part.pulse.best.curves(positions)[0])
    assert isinstance(part.pulse, FormFits)
    return np.asarray(part.pulse.height * part.pulse.curves(positions)[0, 0])


def pulse_reach(part: Part) -> tuple[float, float]:
    """Outside it the pulse is nil."""
    if isinstance(part.pulse, Posterior):
        pulse = part.pulse.best
        begin, end = pulse.position(lambda s: s.begin), pulse.position(lambda s: s.end)
        return pulse.peak - 1.5 * (pulse.peak - begin), pulse.peak + 2 * (end - pulse.peak)
    assert isinstance(part.pulse, FormFits)
    table, width = all_forms(), float(part.pulse.width[0])
    begin, end = (float(part.pulse.position(mark)[0]) for mark in (table.begin, table.end))
    return begin - 3 * width, end + 3 * (end - part.outline.right) + 20 * width


def subtract_pulse(ring: Ring, part: Part) -> int:
    """Gives the first sample that it changed."""
    begin, end = pulse_reach(part)
    first = max(math.floor(begin), ring.oldest)
    last = max(min(math.ceil(end), ring.present + ring.length), first)
    positions = np.arange(first, last, dtype=float)
    known = min(last, ring.present)
    positions[: known - first] += ring.read("offset", first, known)
    ring.subtract(first, pulse_curve(part, positions))
    return first


def set_aside(ring: Ring, part: Part, strength: float, noise: float, end: int) -> Remains:
    """After a pulse has been subtracted, its misfit goes too if that is above the noise."""
    outline, misfit = part.outline, max(part.misfit, PRECISION)
    end = int(min(end, part.over + outline.span))
    faded = math.exp(-max(end - outline.right, 0) / outline.width / WAKE_WIDTHS)
    size = outline.height * max(misfit * faded / 2, PRECISION)
    if isinstance(part.pulse, FormFits):  # beyond the samples, its tail is a guess
        size += _UNSEEN_TAIL * outline.height + pulse_curve(part, np.array([float(end)]))[0] / 2
    first = max(math.floor(pulse_reach(part)[0]), ring.oldest)
    crest = max(math.floor(outline.left), first), min(math.ceil(outline.right) + 1, end)
    scatter = float(np.std(ring.residual(*crest))) if crest[0] < crest[1] else 0.0
    if max(misfit * strength, scatter / noise) > _WORTH_SPENDING and first < end:
        closing = _level(ring, end, max(first, end - 1 - int(outline.width / 2)))
        opening = _level(ring, first, ring.oldest)
        level = _first_known(opening, closing, 0.0)
        left = _first_known(closing, level) - level
        _spend(ring, first, end, level, level)
        decay = _LINGERS * outline.width
        ring.subtract(end, left * np.exp(-np.arange(min(12 * decay, ring.length)) / decay))
        size += abs(left) / 2 + scatter * faded / 2
    return Remains(end, outline.width, size)


def remove_artefact(ring: Ring, part: Part, end: int) -> tuple[int, float]:
    """Gives the first sample that it changed, and the change of level that it took out."""
    changed, shifted = end, 0.0
    limits = [math.ceil(first) for first, _ in part.spans[1:]] + [end]
    for (left, right), limit in zip(part.spans, limits, strict=True):
        first = min(max(math.ceil(left), ring.oldest), end - 1)
        last = min(max(math.ceil(right), first), end - 1)
        # A gap beside it was bridged to a bad sample.
        good = np.flatnonzero(ring.good(ring.oldest, end)) + ring.oldest
        first = int(good[good < first].max(initial=ring.oldest - 1)) + 1
        last = int(good[good >= last].min(initial=end - 1))
        opening, limit = _level(ring, first, ring.oldest), max(limit, last + 1)
        if part.shifts and limit == end:
            _subtract_settling(ring, last, end, abs(_level(ring, last, end) - opening))
        closing = _level(ring, last, limit)
        opening = _first_known(opening, closing, 0.0)
        closing = _first_known(closing, opening)
        if part.shifts:
            ring.subtract_step(last, closing - opening)
            shifted, closing = shifted + closing - opening, opening
            ring.read("mark", last, last + 1)[:] = BREAK
        _spend(ring, first, last, opening, closing)
        changed = min(changed, first)
    return changed, shifted


def _subtract_settling(ring: Ring, first: int, end: int, step: float) -> None:
    """A probe that was moved nears its new level by a decay, of less than the step itself."""
    since = np.flatnonzero(ring.good(first, end))[:_MOST_SETTLING]
    if len(since) < SETTLING:
        return
    values = ring.residual(first, end)[since]
    times = np.geomspace(1.5, since[-1] / 2, 12)
    decays = np.exp(-since / times[:, None])
    weights = np.ones_like(decays)
    for _ in range(8):  # least absolute errors, since it may be knocked meanwhile
        shares = weights / weights.sum(axis=1, keepdims=True)
        centred = decays - np.vecdot(shares, decays)[:, None]
        sizes = (shares * centred) @ values / np.vecdot(shares, centred**2)
        errors = np.abs(values - (shares @ values)[:, None] - sizes[:, None] * centred)
        weights = 1 / (errors + np.median(errors) / 10 + 1e-100)
    best = int(errors.sum(axis=1).argmin())
    if CLEAR * np.median(errors[best]) < abs(sizes[best]) < step:
        ring.subtract(first, sizes[best] * np.exp(-np.arange(12 * times[best]) / times[best]))


def _spend(ring: Ring, first: int, last: int, opening: float, closing: float) -> None:
    ring.residual(first, last)[:] = np.linspace(opening, closing, last - first)
    marks = ring.read("mark", first, last)
    marks[marks < BREAK] = SPENT


def _level(ring: Ring, edge: int, limit: int) -> float:
    """The median of the good samples nearest to `edge`, on the side of `limit`. NaN if none."""
    first, last = sorted((edge, limit))
    values = ring.residual(first, last)[ring.good(first, last)]
    values = values[:SETTLING] if edge < limit else values[-2 * SETTLING :]
    return float(np.median(values)) if len(values) else math.nan


def _first_known(*levels: float) -> float:
    return next(level for level in levels if not math.isnan(level))
