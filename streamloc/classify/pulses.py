"""The explanations that are pulses: a source's own, one of a free form, and a lasting rise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamloc.classify.evidence import Part
from streamloc.classify.fit import FormFits, fit_forms
from streamloc.classify.forms import ENDLESS, JOURNEY_COUNT, all_forms
from streamloc.classify.misfit import USUAL, Misfit, fit_misfit, outweighs, usual_misfit
from streamloc.classify.prior import LONGEST_RELEASE, ReleasePrior
from streamloc.classify.scene import LONGEST_SPIKE, Outline
from streamloc.locate.likelihood import fit_sources
from streamloc.locate.posterior import Hypotheses, Posterior
from streamloc.locate.window import Bins, Window
from streamloc.samples import Floats

FORM_ERROR = 0.01  # of the height: how near the nearest form comes to a clean pulse
SEEN_WIDTHS = 3.2  # after its peak, when a pulse is over
_MISFIT_COST = 4.0  # on an ideal network, so that noise passes for misfit once in 500 pulses
_FOREIGN_COST = 8.0  # of a hump that no source makes, over a release
_GRADUAL_COST = 4.0  # of a change of level that takes time, over an abrupt one
_LOOSE = np.array([1.0, 1.0, 0.3])[:, None]  # sd of the height, place and ln(width)
_REFIT = 2 * FORM_ERROR
_FINEST = 0.3  # samples
_LEAST_LEAD = 24  # samples
_ASTRAY = 0.25  # of the height
_LIKELY = 0.02  # the probability of a source for whose later humps a look waits
_RISE_WIDTHS = np.geomspace(1 / 250, 1 / 2, 8)  # of the time since the rise


@dataclass(frozen=True)
class SourcePulse:
    """A release on an ideal network. An `exact` one may have no misfit."""

    hypotheses: Hypotheses
    seed: Outline
    width_error: float  # sd of ln(the seed's width)
    cause: float
    exact: bool = False
    certain: bool = False  # it is known to be a release, however badly the sources fit

    def __call__(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        misfit = Misfit(0.0, np.zeros((0, len(window.data))), 0.0)
        for final in (False, True):
            seed, doubt = self.seed, self.width_error + 3 * misfit.share
            loose = window.loosened(misfit.rows)
            fit = fit_sources(loose, self.hypotheses, seed.peak, seed.width, doubt)
            if fit is None:
                return None
            curves = fit.best.curves(window.bins.positions, window.bins.blur)
            if not (self.certain or _lies_on(seed, window.bins, curves[0], fit.best.height)):
                return None
            if self.exact:
                break
            left = window.less(curves[0]).loosened(curves[:2])
            misfit = fit_misfit(left, curves[0], fit.best.width, 0.0, _MISFIT_COST)
            if not misfit.share:
                break
            if final and not self.certain and outweighs(left, curves[0], misfit):
                return None
        assert fit is not None
        outline = Outline.around(fit.best.peak, fit.best.width, fit.best.height)
        return Part(
            kind="release",
            outline=outline,
            curve=curves[0],
            rows=np.vstack([curves * _LOOSE, misfit.rows]),
            cost=self.cause + misfit.cost,
            over=_all_passed(fit),
            misfit=misfit.share,
            pulse=fit,
            model=replace(self, seed=outline, width_error=0.1),
        )


def _lies_on(seed: Outline, bins: Bins, curve: Floats, height: float) -> bool:
    """Whether a fitted curve is still the hump that it began on, and enough of it was sampled."""
    near = (
        np.abs(bins.positions - seed.peak) <= seed.span + np.abs(bins.positions - seed.peak).min()
    )
    share = float((curve[near] / seed.height).max())
    return _ASTRAY < share < 1 / _ASTRAY and np.abs(curve).max() > _ASTRAY * abs(height)


def _all_passed(fit: Posterior) -> float:
    """When the likely sources' pulses are over, some of which may have a later hump."""
    over = fit.best.peak + SEEN_WIDTHS * fit.best.width
    likely = np.argsort(-fit.weight)[:4]
    if not fit.hypotheses.has_several_humps.any():
        likely = likely[:1]  # with one hump each, sources that fit alike end alike
    for pulse in (fit.pulse(entry) for entry in likely if fit.weight[entry] > _LIKELY):
        if pulse.position(lambda shapes: shapes.passed) > over:
            over = max(over, pulse.position(lambda shapes: shapes.settled))
    return over


@dataclass(frozen=True)
class FormPulse:
    """A hump of any form: a release where the prior allows it, else one that no source makes.

    With `endless`, a rise or fall that stays: a release too long to wait for, or a slow step.
    """

    prior: ReleasePrior
    seed: Outline
    cause: float
    endless: bool = False
    coarse: bool = False  # where many fits are to be tried

    def __call__(self, window: Window, others: Sequence[Part] = ()) -> Part | None:
        part = self._fitted(window, window)
        if part is not None and part.misfit <= _REFIT:
            return part
        # The quietest samples decided that fit, since it took the misfit for noise.
        if part is not None and part.misfit < USUAL:
            return self._fitted(window, window.loosened(part.rows[len(_LOOSE) :]))
        seed = self.seed
        bump = seed.height * window.bins.bumps(np.array([seed.peak]), 1.3 * seed.width)[0]
        return self._fitted(window, window.loosened(usual_misfit(window.bins, bump, seed.width)))

    def _fitted(self, window: Window, loose: Window) -> Part | None:
        fits = self.fit(loose)
        as_release = self._as_release(fits, window.bins) - fits.chi_square / 2
        as_other = -self._foreign_cost() - fits.chi_square / 2
        is_release = bool(np.logaddexp.reduce(as_release) > np.logaddexp.reduce(as_other))
        weights = as_release if is_release else as_other
        best = fits.only(np.argmax(weights, keepdims=True))
        cost = self.cause - float(best.chi_square[0] / 2 + np.logaddexp.reduce(weights))
        cost += math.log(all_forms().coarse.mean()) * self.coarse  # each stands for several

        table, bins = all_forms(), window.bins
        middle, width, height = (float(each[0]) for each in (best.middle, best.width, best.height))
        span = float(table.span[best.forms[0]]) * width
        outline = Outline(middle - span / 2, middle + span / 2, height)
        curves = height * best.curves(bins.positions, bins.blur)[:, 0]
        flanks_seen = bins.positions[0] < outline.left and outline.right < bins.positions[-1]
        if not flanks_seen or not _lies_on(self.seed, bins, curves[0], height):
            return None
        rows = curves * _LOOSE * np.array([1, outline.width, 1])[:, None]
        left = window.less(curves[0]).loosened(rows)
        misfit = fit_misfit(left, curves[0], outline.width, FORM_ERROR, 1.0)
        # A few samples that miss their curve by much show no shape at all.
        is_shapeless = misfit.share > USUAL and span < 2 * LONGEST_SPIKE and not self.endless
        if loose is not window and (is_shapeless or outweighs(left, curves[0], misfit)):
            return None

        begin, end = (float(best.position(mark)[0]) for mark in (table.begin, table.end))
        over = end + min((end - outline.right) / 2, 2 * width)
        if self.endless:
            # Only time can tell a release's rise from a step, and waiting loses nothing.
            longest = middle + LONGEST_RELEASE * self.prior.rate
            is_young = is_release and longest > bins.positions[-1] + bins.counts[-1] + span
            over = max(over, longest) if is_young else over
            cost += -_GRADUAL_COST if is_young else _GRADUAL_COST
        return Part(
            kind="release" if is_release else "step" if self.endless else "hump",
            outline=outline,
            curve=curves[0],
            rows=np.vstack([rows, misfit.rows]),
            cost=cost + misfit.cost + _MISFIT_COST * self.prior.ideal,
            over=over,
            spans=((begin - width, end + 2 * width),),
            shifts=self.endless,
            misfit=misfit.share,
            pulse=best,
            alternatives=None if self.coarse else fits,
            model=self if self.endless else replace(self, seed=outline, coarse=True),
        )

    def _guesses(self) -> FormFits:
        endless = all_forms().profile == ENDLESS
        if self.endless:
            guesses = FormFits.laid_on(self.seed, np.flatnonzero(endless).repeat(len(_RISE_WIDTHS)))
            widths = np.resize(_RISE_WIDTHS * self.seed.span, len(guesses.forms))
            return replace(guesses, width=np.maximum(widths, _FINEST))
        guesses = FormFits.laid_on(
            self.seed, np.flatnonzero(all_forms().coarse if self.coarse else ~endless)
        )
        # No finer than the sources or the samples call for, or there would be no end to them.
        finest = np.clip(self.prior.narrowest / 2, _FINEST / 4, _FINEST)
        return guesses.only(guesses.width >= min(finest, guesses.width.max() / 2))

    def fit(self, window: Window, guesses: FormFits | None = None) -> FormFits:
        guesses = guesses or self._guesses()
        log_prior = np.maximum(self.prior.of_release(guesses), -self._foreign_cost())
        return fit_forms(window, guesses, log_prior, 3 * FORM_ERROR)

    def _as_release(self, fits: FormFits, bins: Bins) -> Floats:
        log_prior = self.prior.of_release(fits) + self.prior.of_journey(fits)
        possible = fits.height > 0
        if self.endless:  # it rises from a baseline; a probe that enters the water has had none
            lead = bins.counts[bins.positions < self.seed.left].sum()
            possible &= lead > _LEAST_LEAD and not self.prior.ideal
        return np.where(possible, log_prior, -np.inf)

    def _foreign_cost(self) -> float:
        """Of each form."""
        if self.endless:
            return _GRADUAL_COST + math.log(JOURNEY_COUNT)
        return _FOREIGN_COST + math.log(len(all_forms().profile))
