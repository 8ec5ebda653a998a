"""From a journey's moments to its hump: when it peaks, and its width at half height.

A tail can hold most of the variance and hardly change that width. So skew, storage and lag are
applied in turn, each from a small table of exact curves.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from streamloc.channel.shapes import half_widths
from streamloc.samples import Floats

_POINTS = 2048  # of each tabled curve
_LOG_SKEW = np.linspace(-4, 2, 31)  # sd over mean, of an inverse Gaussian
_LOG_LAG = np.linspace(-4, 4, 41)  # lag over sd
_LOG_SD = np.linspace(-10 / 3, 3, 20)  # sd over the mean stay in storage
_LOG_STAYS = np.linspace(-5, 5, 41)  # how many stays a journey has on average
_TINY = 1e-12


class Outline(NamedTuple):
    peak: Floats  # s after the release
    width: Floats  # at half height, as a Gaussian's sd


def outline(
    cumulants: Floats,
    storage_ratio: Floats,
    storage_time: Floats,
    lag: Floats | float,
    storage_error: Floats | float = 1.0,
) -> Outline:
    """`cumulants` stacks the mean, variance and third cumulant of the time spent flowing.

    `storage_error` is a factor on what storage adds to the width's square.
    """
    hump = _flowing(*cumulants)
    if np.any(storage_ratio):
        peak, width = _stored(hump, storage_ratio, storage_time)
        added = np.maximum(width**2 - hump.width**2, 0.0)
        hump = Outline(peak, np.sqrt(hump.width**2 + added * storage_error))
    return lagged(hump, lag) if np.any(lag) else hump


def _flowing(mean: Floats, variance: Floats, third: Floats) -> Outline:
    """A shifted inverse Gaussian with these three cumulants."""
    sd = np.sqrt(variance + _TINY)
    skew = np.log(third / (3 * sd**3) + _TINY)
    earlier, log_width = (np.interp(skew, _LOG_SKEW, column) for column in _skew_table())
    return Outline(np.maximum(mean - earlier * sd, 0.0), sd * np.exp(log_width))


def _stored(hump: Outline, ratio: Floats, stay: Floats) -> Outline:
    held = ratio * hump.peak
    stays = np.maximum(held / stay, np.exp(_LOG_STAYS[0]))
    sd = np.maximum(hump.width / stay, np.exp(_LOG_SD[0]))
    later, log_width = _bilinear(_storage_table(), np.log(sd), np.log(stays))
    width = stay * np.sqrt(sd**2 + 2 * stays) * np.exp(log_width)
    # Below the table, a spike of water that was never stored is only sharper still.
    width *= np.where(width < 2 * stay * sd, hump.width / (stay * sd), 1.0)
    width += later * ratio * hump.width * (hump.width / width)  # slow water stays more often
    return Outline(hump.peak + later * held, np.where(held > 0, width, hump.width))


def lagged(hump: Outline, lag: Floats | float) -> Outline:
    ratio = np.log(lag / hump.width + _TINY)
    later, log_width = (np.interp(ratio, _LOG_LAG, column) for column in _lag_table())
    return Outline(hump.peak + later * lag, np.hypot(hump.width, lag) * np.exp(log_width))


def _bilinear(tables: Iterable[Floats], log_sd: Floats, log_stays: Floats) -> list[Floats]:
    corners = []
    for value, grid in (log_sd, _LOG_SD), (log_stays, _LOG_STAYS):
        cell = ((value - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1.000001)
        corners.append((cell.astype(np.intp), cell % 1))
    (row, down), (column, across) = corners
    return [
        (1 - down) * ((1 - across) * table[row, column] + across * table[row, column + 1])
        + down * ((1 - across) * table[row + 1, column] + across * table[row + 1, column + 1])
        for table in tables
    ]


def _measured(curves: Floats, start: Floats, step: Floats) -> Outline:
    rows, top = np.arange(len(curves)), curves.argmax(axis=1).clip(1, _POINTS - 2)
    before, at, after = (curves[rows, top + side] for side in (-1, 0, 1))
    beyond = (after - before) / (2 * (2 * at - before - after))
    return Outline(start + (top + beyond) * step, half_widths(curves, top) * step)


@cache
def _skew_table() -> tuple[Floats, Floats]:
    """(Mean - peak) / sd, and ln(width / sd)."""
    sd = np.exp(_LOG_SKEW)
    mode = np.sqrt(1 + 2.25 * sd**4) - 1.5 * sd**2
    step = mode * (1 + 6 * np.minimum(sd, 1)) / _POINTS
    times = step[:, None] * np.arange(1, _POINTS + 1)
    curves = times**-1.5 * np.exp(-((times - 1) ** 2) / (2 * sd[:, None] ** 2 * times))
    return (1 - mode) / sd, np.log(_measured(curves, step, step).width / sd)


def _delayed_gaussians(sd: Floats, mean: Floats, spread: Floats, stored: bool) -> Outline:
    """Gaussians after one exponential delay of mean 1, or a Poisson number with that `mean`."""
    start = np.maximum(mean - 6 * spread, -6 * sd)
    step = (mean + 6 * spread + 6 - start) / _POINTS
    s = 2j * np.pi * np.fft.rfftfreq(_POINTS) / step[:, None]
    delay = -mean[:, None] * s / (1 + s) if stored else -np.log(1 + s)
    spectrum = np.exp((s * sd[:, None]) ** 2 / 2 + delay + s * start[:, None])
    return _measured(np.fft.irfft(spectrum), start, step)


@cache
def _lag_table() -> tuple[Floats, Floats]:
    """The peak's delay over the lag, and ln(width / sd of the whole)."""
    sd = np.exp(-_LOG_LAG)
    spread = np.hypot(sd, 1)
    hump = _delayed_gaussians(sd, np.ones_like(sd), spread, stored=False)
    return hump.peak, np.log(hump.width / spread)


@cache
def _storage_table() -> tuple[Floats, Floats]:
    """The peak's delay over the mean time in storage, and ln(width / sd of the whole)."""
    stays, later, log_width = np.exp(_LOG_STAYS), [], []
    for sd in np.exp(_LOG_SD):
        spread = np.sqrt(sd**2 + 2 * stays)
        hump = _delayed_gaussians(np.full_like(stays, sd), stays, spread, stored=True)
        later.append((hump.peak / stays).clip(0, 1))
        log_width.append(np.log(hump.width / spread))
    return np.array(later), np.array(log_width)
