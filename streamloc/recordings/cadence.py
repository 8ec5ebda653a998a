"""How often a recording was sampled, from its times."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamloc.samples import Floats, Samples

_LAG = 64  # steps over which rounding and bursts even out
_ARRIVAL_BURST = 0.02  # seconds; shorter steps in bursts are a buffer being emptied
_LONGEST_RUN = 2**16
MOST_BY_HAND = 200  # samples
_QUICKEST_HAND = 5.0  # seconds between samples, as a rule
_ON_GRID = 0.4  # of a step


@dataclass(frozen=True, slots=True)
class Cadence:
    rate: float | None  # None where the time never moves
    newest_first: bool
    coarse_tick: float | None  # the stamps' own step, where several samples share each
    irregular_share: float  # of the samples in stretches at quite another rate
    steps_back: int
    hour_jumps: int  # steps an hour off the usual one


class _Step(NamedTuple):
    seconds: float
    doubt: float  # as a share of the step
    weight: int
    coarse_tick: float | None = None


def measure_cadence(chunks: Iterable[Samples]) -> Cadence:
    found: list[_Step] = []
    rises = falls = hour_jumps = 0
    last = np.empty(0)
    for times, values, _ in chunks:
        steps = np.diff(np.append(last, times))
        last = times[-1:]
        up, down = int((steps > 0).sum()), int((steps < 0).sum())
        rises, falls = rises + up, falls + down
        if down > up:
            times, values, steps = times[::-1], values[::-1], -steps
        if step := _step_of_readings(times, values):
            found.append(step)
            if step.seconds <= 900:
                slack = max(step.seconds / 2, step.coarse_tick or 0)
                hour_jumps += int((np.abs(np.abs(steps - step.seconds) - 3600) <= slack).sum())
    if not found:
        return Cadence(None, False, None, 0.0, 0, 0)
    found.sort(key=lambda step: step.seconds)
    weights = np.cumsum([step.weight for step in found])
    middle = found[int(np.searchsorted(weights, weights[-1] / 2))]
    other = sum(s.weight for s in found if not 0.7 < s.seconds / middle.seconds < 1.4)
    rate = _simplest_rate(middle.seconds, middle.doubt)
    irregular, back = float(other / weights[-1]), min(rises, falls)
    return Cadence(rate, falls > rises, middle.coarse_tick, irregular, back, hour_jumps)


def _step_of_readings(times: Floats, values: Floats) -> _Step | None:
    """A column filled on every n-th row, between other probes' rows, has its own rate."""
    read = np.isfinite(values)
    if 10 < read.sum() < 0.6 * len(read):
        rows = np.diff(np.flatnonzero(read))
        if (rows == np.median(rows)).mean() > 0.9:
            times, values = times[read], values[read]
    return _typical_step(times, values)


def _typical_step(times: Floats, values: Floats) -> _Step | None:
    steps = np.diff(times)
    forward = steps[steps > 0]
    if len(forward) < (2 if len(steps) > 3 else 1):
        return None
    usual = float(np.quantile(forward, 0.5, method="lower"))
    if shared := _step_under_shared_stamps(steps, values, usual):
        return shared
    if uneven := _step_of_steady_clock(times, forward, usual):
        return uneven
    # Single steps ignore lost samples. The sum of all short steps cancels jitter instead.
    single = forward[np.abs(forward - usual) <= 0.5 * usual]
    error = float(single.std()) / math.sqrt(len(single))
    overall = float(steps[np.abs(steps) < 4 * usual].mean())
    step = overall if abs(overall - single.mean()) < 4 * error else float(single.mean())
    if single.std() < 1e-4 * step:
        return _Step(step, 0.0, len(steps))
    step, lag = _fitted_to_grid(times, step)
    return _Step(step, min(0.02, max(1e-3, 3 * error / step / lag)), len(steps))


def _fitted_to_grid(times: Floats, step: float) -> tuple[float, int]:
    """Sharpen a step on ever longer spans, each a whole number of steps whatever was lost."""
    reached = 1
    for lag in (1, 4, 16, _LAG):
        spans = (times[lag:] - times[:-lag]) / step
        spans = spans[(spans > 0.5) & (spans < 2 * lag + 0.5)]
        if len(spans) < 200 or abs(phase := np.exp(2j * np.pi * spans).mean()) < 0.3:
            break
        step, reached = step * float(1 + np.angle(phase) / (2 * np.pi) / spans.mean()), lag
    return step, reached


def _step_under_shared_stamps(steps: Floats, values: Floats, tick: float) -> _Step | None:
    """Whole seconds on 2 Hz data. Rows that were merely written twice repeat their value too."""
    same, moved = steps == 0, steps > 0
    changed = np.abs(np.diff(values)) > 0
    if same.mean() < 0.1 or changed[same].mean() < 0.3 * changed[moved].mean():
        return None
    ticks = np.flatnonzero(steps != 0)
    whole = np.abs(steps[ticks[1:]] - tick) < 0.01 * tick
    runs = np.diff(ticks)[whole] if whole.any() else np.array([len(values) / (len(ticks) + 1)])
    commonest = float(np.median(runs))
    is_even = (runs == commonest).mean() > 0.8
    per_tick = commonest if is_even else float(runs[runs <= 2 * commonest + 1].mean())
    # Jitter at one sample a tick also shares stamps, but skips as many.
    skips = (np.abs(steps - 2 * tick) < 0.01 * tick).sum()
    if per_tick < 1.1 or skips > same.sum() / 2:
        return None
    return _Step(tick / per_tick, 0.0 if is_even else min(0.02, 2 / len(runs)), len(steps), tick)


def _step_of_steady_clock(times: Floats, forward: Floats, usual: float) -> _Step | None:
    """Steps that say little one by one: 1.3 s stamped in whole seconds, or sent in bursts."""
    if len(times) < 2 * _LAG:
        return None
    spans = times[_LAG:] - times[:-_LAG]
    middle = float(np.median(spans))
    if usual < _ARRIVAL_BURST and middle > 3 * _LAG * usual:
        mean = float(forward[forward < middle].sum()) / len(forward)
        return _Step(mean, 0.02, len(forward))
    for tick in (0.1, 1.0, 60.0):
        ones, twos = ((np.abs(forward - k * tick) < 0.01 * tick).mean() for k in (1, 2))
        if ones + twos > 0.95 and min(ones, twos) > 0.05:
            low = math.floor(float(spans[np.abs(spans - middle) < 1.5 * tick].mean()) / tick)
            steady = spans[np.abs(spans / tick - low - 0.5) < 0.6]
            if len(steady) > 0.85 * len(spans):
                return _Step(float(steady.mean()) / _LAG, 2e-3, len(forward))
    return None


def _simplest_rate(step: float, doubt: float) -> float:
    """Loggers are set to a round rate or a round step, so take one that the times allow."""
    for digits in range(1, 7):
        slack = max(doubt / 10 ** max(0, digits - 2), 2e-6)
        rates = (float(f"{1 / step:.{digits}g}"), 1 / float(f"{step:.{digits}g}"))
        rate = min(rates, key=lambda rate: abs(rate * step - 1))
        if abs(rate * step - 1) <= slack:
            return rate
    return 1 / step


def rate_by_hand(times: Floats, usual_rate: float) -> float | None:
    """A rate at which no two of a few uneven samples share a step. None if `usual_rate` is one."""
    times = np.unique(times)
    slots = (times - times[0]) * usual_rate
    whole = np.round(slots)
    is_even = np.abs(slots - whole).max() < _ON_GRID and np.diff(whole).all()
    shortest = float(np.diff(times).min())
    if is_even or shortest * usual_rate >= 1 or usual_rate > 1 / _QUICKEST_HAND:
        return None
    return 1 / shortest


def counted_from_first(chunks: Iterable[Samples], rate: float) -> Iterator[Samples]:
    """Even times for rows whose own hardly move, as when a spreadsheet has rounded them."""
    first, count = None, 0
    for chunk in chunks:
        first = chunk.times[0] if first is None else first
        yield chunk._replace(times=first + (count + np.arange(len(chunk.times))) / rate)
        count += len(chunk.times)


def spread_over_ticks(chunks: Iterable[Samples], tick: float, rate: float) -> Iterator[Samples]:
    """Give samples that share a stamp their own times within it."""
    held: Samples | None = None
    before = -math.inf
    for chunk in chunks:
        if held is not None:
            pairs = zip(held, chunk, strict=True)
            chunk = Samples(*(np.append(a, b) for a, b in pairs if a is not None and b is not None))
        # The last stamp may go on in the next chunk.
        moves = np.flatnonzero(np.diff(chunk.times))
        cut = int(moves[-1]) + 1 if len(moves) else 0
        if len(chunk.times) - cut > _LONGEST_RUN:
            cut = len(chunk.times) - 1
        held = Samples(*(array[cut:] for array in chunk if array is not None))
        if cut:
            ready = Samples(*(array[:cut] for array in chunk if array is not None))
            yield ready._replace(times=_spread(ready.times, before, held.times[0], tick, rate))
            before = ready.times[-1]
    if held is not None:
        yield held._replace(times=_spread(held.times, before, math.inf, tick, rate))


def _spread(times: Floats, before: float, after: float, tick: float, rate: float) -> Floats:
    starts = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    sizes = np.diff(starts, append=len(times))
    joined = np.abs(np.diff(np.r_[before, times[starts], after]) - tick) < tick / 2
    follows, is_followed = joined[:-1], joined[1:]
    # Next to a gap a tick is only partly filled, on the side away from the gap.
    step = np.where((follows & is_followed) | (sizes > tick * rate), tick / sizes, 1 / rate)
    first = np.where(is_followed & ~follows, tick - sizes * step, 0.0)
    place = np.arange(len(times)) - np.repeat(starts, sizes)
    spread: Floats = times + (np.repeat(first, sizes) + place * np.repeat(step, sizes))
    return spread
