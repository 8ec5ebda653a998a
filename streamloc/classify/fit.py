"""Fitting forms to a hump: Gauss-Newton steps in height, place and width, for all at once."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from streamloc.classify.forms import ENDLESS, all_forms
from streamloc.classify.scene import Outline
from streamloc.locate.window import Bins, Window
from streamloc.samples import Floats, Ints, Mask

_MOST_STEPS = 8
_MOST_FOLLOWED = 96  # forms, after the first step
_HOPELESS = 30.0  # χ² behind the best
_SETTLED = 2.0  # χ² gained by a step that needs no other after it
_LONGEST_STEP = np.array([0.3, 0.35])  # in spans, and in ln(width)
_GROWTH = 4.0  # the most by which a height changes in one step
_UNRESOLVED = 0.6  # the sd of ln(width) for a journey too brief for the samples to show


@dataclass(frozen=True)
class FormFits:
    """One entry for each form that is tried."""

    forms: Ints
    middle: Floats
    width: Floats  # of the journey
    height: Floats
    chi_square: Floats
    log_volume: Floats  # of the heights, places and ln(widths) that fit about as well
    width_error: Floats  # sd of ln(width)

    @classmethod
    def laid_on(cls, outline: Outline, forms: Ints) -> Self:
        """Each form with its outline on that of the hump; one without end, with its rise."""
        table, blank = all_forms(), np.zeros(len(forms))
        middle = np.where(table.profile[forms] == ENDLESS, outline.left, outline.peak)
        width = outline.span / table.span[forms]
        return cls(forms, middle, width, blank + outline.height, blank, blank, blank)

    def only(self, entries: Ints | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[entries] for field in fields(self)))

    def position(self, landmark: Floats) -> Floats:
        """Where one of the forms' landmarks, such as `peak`, falls among the samples."""
        return np.asarray(self.middle + landmark[self.forms] * self.width)

    def curves(self, positions: Floats, blur: Floats | float = 0.0) -> Floats:
        """([height 1, change with place, change with ln(width)], entry, bin)."""
        width = self.width[:, None]
        # Even samples with that variance of their times fill a bin of this half-width.
        half = np.maximum(np.sqrt(3 * blur + (np.asarray(blur) > 0) / 4) / width, 0.03)
        times = (positions - self.middle[:, None]) / width
        edges = np.stack([times - half, times + half], axis=-1).reshape(len(times), -1)
        values, integrals = all_forms().at(self.forms, edges)
        early, late = values[:, ::2], values[:, 1::2]
        before, after = integrals[:, ::2], integrals[:, 1::2]
        mean = (after - before) / (2 * half)
        slope = (late - early) / (2 * half)
        return np.array([mean, -slope / width, mean - (late + early) / 2 - times * slope])


def fit_forms(window: Window, guesses: FormFits, log_prior: Floats, slack: float) -> FormFits:
    """The likeliest of the entries guessed. `slack` is a share of the signal that may be misfit."""
    fits, first = guesses, _first_bin(window.bins, guesses)
    allowance = _HOPELESS + slack**2 * window.chi_square
    for _ in range(_MOST_STEPS):
        fits, gain = _step(window, first, fits)
        best = fits.chi_square.min()
        # A step that promised much may have been far from the end of its descent.
        promise = fits.chi_square - gain / 4
        tempering = 1 + (slack / 3) ** 2 * window.chi_square / _HOPELESS
        kept = np.argsort(promise / tempering - 2 * log_prior, kind="stable")[:_MOST_FOLLOWED]
        kept = kept[promise[kept] < 1.2 * fits.chi_square[kept].min() + allowance]
        fits, gain, log_prior = fits.only(kept), gain[kept], log_prior[kept]
        near = fits.chi_square < fits.chi_square.min() + _HOPELESS / 3
        if np.median(gain[near]) < _SETTLED + 1e-3 * best:
            break
    return _step(window, first, fits, move=False)[0]


def _first_bin(bins: Bins, guesses: FormFits) -> int:
    """Before it, every form is nil."""
    earliest = (guesses.middle + 3 * all_forms().begin[guesses.forms] * guesses.width).min()
    return min(int(np.searchsorted(bins.positions, earliest)), len(bins.positions) - 1)


def _step(window: Window, first: int, fits: FormFits, move: bool = True) -> tuple[FormFits, Floats]:
    """The fits after one step, with the χ² that it should leave, and what it should gain."""
    bins, count = window.bins.since(first), len(fits.forms)
    curves = fits.curves(bins.positions, bins.blur).reshape(3 * count, -1)
    white = (curves @ window.whitener[first:]).reshape(3, count, -1).transpose(1, 0, 2)
    gram, match = white @ white.transpose(0, 2, 1), white @ window.data
    power = gram[:, 0, 0] + 1e-12 / fits.height**2
    height = fits.height * (match[:, 0] / power / fits.height).clip(1 / _GROWTH, _GROWTH)
    chi_square = window.data @ window.data - height * (2 * match[:, 0] - height * power)

    # With the height eliminated, and loose priors on place and width.
    span = all_forms().span[fits.forms] * fits.width
    along = gram[:, 0, 1:] / power[:, None]
    normal = (gram[:, 1:, 1:] - along[:, :, None] * gram[:, None, 0, 1:]) * (height**2)[
        :, None, None
    ]
    place, both = np.abs(normal[:, 0, 0]) + span**-2, normal[:, 0, 1]
    width = np.abs(normal[:, 1, 1]) + _UNRESOLVED**-2
    determinant = np.maximum(place * width - both**2, 1e-12 * place * width)
    pull = height[:, None] * (match[:, 1:] - along * match[:, :1])
    step = np.column_stack(
        [width * pull[:, 0] - both * pull[:, 1], place * pull[:, 1] - both * pull[:, 0]]
    )
    step /= determinant[:, None]
    overshoot = np.maximum(np.abs(step[:, 0] / span) / _LONGEST_STEP[0], 1.0)
    share = move / np.maximum(np.abs(step[:, 1]) / _LONGEST_STEP[1], overshoot)
    gain = (step * pull).sum(axis=1) * share * (2 - share)
    moved = FormFits(
        fits.forms,
        fits.middle + share * step[:, 0],
        fits.width * np.exp(share * step[:, 1]),
        height,
        chi_square - gain,
        -0.5 * np.log(determinant),
        np.sqrt(place / determinant),
    )
    return moved, gain
