"""The forms that a release can take where the network's own pulses are not known to be right.

A form is a journey's response (skewed, perhaps with a tail) spread by a release (instant, even,
dying away, or without end). Its unit of time is the journey's width at half height, as an sd.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from streamloc.channel.shapes import FWHM
from streamloc.classify.scene import LEVEL
from streamloc.samples import Floats, Ints, Mask
from streamloc.sighting import TIME_CONSTANTS

INSTANT, EVEN, DYING, ENDLESS = range(4)
FAINT = 0.05  # of its height: where a form begins and ends

# Each journey: the sd of its inverse Gaussian over its mean; then how often, on average, it
# stays in a storage zone, and for how many of those sd.
_JOURNEYS = (
    (0.03, 0.0, 0.0),
    (0.13, 0.0, 0.0),
    (0.25, 0.0, 0.0),
    (0.45, 0.0, 0.0),
    (0.9, 0.0, 0.0),
    (0.05, 0.4, 1.4),
    (0.1, 0.25, 4.5),
    (0.05, 1.3, 1.1),
    (0.05, 0.8, 2.3),
    (0.05, 2.2, 2.0),
)
JOURNEY_COUNT = len(_JOURNEYS)
# Further skews for an instant release, or one that dies away would always fit a skew better.
LAGS = (0.9, 0.5)
# Durations, in journey widths. The steps are finest where they change the hump most.
_EVEN = np.append(np.geomspace(1.3, 12, 13), np.geomspace(16, 2000, 17))
_DYING = TIME_CONSTANTS * np.geomspace(0.55, 700, 25)
_GRID: Floats = np.linspace(-8, 60, 3401)
_LANDMARKS = "arrival", "peak", "centre", "begin", "end"
_KNOTS = 80  # of a journey
_FAR = 1e5  # beyond every form's end; each has a stretch of twice this in the joint table


class _Journey(NamedTuple):
    """On `_GRID`, with its peak at 0."""

    density: Floats
    passed: Floats  # its integral
    knots: Floats


@dataclass(frozen=True)
class Forms:
    """One entry for each form. Each has height 1, and times count from the middle of its hump."""

    profile: Ints
    duration: Floats
    log_step: Floats  # to the next duration of its profile
    journey: Floats  # the width of the journey's own hump
    span: Floats  # of its outline
    arrival: Floats  # the peak of the response to the release's first instant
    peak: Floats
    centre: Floats
    begin: Floats
    end: Floats
    area: Floats
    _times: Floats  # of all the forms' knots, end to end
    _knots: Floats  # their numbers
    _places: Floats  # a row for each: time, value, slope and integral

    @cached_property
    def coarse(self) -> Mask:
        """A quarter of the forms, which is enough to tell a pulse from what is none."""
        release, journey = np.divmod(np.arange(len(self.profile)), JOURNEY_COUNT)
        return np.asarray((release % 2 == 0) & np.isin(journey, (1, 3, 6, 8)))

    @cached_property
    def skew(self) -> Floats:
        """By how many of its widths the journey's own hump peaks before its mean."""
        own = (self.centre - self.peak) / self.journey
        return np.where(self.profile == INSTANT, own, np.resize(own[:JOURNEY_COUNT], len(own)))

    def at(self, forms: Ints, times: Floats) -> tuple[Floats, Floats]:
        """Row i is form `forms[i]` at `times[i]`; then its integral up to there."""
        joint = times.clip(-_FAR / 2, _FAR / 2) + 2 * _FAR * forms[:, None]
        knot = self._places.take(np.interp(joint, self._times, self._knots).astype(np.intp), axis=0)
        time, value, slope, integral = knot.transpose(2, 0, 1)
        rise = slope * (joint - time)
        return value + rise, integral + (joint - time) * (value + rise / 2)


@cache
def all_forms() -> Forms:
    journeys = [_journey(*parameters) for parameters in _JOURNEYS]
    entries: list[dict[str, float]] = []
    tables: list[Floats] = []
    for profile, duration, log_step in _releases():
        for journey in journeys:
            times, values = _released(journey, profile, duration)
            times = np.concatenate([[-_FAR + times[0]], times, [times[0] + 0.9 * _FAR]])
            values = np.concatenate([[0, 0], values[1:-1], [profile == ENDLESS] * 2])
            integrals = _integral(times, values)
            middle, entry = _measures(times, values, integrals, profile)
            entry |= {"duration": duration, "log_step": log_step, "journey": 1.0}
            if profile == INSTANT:  # whose whole hump is the journey's
                plainest = entries[0] if entries else entry
                wider = entry["span"] / plainest["span"]
                entry |= {"duration": 0.0, "journey": wider, "arrival": entry["peak"]}
            entries.append(entry)
            times = (times - middle).clip(-0.99 * _FAR, 0.99 * _FAR)
            tables.append(np.array([times + 2 * _FAR * len(tables), values, integrals]))
    times, values, integrals = np.hstack(tables)
    slopes = np.append(np.diff(values) / np.maximum(np.diff(times), 1e-9), 0.0)
    return Forms(
        profile=np.repeat([profile for profile, _, _ in _releases()], JOURNEY_COUNT),
        **{name: np.array([entry[name] for entry in entries]) for name in entries[0]},
        _times=times.copy(),
        _knots=np.arange(len(times), dtype=float),
        _places=np.column_stack([times, values, slopes, integrals]),
    )


def _releases() -> list[tuple[int, float, float]]:
    """The profile, duration and `log_step` of each."""
    releases = [(INSTANT, 0.0, 0.0), (ENDLESS, 0.0, 0.0)]
    releases += [(INSTANT, TIME_CONSTANTS * lag, 0.0) for lag in LAGS]
    for profile, durations in (EVEN, _EVEN), (DYING, _DYING):
        steps = np.gradient(np.log(durations))
        releases += [(profile, *pair) for pair in zip(durations, steps, strict=True)]
    return releases


def _journey(spread: float, stays: float, stay: float) -> _Journey:
    count, step = 16_384, 0.02
    s = 2j * np.pi * np.fft.rfftfreq(count, step)
    flowing = -2 * s / spread / (1 + np.sqrt(1 + 2 * s * spread))
    density = np.fft.irfft(np.exp(flowing - stays * s * stay / (1 + s * stay)), count)
    times = step * np.arange(count)
    peak, above = times[density.argmax()], np.flatnonzero(density > density.max() / 2)
    rise = np.interp(density.max() / 2, density[above[0] - 1 :][:2], times[above[0] - 1 :][:2])
    fall = np.interp(-density.max() / 2, -density[above[-1] :][:2], times[above[-1] :][:2])
    density = np.interp(peak + _GRID * (fall - rise) / FWHM, times, density.clip(0), left=0)
    density /= _integral(_GRID, density)[-1]
    passed = _integral(_GRID, density)
    # Knots are closest where a straight line between them would err most.
    bend = np.abs(np.gradient(np.gradient(density))) + 0.02 * np.abs(np.gradient(density))
    need = np.cumsum(np.sqrt(bend) + 1e-5)
    knots = np.interp(np.linspace(need[0], need[-1], _KNOTS), need, _GRID)
    return _Journey(density, passed, knots)


def _released(journey: _Journey, profile: int, duration: float) -> tuple[Floats, Floats]:
    times = journey.knots
    if profile == EVEN:
        times = np.union1d(times, times + duration)
        values = np.interp(times, _GRID, journey.passed)
        values -= np.interp(times - duration, _GRID, journey.passed)
    elif duration:
        constant = duration / TIME_CONSTANTS
        times = np.union1d(times, constant * np.linspace(0, 3.2, _KNOTS // 2) ** 2)
        growth = np.exp(_GRID / constant)
        entered = np.interp(times, _GRID, _integral(_GRID, journey.density * growth))
        values = entered * np.exp(-times / constant)
    else:
        values = np.interp(times, _GRID, journey.passed if profile == ENDLESS else journey.density)
    return times, values / values.max()


def _measures(
    times: Floats, values: Floats, integrals: Floats, profile: int
) -> tuple[float, dict[str, float]]:
    """The middle of the outline, and the fields of `Forms` that the curve decides."""
    if profile == ENDLESS:
        begin, middle, end = np.interp([FAINT, 0.5, 1 - FAINT], values, times).tolist()
        landmarks = np.array([0.0, middle, middle, begin, end]) - middle
        return middle, dict(zip(_LANDMARKS, landmarks, strict=True), span=FWHM, area=math.inf)
    top = int(values.argmax())

    def crossings(level: float) -> Floats:
        rising = np.interp(level, np.maximum.accumulate(values[: top + 1]), times[: top + 1])
        falling = np.interp(-level, -np.minimum.accumulate(values[top:]), times[top:])
        return np.array([rising, falling])

    edges = crossings(0.5)
    for _ in range(3):
        edges = crossings(LEVEL * np.ptp(np.interp(edges, times, integrals)) / np.ptp(edges))
    centre = _integral(times, times * values)[-1] / integrals[-1]
    middle, span = float(edges.mean()), float(np.ptp(edges))
    landmarks = np.array([0.0, crossings(0.97).mean(), centre, *crossings(FAINT)]) - middle
    return middle, dict(zip(_LANDMARKS, landmarks, strict=True), span=span, area=integrals[-1])


def _integral(times: Floats, values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
