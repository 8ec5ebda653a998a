"""Classification: the explanation of a frame that has the most evidence."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from streamloc.classify.artefacts import Artefacts
from streamloc.classify.evidence import Explanation, Model, Part, only_noise
from streamloc.classify.overlap import MOST_PULSES, exact_mixtures, stand_in, together
from streamloc.classify.prior import ReleasePrior
from streamloc.classify.pulses import FORM_ERROR, FormPulse, SourcePulse
from streamloc.classify.scene import (
    LONGEST_SPIKE,
    UNMISTAKABLE,
    WAKE_SPANS,
    Frame,
    Odds,
    Outline,
    summits,
)
from streamloc.locate.posterior import Hypotheses
from streamloc.locate.window import Window

_FAINT = 0.8  # of the threshold
_MOST_PARTS = 5
_PLAIN_MISFIT = 3 * FORM_ERROR  # so little cannot be hiding a cause of its own


@dataclass(frozen=True)
class Scene:
    frame: Frame
    focus: Outline  # the hump that raised the alarm
    stays: bool  # it has not come back to its level
    width_error: float  # sd of ln(its width)
    odds: Odds
    prior: ReleasePrior
    sources: Hypotheses | None  # on an ideal network

    @cached_property
    def artefacts(self) -> Artefacts:
        return Artefacts(self.frame, self.focus, self.odds)

    @cached_property
    def nothing(self) -> Explanation:
        return Explanation.of(self.frame.window)

    def is_faint(self) -> bool:
        """Whether no bump near the focus, nor a block, comes near the threshold."""
        window, focus = self.frame.window, self.focus
        bumps = window.bins.bumps(np.full(3, focus.peak), focus.width * np.array([0.5, 1, 2]))
        block = np.abs(window.bins.positions - focus.peak) < focus.span / 2
        white = np.vstack([bumps, block]) @ window.whitener
        scores = np.abs(white @ window.data) / (np.linalg.norm(white, axis=1) + 1e-300)
        return bool(scores.max() < _FAINT * self.odds.threshold)

    def source_pulse(self, seed: Outline, exact: bool = False) -> SourcePulse:
        assert self.sources is not None
        error = self.width_error if seed is self.focus else 2 * self.width_error
        return SourcePulse(self.sources, seed, error, self.odds.cause, exact)

    def form_pulse(self, seed: Outline) -> FormPulse:
        is_focus = seed is self.focus
        return FormPulse(
            self.prior, seed, self.odds.cause, self.stays and is_focus, coarse=not is_focus
        )

    def summits(self, others: Sequence[Part] = ()) -> list[Outline]:
        """Those that these parts leave, and that lie under none of their pulses."""
        values = self.frame.bins.values - sum(part.curve for part in others)
        level = np.quantile(values, 0.25, method="lower")
        pulses = [part.outline for part in others if part.pulse is not None and not part.shifts]
        return [
            summit
            for summit in summits(self.frame.bins, values - level, self.frame.sd)
            if all(abs(summit.peak - pulse.peak) > summit.span + pulse.span for pulse in pulses)
        ]

    def further_pulse(self, window: Window, others: Sequence[Part]) -> Part | None:
        found = self.summits(others)
        return self.form_pulse(found[0])(window) if found else None


def plain_release(scene: Scene) -> Explanation | None:
    """On an ideal network: one source's pulse, or nothing, if that leaves only noise."""
    tried = _singles(scene, scene.source_pulse(scene.focus))
    if scene.focus.span <= 2 * LONGEST_SPIKE or not _is_strong(tried[-1]):
        tried += _singles(scene, scene.artefacts.step, scene.artefacts.plateau)
    best = _best(tried)
    exact = all(part.kind == "release" and not part.misfit for part in best.parts)
    return best if exact and only_noise(best.left) else None


def classify(scene: Scene) -> Explanation:
    """Single causes first. Unless one leaves only noise, the best are given further parts."""
    if only_noise(scene.frame.window) and scene.is_faint():
        return scene.nothing
    artefacts = scene.artefacts
    abrupt = artefacts.step, artefacts.plateau, artefacts.handling
    shapeless = artefacts.burst, artefacts.oscillation, artefacts.drift
    has_sources = scene.sources is not None and scene.focus.height > 0 and not scene.stays
    tried = _singles(scene, scene.form_pulse(scene.focus), *abrupt)
    if scene.focus.height < 0:  # a filter dips just ahead of a pulse
        tried += _singles(scene, scene.further_pulse)
    if has_sources:
        tried += _singles(scene, scene.source_pulse(scene.focus))
    peaks = scene.summits()[: MOST_PULSES * (scene.focus.height > 0)]
    if len(peaks) > 1:
        several = _found([together(scene.frame.window, peaks, scene.form_pulse)])
        tried += filter(_is_possible, several)
    best = _best(tried)
    is_pulse = any(part.pulse is not None for part in best.parts)
    # Only noise that is well known can show that pulses are exact.
    is_known = scene.odds.white_is_known and not scene.frame.is_rough
    if has_sources and is_known and (is_pulse or len(peaks) > 1):
        tried += _exact_mixtures(scene, peaks)
    best = _best(tried)
    if _is_plain(best) and (not best.parts or _is_strong(best)):
        return best

    tried += _singles(scene, *shapeless)
    if scene.focus.height > 0 and not scene.stays and not any(map(_has_release, tried)):
        tried += _found([_on_drift(scene)])
    for size in range(1, _MOST_PARTS):
        best = _best(tried)
        if _is_plain(best) and len(best.parts) <= size:
            break
        further: tuple[Model, ...] = scene.further_pulse, *abrupt, *shapeless
        if any(part.kind == "drift" for part in best.parts) and only_noise(best.left):
            further = (artefacts.drift,) if size == 1 else ()  # it may yet be something on drift
        # A shapeless part can swallow what two plain ones explain better, so others go on too.
        sized = [each for each in tried if len(each.parts) == size]
        groups = sized, filter(_has_shape, sized), filter(_has_release, sized)
        leaders = dict.fromkeys(_best(group, best) for group in groups)
        tried += _found(_grown(each, further) for each in leaders if each in sized)
    return _pruned(_best(tried))


def _grown(leader: Explanation, models: Sequence[Model]) -> Explanation | None:
    """With the one further part that helps most, if any does."""
    wider = _best(filter(_is_possible, _found(leader.plus(model) for model in models)), leader)
    # The others' misfit still covers much of what the new part explains.
    if wider is leader or wider.evidence < leader.evidence - wider.parts[-1].cost / 2:
        return None
    refitted = _best(filter(_is_possible, [wider.refitted(), wider]), leader)
    return refitted if refitted.evidence > leader.evidence else None


def _on_drift(scene: Scene) -> Explanation | None:
    """A pulse that would not fit alone, since its misfit had to explain a lesser drift too."""
    window, focus = scene.frame.window, scene.focus
    rough = Explanation.of(window, [stand_in(window, focus, scene.form_pulse(focus))])
    both = rough.plus(scene.artefacts.drift)
    found = both and both.refitted()
    if found is None or not _has_release(found):
        return None
    left = window.bins.values - sum(part.curve for part in found.parts)
    drifted = np.ptp(left[window.bins.positions >= scene.frame.start])
    return found if drifted < focus.height / 2 else None


def _exact_mixtures(scene: Scene, peaks: Sequence[Outline]) -> list[Explanation]:
    def exact(seed: Outline) -> Model:
        return scene.source_pulse(seed, exact=True)

    at_summits = together(scene.frame.window, peaks, exact) if len(peaks) > 1 else None
    if at_summits and only_noise(at_summits.left):
        return [at_summits]
    first = scene.nothing.plus(exact(scene.focus))
    widths = scene.prior.narrowest, scene.prior.widest
    return list(exact_mixtures(first, scene.frame.start, widths, exact)) if first else []


def _pruned(explanation: Explanation) -> Explanation:
    """Without the parts that later ones have made needless."""
    if len(explanation.parts) < 2:
        return explanation
    best = _best([explanation, *map(explanation.without, explanation.parts)])
    return best if best is explanation else _pruned(best)


def _singles(scene: Scene, *models: Model) -> list[Explanation]:
    return [scene.nothing, *_found(scene.nothing.plus(model) for model in models)]


def _found(explanations: Iterable[Explanation | None]) -> list[Explanation]:
    return [each for each in explanations if each is not None]


def _best(explanations: Iterable[Explanation], otherwise: Explanation | None = None) -> Explanation:
    best = max(explanations, key=lambda each: each.evidence, default=otherwise)
    assert best is not None
    return best


def _is_possible(explanation: Explanation) -> bool:
    """Under a pulse, what is small is misfit. And what a probe reads while it is moved, or in a
    long burst, is not the water.
    """
    for release, other in permutations(explanation.parts, 2):
        pulse, size = release.outline, abs(other.outline.height)
        if release.kind != "release":
            continue
        if other.kind == "release":
            in_wake = pulse.left < other.outline.peak < pulse.right + WAKE_SPANS * pulse.span
            if in_wake and size < 3 * release.misfit * pulse.height:
                return False
            continue
        is_small = size < pulse.height / 3
        margin = pulse.span if is_small else pulse.span / 4 + 2
        for first, last in other.spans:
            shared = min(last, pulse.right + margin) - max(first, pulse.left - margin)
            if shared >= 0 and (is_small or other.shifts or shared + 1 > pulse.span / 2):
                return False
    return True


def _is_strong(explanation: Explanation) -> bool:
    """Whether it is one release, which neither drift nor a step could be."""
    parts = explanation.parts
    return (
        len(parts) == 1
        and _has_release(explanation)
        and explanation.strength(parts[0]) > UNMISTAKABLE
    )


def _is_plain(explanation: Explanation) -> bool:
    fits = all(part.misfit <= _PLAIN_MISFIT for part in explanation.parts)
    return fits and _has_shape(explanation) and only_noise(explanation.left)


def _has_shape(explanation: Explanation) -> bool:
    return all(part.curve.any() for part in explanation.parts)


def _has_release(explanation: Explanation) -> bool:
    return any(part.kind == "release" for part in explanation.parts)
