"""A pump that starts and stops. Its well mixes, and each run sends on a share of what is there."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamloc.channel.family import FLOW_LIMIT
from streamloc.channel.pumps import cycle
from streamloc.errors import InputError
from streamloc.network.parts import Pipe
from streamloc.samples import Floats
from streamloc.simulation.chance import stream
from streamloc.simulation.flow import DAY, TrueFlow
from streamloc.simulation.flux import Flux, common_edges, rates

_USUAL_DUTY = 0.2  # the share of the time that it runs, where the file does not say
_TICK = 600.0  # s between the tabled periods
_NEGLIGIBLE = 1e-3  # of what entered the well
_MOST_RUNS = 5000  # that carry one release


class Slug(NamedTuple):
    start: float
    running: float
    amount: float
    volume: float  # of the water that the run lifts


class Pump:
    """Its runs depend on the seed and the flow alone, so every sensor sees the same ones."""

    def __init__(self, pipe: Pipe, flow: TrueFlow, seed: int, decay: float) -> None:
        assert pipe.pump is not None
        self._pipe, self._entry, self._flow, self._decay = pipe, pipe.pump, flow, decay
        stated = cycle(pipe.pump)
        self._share = -math.expm1(stated.log_ratio)
        self._duty = pipe.pump.running / stated.period if pipe.pump.running else _USUAL_DUTY
        # By the well, since a duty pump and its standby share one cycle.
        self._phase = stream(seed, f"pump {pipe.upstream}").random()
        self._days: dict[int, tuple[Floats, Floats]] = {}

    def slugs(self, entering: Sequence[Flux]) -> list[Slug]:
        """What the runs send on of the fluxes that enter the well."""
        edges = common_edges(entering, 0.0, 0.0)
        passed = np.r_[0.0, np.cumsum(rates(entering, edges) * np.diff(edges))]
        first, total = float(edges[0]), float(passed[-1])
        slugs: list[Slug] = []
        held, entered, before = 0.0, 0.0, first
        for start, running, volume in itertools.islice(self._runs(first), _MOST_RUNS):
            middle = start + running / 2
            by_now = float(np.interp(middle, edges, passed))
            held = held * math.exp(-self._decay * max(middle - before, 0)) + by_now - entered
            entered, before = by_now, middle
            if held * self._share > _NEGLIGIBLE**2 * total:
                slugs.append(Slug(start, running, held * self._share, volume))
                held -= slugs[-1].amount
            if held + total - entered < _NEGLIGIBLE * total:
                return slugs
        raise InputError(
            f"pipe '{self._pipe.id}': its pump would take over {_MOST_RUNS:,} runs to pass one "
            "release. Check its period and share, or take it as running steadily: remove `pump`."
        )

    def _runs(self, after: float) -> Iterator[tuple[float, float, float]]:
        """Each run's start, its length and its volume."""
        day = math.floor((self._flow.start + after) / DAY)
        number = math.ceil(np.interp(after, *self._cycles(day)) - self._phase)
        while True:
            times, cycles = self._cycles(day)
            if number + self._phase > cycles[-1]:
                day += 1
                continue
            start = float(np.interp(number + self._phase, cycles, times))
            (factor,) = self._factors(np.array([start]))
            period = cycle(self._entry, factor).period
            yield start, period * min(self._duty * factor, 1.0), self._pipe.flow * factor * period
            number += 1

    def _cycles(self, day: int) -> tuple[Floats, Floats]:
        """Times through one UTC day, and the cycles by each, as if every day had been like it."""
        if day not in self._days:
            times = day * DAY - self._flow.start + np.arange(0, DAY + 1, _TICK)
            factors = self._factors(times[1:] - _TICK / 2)
            cycles = np.cumsum([0.0, *(_TICK / cycle(self._entry, f).period for f in factors)])
            self._days[day] = times, day * cycles[-1] + cycles
        return self._days[day]

    def _factors(self, times: Floats) -> list[float]:
        return list(self._flow(times).clip(math.exp(-FLOW_LIMIT), math.exp(FLOW_LIMIT)).tolist())
