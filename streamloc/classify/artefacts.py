"""The explanations that are no pulse: steps, a probe that was moved, bursts, oscillation, drift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamloc.classify.evidence import Kind, Model, Part, likeliest
from streamloc.classify.scene import CLEAR, LONGEST_SPIKE, SETTLING, Frame, Odds, Outline
from streamloc.locate.window import Window
from streamloc.samples import Floats

_LEAST_EDGE_COST = 2.0  # what a pulse at the threshold pays for its place and width
_FREE_COST = 3.0  # of a part with no fixed shape
_CALM_BINS = 5  # in a row, that end a disturbance
_LOW_STEP_WAIT = 6  # times as long
_DISTURBED = 4.0  # sd
_SIZES = np.geomspace(0.03, 3, 9)  # of the largest departure
_PERIODS = np.geomspace(1.3, 4.5, 12)  # in spans of the hump that raised the alarm
_FEWEST_CYCLES = 1.4
_DWARFS = 4.0
_ASSURANCE = 2.0, 12.0  # the cost of drift that is e times as great as was known
_MOST_KNOTS = 48
_DRIFT_SIZES = np.geomspace(0.5, 1e4, 25)  # times the known noise at the hump's width


@dataclass(frozen=True)
class Artefacts:
    """Each public method is a model."""

    frame: Frame
    focus: Outline
    odds: Odds

    def step(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        steps = _steps(window)
        power, match = (steps**2).sum(axis=1), steps @ window.data
        gains = match**2 / (power + 1e-9 * power.max() + 1e-300)
        edge = int(gains.argmax())
        if not edge:
            return None
        return self._levels(self.step, [edge], [match[edge] / power[edge]], gains[edge])

    def plateau(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        """The reading leaves its level and comes back: a spike, or a probe that was lifted."""
        steps = _steps(window)
        gram, match = steps @ steps.T, steps @ window.data
        power = gram.diagonal()[:, None] + gram.diagonal() - 2 * gram + 1e-9 * gram.max() + 1e-300
        match = match[:, None] - match
        first, last = sorted(divmod(int((match**2 / power).argmax()), len(gram)))
        size = match[first, last] / power[first, last]
        if first == last:
            return None
        return self._levels(self.plateau, [first, last], [size, -size], size * match[first, last])

    def handling(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        """The probe enters or leaves the water: two steps, to a level that is new."""
        steps = _steps(window)
        gram, match = steps @ steps.T, steps @ window.data
        power = gram.diagonal() * (1 + 1e-9) + 1e-9 * gram.max() + 1e-300
        sizes = (match[:, None] * power - gram * match) / (
            np.outer(power, power) - gram**2 + 1e-300
        )
        gains = sizes * match[:, None] + sizes.T * match
        first, last = sorted(divmod(int(gains.argmax()), len(gram)))
        if first == last or not first:
            return None
        pair = [sizes[first, last], sizes[last, first]]
        return self._levels(self.handling, [first, last], pair, gains[first, last])

    def burst(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        """Bad samples, each unrelated to the next."""
        if (found := self._disturbed(others)) is None:
            return None
        inside, size, shift = found
        if np.median(self.frame.bins.counts[inside > 0]) > SETTLING:
            return None  # so many samples, were they unrelated, would have averaged out
        return self._free(
            "burst", self.burst, window, inside, np.diag(inside)[inside > 0], size, shift
        )

    def oscillation(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        if (found := self._disturbed(others)) is None:
            return None
        inside, size, _ = found
        bins, spread = window.bins, window.bins.positions[inside > 0]
        periods = _PERIODS * self.focus.span
        periods = periods[_FEWEST_CYCLES * periods < np.ptp(spread)]
        if not len(periods):
            return None
        waves = inside * np.exp(2j * np.pi * bins.positions / periods[:, None])
        white = waves @ window.whitener
        best = int(np.argmax(np.abs(white @ window.data) / np.linalg.norm(white, axis=1)))
        period = max(periods[best], np.ptp(spread) / 12)  # its size and phase may change slowly
        wave = waves[best] * bins.bumps(np.arange(spread[0], spread[-1] + period, period), period)
        rows = np.vstack([wave.real, wave.imag, 0.05 * np.diag(inside)[inside > 0]])
        return self._free("oscillation", self.oscillation, window, inside, rows, size, 0.0)

    def drift(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        """The background wanders more than was known, all through the window."""
        if any(part.kind == "drift" for part in others) or (not others and self._stands_alone):
            return None
        bins, width = window.bins, self.focus.width
        knots = bins.positions[:: len(bins.positions) // _MOST_KNOTS + 1]
        shares = np.diff(knots, append=bins.positions[-1] + 1)[:, None] / width
        since = np.maximum(bins.positions - knots[:, None], 0) / width
        spacing = max(width, np.ptp(bins.positions) / _MOST_KNOTS)
        bumps = bins.bumps(np.arange(bins.positions[0], bins.positions[-1] + 1, spacing), spacing)
        # As under Student's t, but real backgrounds change, so no history makes it certain.
        assurance = np.clip(self.odds.freedom, *_ASSURANCE)
        costs = _LEAST_EDGE_COST + assurance * np.log1p(_DRIFT_SIZES)
        best = (-math.inf, bumps, 0.0)
        for rows in np.minimum(since / shares, 1) * shares**0.5, since * shares**0.5, bumps:
            gains = window.gains(self.odds.roughness * rows, _DRIFT_SIZES) - costs
            if gains.max() > best[0]:
                size = gains.argmax()
                best = gains[size], self.odds.roughness * _DRIFT_SIZES[size] * rows, costs[size]
        nothing = np.zeros(len(bins.positions))
        return Part("drift", self.focus, nothing, best[1], best[2], -math.inf, model=self.drift)

    @property
    def _stands_alone(self) -> bool:
        """Whether the focus came and went, and dwarfs all that the signal did before it."""
        bins, focus = self.frame.bins, self.focus
        lead = bins.values[bins.positions < focus.onset(bins.positions[0], 2)]
        moved = np.ptp(lead) if len(lead) else 0.0
        is_over = focus.right < bins.positions[-1] - focus.span / 4
        return bool(is_over and abs(focus.height) > _DWARFS * max(moved, self.odds.roughness))

    def _levels(self, model: Model, edges: list[int], sizes: list[float], gain: float) -> Part:
        """Steps of these sizes, each just ahead of one of these bins."""
        bins, bounds = self.frame.bins, self.frame.edges
        steps = np.array(sizes)[:, None] * (np.arange(len(bins.positions)) >= np.c_[edges])
        returns = abs(sum(sizes)) < 1e-9 * abs(sizes[0])
        rows = steps.sum(axis=0, keepdims=True) if returns else steps
        first, last = edges[0], edges[-1]
        if len(edges) == 1:  # a step with next to nothing on one side is a spike at that end
            first, last = (0, first) if bins.counts[:first].sum() <= LONGEST_SPIKE else (first, -1)
        outline = Outline(bounds[first], bounds[last], sizes[0])
        edge_cost = max(_LEAST_EDGE_COST, math.log(min(self.focus.span, gain / 4) + 1e-9))
        brief = last >= 0 and bins.counts[first:last].sum() <= LONGEST_SPIKE
        # Each further sample of a spike makes it rarer, and a plateau is rarer than a step.
        spike_cost = _LEAST_EDGE_COST * (bins.counts[first:last].sum() + 0.5)
        cost = self.odds.cause + (
            spike_cost if brief else len(edges) * edge_cost + _FREE_COST * (len(edges) - 1)
        )
        # An edge between wide bins lies somewhere in them.
        spans = [(bins.positions[max(e - 1, 0)] + 0.5, bins.positions[e] - 0.5) for e in edges]
        if brief or (len(edges) > 1 and outline.span < 2 * SETTLING):
            spans = [(min(outline.left, spans[0][0]), max(outline.right, spans[-1][1]))]
        shifts = not (returns and len(spans) == 1) and not (brief and not first)
        kind: Kind = "burst" if brief else "step"
        # Low steps may be the stairs of a pulse's flank, until the level has held for as long.
        is_plain = np.abs(sizes).min() > CLEAR * np.median(self.frame.sd * bins.counts**0.5)
        over = spans[-1][1] + SETTLING * (1 if is_plain or brief else _LOW_STEP_WAIT)
        curve = steps.sum(axis=0)
        return Part(kind, outline, curve, rows, cost, over, tuple(spans), shifts, model=model)

    def _disturbed(self, others: Sequence[Part]) -> tuple[Floats, float, float] | None:
        """The run of restless bins around the largest jump, its size, and the change of level."""
        values = self.frame.bins.values - sum(part.curve for part in others)
        jumps, sd = np.abs(np.diff(values)), self.frame.sd
        least = np.maximum(_DISTURBED * np.hypot(sd[1:], sd[:-1]), jumps.max() / 20)
        restless = np.flatnonzero(jumps > least)
        runs = np.split(restless, np.flatnonzero(np.diff(restless) > _CALM_BINS) + 1)
        run = max(runs, key=lambda each: jumps[each].sum())
        if len(run) < 2:
            return None
        before, after = run[0], run[-1] + 1
        is_over = after + _CALM_BINS < len(values)
        inside = np.zeros(len(values))
        inside[before + 1 : after if is_over else None] = 1
        shift = float(
            values[after:][:_CALM_BINS].mean() - values[: before + 1][-_CALM_BINS:].mean()
        )
        shifts = is_over and abs(shift) > least[run[-1]]
        return inside, float(np.abs(values - values[before])[inside > 0].max()), shift * shifts

    def _free(
        self,
        kind: Kind,
        model: Model,
        window: Window,
        inside: Floats,
        rows: Floats,
        size: float,
        shift: float,
    ) -> Part:
        first, last = np.flatnonzero(inside)[[0, -1]]
        outline = Outline(self.frame.edges[first], self.frame.edges[last + 1], size)
        after = shift * (np.arange(len(inside)) > last)[None]
        share, _ = likeliest(window.loosened(after), size * rows, _SIZES, 0 * _SIZES)
        rows = np.vstack([share * size * rows, after])
        cost = self.odds.cause + _FREE_COST + 2 * _LEAST_EDGE_COST
        over = outline.right + max(SETTLING, min(self.focus.span, outline.span))
        spans = ((outline.left, outline.right),)
        return Part(kind, outline, 0 * inside, rows, cost, over, spans, bool(shift), model=model)


def _steps(window: Window) -> Floats:
    """Row i is a whitened step of 1 just ahead of bin i."""
    return np.cumsum(window.whitener[::-1], axis=0)[::-1]
