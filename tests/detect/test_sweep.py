"""A clear hump gives an event, whatever junk has done to the detector's memory."""

import numpy as np
import pytest

from benchmarks.field import creek
from benchmarks.field_signals import hump
from streamloc import Detector
from streamloc.detect import prominence
from streamloc.detect.noise import measure_noise
from tests.support.signals import noise, run

RATE = 0.1
INDEX = np.arange(1600)
TIMES = INDEX / RATE


def prominent(levels):
    positions = np.arange(len(levels))
    found = (
        prominence.measure(positions, levels, top) for top in prominence.tops(positions, levels)
    )
    return [each.outline for each in found if each]


def after_a_knock(seed=0):
    """A plateau so soon after a step that the fit takes both for one episode."""
    values = noise(seed, len(INDEX))[1] - 60 * (INDEX >= 500)
    return values + 900 * ((INDEX >= 620) & (INDEX < 720))


def on_the_plateau(events):
    return [event for event in events if 615 <= event.peak_time * RATE <= 720]


def test_a_hump_of_any_shape_and_width_is_prominent():
    index = np.arange(3000)
    for seed in range(200):
        random = np.random.default_rng(seed)
        peak, width = random.uniform(1000, 1500), 2 * 30 ** random.random()
        levels = random.normal(size=len(index)) + 25 * hump(random, index, peak, width)
        found = prominent(levels)
        assert found and all(abs(each.peak - peak) < 2 * width for each in found), seed


@pytest.mark.parametrize("background", ["white", "walk", "coarse", "spikes", "step", "wave"])
def test_nothing_else_is(background):
    random, index = np.random.default_rng(1), np.arange(50_000)
    white = random.normal(size=len(index))
    levels = {
        "white": white,
        "walk": white + 0.2 * random.normal(size=len(index)).cumsum(),
        "coarse": (0.01 * white.cumsum()).round(),
        "spikes": white + 500 * (index % 700 < 3),
        "step": white + 500 * (index > 20_000),
        "wave": white + 500 * np.sin(index / 40),
    }[background]
    assert prominent(levels) == []


@pytest.mark.parametrize("polarity", ["rising", "falling"])
def test_a_hump_that_the_fit_passes_over_is_unexplained_once(polarity):
    values = after_a_knock() * (1 if polarity == "rising" else -1)
    (event,) = on_the_plateau(run(creek(), TIMES, values, rate=RATE, polarity=polarity))
    assert event.kind == "unexplained"
    assert event.peak_time * RATE == pytest.approx(669.5, abs=1)
    assert event.sighting.humps[0].area == pytest.approx(900 * 100 / RATE, rel=0.1)
    assert np.ptp(event.waveform.values) > 900


def test_it_comes_while_the_stream_runs_and_once_across_restarts():
    values = np.append(after_a_knock(), noise(1, 4000, baseline=40.0)[1])
    times, events = np.arange(len(values)) / RATE, []
    detector = Detector(creek(), RATE)
    for first in range(0, len(times), 97):
        events += detector.push(times[first : first + 97], values[first : first + 97])
        state, detector = detector.snapshot(), Detector(creek(), RATE)
        detector.restore(state)
    assert len(on_the_plateau(events)) == 1
    assert events == run(creek(), times, values, rate=RATE)


@pytest.mark.parametrize("settings", [{"threshold": 1e10}, {"noise": 5000.0}])
def test_the_users_own_limits_hold(settings):
    assert on_the_plateau(run(creek(), TIMES, after_a_knock(), rate=RATE, **settings)) == []


def test_the_far_foot_of_a_noiseless_pulse_leaves_the_noise_known():
    values = 10.0 ** np.arange(-322, -290)
    assert np.isfinite(measure_noise(values, values, values > 0).variance).all()
