"""Advection and dispersion in one long pipe whose flow changes, on a grid of cells."""

import math
from collections.abc import Callable

import numpy as np

from benchmarks.towns.readings import Pulse, Release

_STABLE = 1 / 6  # D·dt/dx² of one explicit step; at this value its leading error cancels


def one_pipe(
    distance: float,
    velocity: Callable[[float], float],
    dispersion: Callable[[float], float],
    release: Release,
    cells: int = 500,
) -> Pulse:
    """The flux, in amount a second, `distance` below a release. Divide by the flow for a reading.

    Velocity and dispersion are functions of time. Each step lasts as long as the water takes to
    move one cell, so advection smears nothing. The pulse should be several cells wide.
    """
    cell, source, sensor = distance / cells, cells, 2 * cells
    held = np.zeros(3 * cells)  # the amount in each cell
    now, times, fluxes = release.time, [], []
    entered = 0.0
    while entered < 1 - 1e-6 or held[: sensor + 2].sum() > 1e-6:
        step = cell / velocity(now)
        step = cell / velocity(now + step / 2)
        by_now = float(release.entered(np.array(now + step / 2 - release.time)))
        held[source] += by_now - entered
        entered = by_now
        held[1:], held[0] = held[:-1].copy(), 0.0
        mixing = dispersion(now + step / 2) * step / cell**2
        parts = math.ceil(mixing / _STABLE)
        for _ in range(parts):
            held[1:-1] += mixing / parts * np.diff(held, 2)
        now += step
        gradient = (held[sensor + 1] - held[sensor - 1]) / (2 * cell)
        times.append(now)
        fluxes.append((velocity(now) * held[sensor] - dispersion(now) * gradient) / cell)
    return Pulse(np.array(times), release.amount * np.array(fluxes))
