"""One look at an alarm: outline its hump, wait until that is over, frame it and classify it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamloc.classify.evidence import Explanation, Part
from streamloc.classify.scene import CLEAR, SETTLING, Outline
from streamloc.classify.search import Scene, classify, plain_release
from streamloc.detect.bank import BASELINE_WIDTHS
from streamloc.detect.design import STEADY_WIDTHS, Design
from streamloc.detect.episodes import Episode
from streamloc.detect.flow import Flow, flow_at
from streamloc.detect.frame import Cut, Remains, frame
from streamloc.detect.noise import Noise, scatter
from streamloc.detect.noise_tracker import NoiseTracker, usable
from streamloc.detect.outline import between_jumps, trace, unseen_share
from streamloc.detect.patience import Patience, Wait
from streamloc.detect.ring import Ring
from streamloc.detect.settings import DetectorSettings
from streamloc.detect.threshold import Threshold
from streamloc.detect.trigger import Alarm
from streamloc.locate.posterior import Posterior
from streamloc.locate.window import Bins

_EVEN_WIDTHS = 6.0  # of even bins before a peak
_EARLIER_WIDTHS = 40.0  # at most, for a source whose pulse has several humps
_PLAIN_BINS, _FINE_BINS = 3.0, 5.0  # to a width, at least
_FAINT = 2.5  # z of an outline that is not worth a fit
_DWARFS = 6.0

Classifier = Callable[[Scene], Explanation | None]


@dataclass(frozen=True)
class Fit:
    scene: Scene
    threshold: Threshold
    explanation: Explanation


@dataclass(frozen=True)
class Decision(Fit):
    settled: tuple[Part, ...]  # the parts that are over, and stand clear of the noise
    strengths: tuple[float, ...]  # their z
    doubted: tuple[Part, ...]  # pulses among them that are clear, but too weak to be a release here
    end: int  # of the samples that belong to them
    flow: Flow


@dataclass(frozen=True)
class Look:
    design: Design
    settings: DetectorSettings
    ring: Ring
    tracker: NoiseTracker
    remains: Sequence[Remains]
    episode: Episode
    last: float  # the end of the stream, once that is known

    def focus(self, alarm: Alarm) -> Outline | None:
        seed = Outline.around(alarm.peak, alarm.width, alarm.height)
        end = int(min(alarm.due, self.last))
        if end <= self.ring.oldest + 1:
            return None
        sloped = self.tracker.noise.known and self.tracker.noise.sloped
        focus = trace(self.ring, seed, end, sloped)
        if focus is None and sloped and alarm.looks and alarm.score > CLEAR:
            # A clear hump was there at the last look, so the lead's slope did not go on under it.
            return trace(self.ring, seed, end, sloped=False)
        return focus

    def __call__(self, alarm: Alarm, focus: Outline) -> Wait | Decision | None:
        """None where there is nothing to fit."""
        now = int(min(alarm.due, self.last))
        patience = Patience(self.design, self.ring, alarm, focus, now)
        may_wait = now < self.last and not patience.is_spent
        if may_wait and (wait := patience.for_outline(self.tracker.noise.sd)):
            return wait

        sd = self._local_noise(focus, now)
        least = _FAINT if focus.height > 0 else CLEAR / 2
        if abs(focus.height) * focus.span**0.5 < least * sd:
            return None
        reach = int(max(focus.peak - STEADY_WIDTHS * focus.width - SETTLING, self.ring.oldest))
        first, end = between_jumps(self.ring, focus, reach, now, sd)
        flow = flow_at(self.design, self.settings, self.ring, min(focus.peak, end - 1))
        fit = self._fit(alarm, focus, patience.stays, (first, end), flow)
        if fit is None:
            return None

        parts = fit.explanation.parts
        own = [part for part in parts if _is_about(part, focus, fit.scene.frame.bins)]
        going_on = [part for part in parts if part.over > end + 0.5]
        later = [part.outline for part in going_on if part not in own]
        until = min([end, *(each.left - each.span / 2 for each in later)])
        if may_wait and end == now and any(part.over > until + 0.5 for part in own):
            return patience.for_fit(max(part.over for part in going_on))
        # Other artefacts raise their own alarms, and are then seen whole.
        if end < now or end < self.ring.start + 2 * SETTLING:
            own = [part for part in own if part.kind == "release" or part not in going_on]
        others = [part for part in parts if part.kind == "release" and part.over <= until]
        if flow.sources:  # a mere form may be the first hump of a source's pulse
            others = [part for part in others if isinstance(part.pulse, Posterior)]

        settled, doubted = self._passed(fit, [*own, *others])
        until = min(max([until, *(part.outline.right + 2 for part in settled)]), end)
        found = tuple(settled), tuple(settled.values()), doubted
        return Decision(fit.scene, fit.threshold, fit.explanation, *found, int(until), flow)

    def _passed(
        self, fit: Fit, parts: Sequence[Part]
    ) -> tuple[dict[Part, float], tuple[Part, ...]]:
        """Those that stand clear of the noise, in order of time and with their z; the doubted."""
        has_shifted = any(part.shifts for part in fit.explanation.parts)
        unsettled = has_shifted or self.episode.is_unsettled(fit.scene.focus)
        seen = [p for p in parts if p.kind != "release" or not self.episode.hides(p.outline)]
        in_order = sorted(seen, key=lambda part: part.outline.peak)
        settled, doubted = {}, []
        for part in dict.fromkeys(in_order):  # the focus's own part may be listed twice
            strength = fit.explanation.strength(part)
            if fit.threshold.is_passed(part, strength, unsettled):
                settled[part] = strength
            elif fit.threshold.is_clear_pulse(part, strength):
                settled[part] = strength
                doubted.append(part)
        return settled, tuple(doubted)

    def _local_noise(self, focus: Outline, end: int) -> float:
        """The sd of one sample, which a burst may have raised only just now."""
        last = min(end, round(focus.peak) + SETTLING + 2)
        around = self.ring.residual(max(last - 2 * SETTLING - 4, self.ring.oldest), last)
        usual = self.settings.noise or self.tracker.noise.sd
        local = scatter(around, 2 * SETTLING).max(initial=0)
        return float(local if local > 3 * usual else usual)

    def _fit(
        self, alarm: Alarm, focus: Outline, stays: bool, stretch: tuple[int, int], flow: Flow
    ) -> Fit | None:
        ring, width, (oldest, end) = self.ring, focus.width, stretch
        onset = int(focus.onset(ring.oldest, 1))
        noise = self.tracker.before(ring, onset, end, width)
        if not noise.known:
            return None
        # The filter's own pulse may have begun with an earlier hump.
        earliest = max(alarm.onset, focus.peak - _EARLIER_WIDTHS * width)
        start = min(focus.peak - _EVEN_WIDTHS * width - 2, earliest)
        scale = 2.0 ** math.floor(math.log2(width))  # so that the lead hardly depends on the noise
        width_error = 0.05 + 1.5 / abs(alarm.score) + 0.15 / width  # shape, noise and sampling
        width_error += unseen_share(ring, focus)

        def lead(widths: float) -> int:
            return max(oldest, int(min(start, focus.peak - widths * scale - SETTLING)))

        def fit(first: int, bins: float, noise: Noise, classifier: Classifier) -> Fit | None:
            threshold = Threshold(self.design, self.settings, noise)
            cut = Cut(first, start, end, width / bins, usable(ring, first, end, noise))
            framed = frame(ring, cut, threshold.noise, self.remains, self._known_baseline)
            if framed is None:
                return None
            odds, prior = threshold.odds(focus), self.design.prior
            scene = Scene(framed, focus, stays, width_error, odds, prior, flow.sources)
            explanation = classifier(scene)
            return None if explanation is None else Fit(scene, threshold, explanation)

        first = lead(BASELINE_WIDTHS)
        if flow.sources and focus.height > 0 and not stays:
            if abs(alarm.score) < CLEAR:  # so weak a pulse may be noise that has grown
                noise = noise.at_least(self.tracker.measure(ring, lead(STEADY_WIDTHS), end))
            earlier = first if noise.background.sloped else lead(STEADY_WIDTHS)
            if plain := fit(earlier, _PLAIN_BINS, noise, plain_release):
                return plain
        noise = noise.at_least(self.tracker.measure(ring, first, end))
        return fit(first, _FINE_BINS if flow.sources else _PLAIN_BINS, noise, classify)

    @property
    def _known_baseline(self) -> float | None:
        baseline = self.settings.baseline
        return None if baseline is None else self.settings.sign * baseline - self.ring.shift


def _is_about(part: Part, focus: Outline, bins: Bins) -> bool:
    """Whether the part explains the focus. What dwarfs the focus has alarms of its own."""
    margin = focus.span / 8 + 1
    left, right = focus.left - margin, focus.right + margin
    if part.kind == "release":  # which may have several humps
        under = (bins.positions > left) & (bins.positions < right)
        return bool(part.curve[under].max(initial=0) > part.outline.height / _DWARFS)
    is_alike = abs(part.outline.height) < _DWARFS * abs(focus.height)
    return is_alike and any(first < right and last > left for first, last in part.spans)
