"""The tabled forms, and their fit, against curves made another way."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from streamloc.classify.fit import FormFits, fit_forms
from streamloc.classify.forms import DYING, ENDLESS, EVEN, TIME_CONSTANTS, all_forms
from streamloc.classify.scene import Outline
from streamloc.locate.window import Bins, Window
from tests.support.signals import inverse_gaussian


def test_each_form_has_its_stated_height_area_and_integral():
    table = all_forms()
    forms = np.flatnonzero(table.profile != ENDLESS)[::7]
    reach = 4 * (table.end - table.begin)[forms, None] + 60
    times = table.begin[forms, None] - 8 + reach * np.linspace(0, 1, 8000) ** 2
    values, integrals = table.at(forms, times)
    assert values.max(axis=1) == pytest.approx(1, abs=0.01)
    assert integrals[:, -1] == pytest.approx(table.area[forms], rel=0.01)
    summed = cumulative_trapezoid(values, times, initial=0)
    assert np.abs(summed - integrals).max(axis=1) / table.area[forms] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("profile", [EVEN, DYING])
@pytest.mark.parametrize("duration", [45, 130])
def test_the_best_fit_has_the_releases_profile_duration_and_journey(profile, duration):
    positions, sd = np.arange(300.0), 5.0
    entering = positions < duration
    if profile == DYING:
        entering = np.exp(-TIME_CONSTANTS * positions / duration)
    values = np.convolve(inverse_gaussian(positions, 60, sd**2), entering)[:300]
    values *= 300 / values.max()
    left, right = positions[values > 150][[0, -1]]
    values += np.random.default_rng(duration).normal(size=300)
    bins = Bins(positions, np.zeros(300), np.ones(300), values)
    window = Window.of(bins, np.eye(300), np.ones((1, 300)))

    table = all_forms()
    guesses = FormFits.laid_on(Outline(left, right, 300), np.flatnonzero(table.profile != ENDLESS))
    fits = fit_forms(window, guesses, np.zeros(len(guesses.forms)), 0.03)
    best = fits.chi_square.argmin()
    assert table.profile[fits.forms[best]] == profile
    assert table.duration[fits.forms[best]] * fits.width[best] == pytest.approx(duration, rel=0.12)
    assert fits.width[best] == pytest.approx(sd, rel=0.25)
