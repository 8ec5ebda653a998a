"""Gauss-Newton fits of amount, arrival time and flow, for many sources at once."""

from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from streamloc.channel.family import FLOW_LIMIT, KNOT
from streamloc.locate.posterior import Hypotheses
from streamloc.locate.window import Window
from streamloc.samples import Floats, Ints, Mask

FLOW_REACH = 4.0  # how many prior sd the flow may stray
_MOST_STEPS = 10
_LONGEST_SHIFT = 0.6  # spreads a step
_NUDGE = 1e-3  # in ln(flow)
_TOLERANCE = 0.1  # in χ²: a step whose gain is known this well is taken on trust
_HOPELESS = 40.0  # χ² behind the best


@dataclass(frozen=True)
class Trials:
    """One entry for each hump of each source that is tried. `centre` is in seconds."""

    sources: Ints
    centre: Floats
    log_flow: Floats
    stretch: Floats  # d ln(spread) / d ln(flow)

    def only(self, entries: Ints | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[entries] for field in fields(self)))


class Fitted(NamedTuple):
    sources: Ints
    centre: Floats
    log_flow: Floats
    amplitude: Floats
    evidence: Floats  # ln of the likelihood with the rest summed out, up to a constant


class _Equations:
    """The normal equations of each trial, with the amount and then the centre eliminated."""

    def __init__(self, white: Floats, data: Floats) -> None:
        pulse, by_centre, by_spread = white
        self.match, centre_match, spread_match = white @ data
        self.power = power = np.vecdot(pulse, pulse) + 1e-300
        self.size = np.maximum(self.match, 1e-100 * np.sqrt(power)) / power
        self.with_centre = np.vecdot(pulse, by_centre) / power
        self.with_spread = np.vecdot(pulse, by_spread) / power
        self.timing = np.vecdot(by_centre, by_centre) + power * (1e-4 - self.with_centre**2)
        crossed = np.vecdot(by_centre, by_spread) - power * self.with_centre * self.with_spread
        self.coupling = crossed / self.timing
        shaping = np.vecdot(by_spread, by_spread) - power * self.with_spread**2
        self.shaping = np.maximum(shaping - crossed * self.coupling, 1e-9 * power)
        self.centre_pull = centre_match - self.size * power * self.with_centre
        self.spread_pull = spread_match - self.size * power * self.with_spread
        self.spread_pull -= self.coupling * self.centre_pull


class Descent:
    """Moves `trials` to their best fits."""

    def __init__(self, window: Window, hypotheses: Hypotheses, trials: Trials) -> None:
        self._window, self._hypotheses, self.trials = window, hypotheses, trials
        self._expected = hypotheses.log_flow[trials.sources]
        reach = FLOW_REACH * hypotheses.flow_sd
        self._lowest = np.maximum(self._expected - reach, -FLOW_LIMIT)
        self._highest = np.minimum(self._expected + reach, FLOW_LIMIT)
        np.clip(trials.log_flow, self._lowest, self._highest, out=trials.log_flow)
        self.energy = float(window.data @ window.data)
        count = len(trials.sources)
        self.cost = np.full(count, np.inf)
        self.log_volume, self.amplitude = np.zeros((2, count))
        # What the data alone would choose for ln(spread), how well they know it, and the χ² then.
        self.free_spread, self.spread_information, self.free_cost = np.zeros((3, count))
        active = np.arange(count)
        for _ in range(_MOST_STEPS):
            if not len(active := self._step(active)):
                break

    def fitted(self) -> Fitted:
        trials, evidence = self.trials, self.log_volume - self.cost / 2
        return Fitted(trials.sources, trials.centre, trials.log_flow, self.amplitude, evidence)

    def _linearise(self, active: Ints) -> tuple[_Equations, Floats]:
        window, hypotheses, trials = self._window, self._hypotheses, self.trials
        sources, centre, rate = trials.sources[active], trials.centre[active], hypotheses.rate
        earliest = (centre - hypotheses.lead[sources]).min() * rate
        first = int(np.searchsorted(window.bins.positions[:-1], earliest))
        bins = window.bins.since(first)
        from_centre, blur = bins.positions / rate - centre[:, None], bins.blur / rate**2
        log_flow, stretch = trials.log_flow[active], trials.stretch[active]
        curves, spread = hypotheses.family.pulses(sources, log_flow, from_centre, blur)
        # With the flow, humps widen at another pace than they part, which no stretching gives.
        if (odd := hypotheses.has_several_humps[sources] & (stretch != 0)).any():
            nudged, _ = hypotheses.family.pulses(
                sources[odd], log_flow[odd] + _NUDGE, from_centre[odd], blur
            )
            curves[2, odd] = (nudged[0] - curves[0, odd]) / (_NUDGE * stretch[odd, None])
        white = curves.reshape(3 * len(active), -1) @ window.whitener[first:]
        return _Equations(white.reshape(3, len(active), -1), window.data), spread

    def _step(self, active: Ints) -> Ints:
        """Take one step, and give the trials that need another."""
        trials, sd = self.trials, self._hypotheses.flow_sd
        fit, spread = self._linearise(active)
        log_flow, stretch = trials.log_flow[active], trials.stretch[active] * bool(sd)
        stiffness, stray = sd**-2 if sd else 1.0, log_flow - self._expected[active]
        curvature = (fit.size * stretch) ** 2 * fit.shaping + stiffness
        wanted = (fit.size * stretch * fit.spread_pull - stiffness * stray) / curvature
        moved = log_flow + wanted.clip(-KNOT, KNOT)
        trials.log_flow[active] = moved.clip(self._lowest[active], self._highest[active])
        flow_step = trials.log_flow[active] - log_flow
        shift = fit.centre_pull / (fit.size * fit.timing) - fit.coupling * stretch * flow_step
        shift = shift.clip(-_LONGEST_SHIFT, _LONGEST_SHIFT)
        trials.centre[active] += shift * spread
        overlap = fit.with_centre * shift + fit.with_spread * stretch * flow_step
        self.amplitude[active] = fit.size * (1 - overlap.clip(-0.5, 0.5))

        left, shift_gain = self.energy - fit.size * fit.match, fit.centre_pull**2 / fit.timing
        now = left + stiffness * stray**2
        gain = shift_gain + curvature * flow_step * (2 * wanted - flow_step)
        slack = 1e-3 * np.maximum(now - gain - 2 * self._window.freedom, 0)  # for a plain misfit
        unsure = np.minimum(np.abs(shift) + 2 * np.abs(flow_step) + 0.02, 0.3)
        done = gain * unsure < _TOLERANCE + slack
        stalled = np.abs(self.cost[active] - now) < 0.02 + slack
        self.cost[active] = np.where(fit.match > 0, now - gain * done, np.inf)
        self.log_volume[active] = 0.5 * np.log(fit.power * spread**2 / (fit.timing * curvature))
        self.free_spread[active] = np.log(spread) + fit.spread_pull / (fit.size * fit.shaping)
        self.spread_information[active] = fit.size**2 * fit.shaping
        self.free_cost[active] = left - shift_gain - fit.spread_pull**2 / fit.shaping
        hopeful = self.cost[active] - 2 * gain < self.cost.min() + _HOPELESS
        return np.asarray(active[hopeful & ~done & ~stalled])
