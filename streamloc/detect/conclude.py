"""Acting on a decision: its parts leave the ring, and become sightings and events."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from streamloc.classify.evidence import Part
from streamloc.classify.scene import CLEAR, LONGEST_SPIKE
from streamloc.detect.cleaning import MISSING, OUT_OF_RANGE
from streamloc.detect.episodes import Episode
from streamloc.detect.frame import Remains
from streamloc.detect.look import Decision
from streamloc.detect.measure import Measure, outlined_hump
from streamloc.detect.removal import (
    pulse_curve,
    pulse_reach,
    remove_artefact,
    set_aside,
    subtract_pulse,
)
from streamloc.detect.report import Claim, Reporter, readings
from streamloc.detect.ring import Ring
from streamloc.event import Event, Waveform
from streamloc.samples import Floats
from streamloc.sighting import Hump, Match, Sighting

_MVDR_FLOW_STEP = 0.01  # in ln(flow), between the banks that are built
_OFFSET_LIFETIME = 86_400.0  # s, after which a step that was not undone is the new baseline
_PAUSE_WIDTHS, _LONGEST_PAUSE = 12, 1800.0  # of the widest pulse, and in s: ends an episode


@dataclass(frozen=True)
class Conclusion:
    ring: Ring
    reporter: Reporter
    episode: Episode
    decision: Decision

    def carry_out(self) -> tuple[list[Event], list[Remains], int]:
        """The events that are ready, what pulses may have left, and the first changed sample."""
        ring, end = self.ring, self.decision.end
        parts = list(zip(self.decision.settled, self.decision.strengths, strict=True))
        pulses = [(part, z) for part, z in parts if part.kind == "release" and not part.shifts]
        changed = min((subtract_pulse(ring, part) for part, _ in pulses), default=end)
        events = []
        for part, strength in parts:
            if part.kind != "release" or part.shifts:
                level = self._reading_before(part)
                first, shift = remove_artefact(ring, part, end)
                changed = min(changed, first)
                events += self._artefact(part, strength, shift, level)
        peaks: list[int] = []
        for part, strength in pulses:
            peaks.append(round(part.outline.peak))
            events += self._release(part, strength, peaks.count(peaks[-1]) - 1)
            if part.misfit:
                self.episode.add_pulse(part.outline)
        noise = self.decision.threshold.noise.sd
        return events, [set_aside(ring, part, z, noise, end) for part, z in pulses], changed

    @property
    def _measure(self) -> Measure:
        return Measure(self.ring, self.reporter.design.rate, self.decision)

    def _artefact(self, part: Part, strength: float, shift: float, level: float) -> list[Event]:
        design, episode, outline = self.reporter.design, self.episode, part.outline
        marks = self.ring.read("mark", *self._within(outline.left, outline.right))
        is_brief = np.count_nonzero(marks != MISSING) <= LONGEST_SPIKE
        if part.kind == "burst" and is_brief and abs(shift) < abs(outline.height) / 2:
            return []  # a spike
        pause = min(_PAUSE_WIDTHS * design.prior.widest, _LONGEST_PAUSE * design.rate)
        is_new = episode.is_new(part, shift, max(pause, 32))
        has_lasted = part.kind == "release" and part.over <= self.decision.end + 1
        is_release = has_lasted and not episode.undoes(part, shift)
        episode.add(part, shift, level, _OFFSET_LIFETIME * design.rate)
        if is_release:
            return self._release(part, strength, 0)
        return self._unexplained(part, strength) if is_new else []

    def _unexplained(self, part: Part, strength: float) -> list[Event]:
        moment = self._measure.moment(part)
        self.reporter.reports.claims.append(Claim(moment, moment))
        hump = outlined_hump(self.ring, self.reporter.design.rate, part.outline, moment, strength)
        sighting = self._sighting("unexplained", hump)
        return self.reporter.unexplained(sighting, self._waveform(part, None))

    def _release(self, part: Part, strength: float, twin: int) -> list[Event]:
        if part in self.decision.doubted:
            is_new = self.episode.is_new(part, shift=0.0, pause=0.0)
            return self._unexplained(part, strength) if is_new else []
        if self._is_clipped(part):
            return self._unexplained(part, strength)
        hump, matches = self._measure.release(part, strength)
        if self.decision.scene.sources is not None and not matches:
            return self._unexplained(part, strength)
        least = min(self.decision.threshold.z, strength)
        if strength < CLEAR and strength**2 - self._too_narrow(hump) < least**2:
            return []  # noise, since the present flow makes every source's pulse much wider
        sighting = replace(
            self._sighting("release", hump, matches),
            event=f"-{twin}" if twin else "",
            ongoing=part.shifts,
        )
        claim = Claim(pulse_reach(part)[0], part.over, part.outline)
        self.reporter.reports.claims.append(claim)
        first, last = self._shown(part)
        left = self.ring.residual(first, last)
        good = self.ring.good(first, last)
        left = left - _line(left, good if good.sum() > 1 else good | True)
        waveform = self._waveform(part, left)
        if self.reporter.settings.method == "mvdr":
            return self.reporter.by_rule(sighting, waveform, *self._by_mvdr(part))
        self.reporter.gather(sighting, waveform, part.outline.peak)
        return []

    def _too_narrow(self, hump: Hump) -> float:
        return self.reporter.design.locator.too_narrow(hump, self.decision.flow.record)

    def _sighting(
        self, kind: Literal["release", "unexplained"], hump: Hump, matches: tuple[Match, ...] = ()
    ) -> Sighting:
        sensor, flow = self.reporter.design.channel.sensor.id, self.decision.flow.record
        return Sighting(
            event="", sensor=sensor, kind=kind, humps=(hump,), matches=matches, flow=flow
        )

    def _is_clipped(self, part: Part) -> bool:
        """Whether the probe sat at its limit while the pulse's curve goes on above that."""
        outline = part.outline
        first, last = self._within(outline.left - outline.span, outline.right + outline.span)
        readings = self.reporter.settings.sign * self.ring.read("value", first, last)
        marks = self.ring.read("mark", first, last)
        top = np.nanmax(readings[marks != OUT_OF_RANGE], initial=-np.inf)
        pinned = np.flatnonzero(readings >= top)
        if len(pinned) <= LONGEST_SPIKE + 1 or part.shifts:
            return False
        curve = pulse_curve(part, first + np.arange(last - first, dtype=float))
        flanks = curve[np.flatnonzero(readings < top)].max(initial=0)
        # Coarse readings make a flat top too.
        chance = self.decision.scene.frame.sd.max() + self.decision.threshold.noise.quantum
        rises_beyond = curve[pinned].max() > flanks + chance
        # Error codes come out of the blue; a limit is reached from just below it.
        settings = self.reporter.settings
        limit = settings.valid_max if settings.sign > 0 else settings.valid_min
        reached = limit is None or settings.sign * limit - top < part.outline.height / 4
        return bool(rises_beyond and (reached or OUT_OF_RANGE not in marks))

    def _by_mvdr(self, part: Part) -> tuple[int, float, float]:
        """The paper's rule, on the stream less its baseline and any other pulses."""
        design, ring = self.reporter.design, self.ring
        log_flow = float(self.decision.flow.steady.log_flow.mean())
        bank = design.mvdr_bank(math.exp(round(log_flow / _MVDR_FLOW_STEP) * _MVDR_FLOW_STEP))
        first, last = self._within(self.decision.scene.frame.edges[0], self.decision.end)
        positions = np.arange(first, last) + ring.read("offset", first, last).astype(float)
        left = ring.residual(first, last)
        trace = left - _line(left, ring.good(first, last)) + pulse_curve(part, positions)
        start = self._shown(part)[0]
        decision = bank.decide(bank.low_pass(trace)[start - first :])
        peak = part.outline.peak
        released = ring.clock(peak, design.rate) + (start + decision.release - peak) / design.rate
        return decision.source, released, decision.amount

    def _reading_before(self, part: Part) -> float:
        first, last = self._within(part.outline.left - 16, part.outline.left)
        return float(np.mean(self.ring.residual(first, last))) + self.ring.shift

    def _within(self, left: float, right: float) -> tuple[int, int]:
        first = min(max(math.ceil(left), self.ring.oldest), self.decision.end - 1)
        return first, min(max(math.ceil(right), first + 1), self.decision.end)

    def _shown(self, part: Part) -> tuple[int, int]:
        frame = self.decision.scene.frame
        start = max(min(frame.start, part.outline.left - 2 * part.outline.span), frame.edges[0])
        return self._within(start, self.decision.end)

    def _waveform(self, part: Part, unfitted: Floats | None) -> Waveform:
        ring, (first, last) = self.ring, self._shown(part)
        shown, waveform = readings(ring, first, last)
        if unfitted is None:
            return waveform
        # The fit as the probe would read it: steps that were taken out are put back.
        good = ring.good(first, last)[shown]
        fit = waveform.values - self.reporter.settings.sign * unfitted[shown]
        return replace(
            waveform, fit=np.interp(shown, shown[good], fit[good]) if good.any() else fit
        )


def _line(values: Floats, good: np.ndarray) -> Floats:
    """The least-squares line through the good values."""
    x = np.arange(len(values)) - np.flatnonzero(good).mean()
    mean = values[good].mean()
    return np.asarray(mean + x * ((values[good] - mean) @ x[good]) / max(x[good] @ x[good], 1))
