"""What is a release and what is not, on signals that a real probe gives."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.common import releases
from benchmarks.robustness import pairs
from streamloc import Detector
from tests.support.signals import house_pulse, kinds, named, noise, run, tree_moments

TIMES = noise(0)[0]


def during(start, seconds):
    return ((start < TIMES) & (start + seconds >= TIMES)).astype(float)


@pytest.mark.parametrize("size", [-1e4, -20, 10, 50, 1e6])
@pytest.mark.parametrize("samples", [1, 3])
def test_a_spike_is_no_event(village, size, samples):
    assert run(village, TIMES, noise(1)[1] + size * during(1200, samples / 2)) == []


@pytest.mark.parametrize(
    "anomaly",
    [
        pytest.param(40 * during(1200, 1e9), id="step up"),
        pytest.param(-8 * during(1200, 1e9), id="small step down"),
        pytest.param(60 * during(1200, 25), id="plateau"),
        pytest.param(-100 * during(900, 700), id="out of the water and back"),
        pytest.param(100 * np.clip((TIMES - 1200) / 30, 0, 1), id="ramp"),
        pytest.param(-50 * np.exp(-(((TIMES - 1200) / 12) ** 2)), id="dip"),
        pytest.param(80 * np.exp(-(((TIMES - 1200) / 100) ** 2)), id="far too wide"),
        pytest.param(50 * during(1200, 1e9) * np.exp(-abs(TIMES - 1200) / 20), id="rag"),
        pytest.param(30 * during(1200, 300) * np.sin((TIMES - 1200) / 5), id="oscillation"),
    ],
)
def test_an_anomaly_is_unexplained_once(village, anomaly):
    (event,) = run(village, TIMES, noise(2)[1] + anomaly)
    assert (event.kind, event.source, event.candidates) == ("unexplained", None, None)
    assert 890 < event.peak_time < 1550


@pytest.mark.parametrize("settings", [{}, {"valid_max": 160.0}])
def test_saturation_is_no_release(village, settings):
    values = np.minimum(noise(3)[1] + house_pulse(village, "h23", TIMES, 1200, 1000), 160)
    assert kinds(run(village, TIMES, values, **settings)) == ["unexplained"]


@pytest.mark.parametrize(
    "upset", [-60 * during(1000, 1e9), 500 * during(1203, 0.5), -100 * during(700, 300)]
)
def test_a_pulse_is_found_after_a_step_or_through_a_spike(village, upset):
    values = noise(4)[1] + upset + house_pulse(village, "h23", TIMES, 1200, 60)
    (event,) = releases(run(village, TIMES, values))
    assert "h23" in named(event)


def test_the_end_of_a_plateau_is_not_taken_for_a_dry_probe(village):
    values = noise(15)[1] + 900 * during(700, 20) + house_pulse(village, "h23", TIMES, 1700, 13)
    assert kinds(run(village, TIMES, values)) == ["unexplained", "release"]


def test_a_falling_probe(village):
    values = noise(5)[1] - house_pulse(village, "h23", TIMES, 1200, 500)
    (event,) = run(village, TIMES, values, polarity="falling")
    assert event.source == "h23" and event.amount > 0
    assert np.std(event.waveform.values - event.waveform.fit) < 1.3


@pytest.mark.parametrize("background", ["red", "drift", "rounded", "coarse", "growing"])
def test_a_restless_background_gives_its_pulse_and_nothing_else(village, background):
    times, values = noise(6, 100_000)
    wander = lfilter([0.3], [1, -0.995], np.random.default_rng(7).normal(size=len(times)))
    swing = np.sin(2 * np.pi * times / 86_400)
    values = {
        "red": values + wander,
        "drift": values + 500 * swing,
        "rounded": values + 5 * swing,
        "coarse": values / 10 + 5 * swing,
        "growing": 100 + (values - 100) * (1 + times / 12_000),
    }[background] + house_pulse(village, "h10", times, 40_000, 200)
    (event,) = run(
        village, times, values.round() if background in ("rounded", "coarse") else values
    )
    assert event.peak_time == pytest.approx(40_000, abs=2) and "h10" in named(event)


@pytest.mark.parametrize("factor", [0.05, 20])
def test_the_detector_follows_a_sudden_change_of_noise(village, factor):
    times, values = noise(16, 60_000, baseline=0)
    values[30_000:] *= factor
    peak = 15_800 if factor > 1 else 26_000  # a fall is noticed at the next routine measurement
    values += 1000 + house_pulse(village, "h10", times, peak, 20 * factor)
    events = run(village, times, values)
    assert [e.peak_time for e in releases(events)] == pytest.approx([peak], abs=3)
    assert len(events) <= 2


def test_the_false_alarm_rate_is_the_users(village):
    times, values = noise(8, 345_600)  # two days
    assert run(village, times, values) == []
    assert 5 <= len(run(village, times, values, false_alarms_per_month=450)) <= 60  # 30 asked for


def test_a_fixed_threshold_is_on_the_peak_to_noise_ratio(village):
    values = noise(9)[1] + house_pulse(village, "h23", TIMES, 1200, 30)
    (event,) = run(village, TIMES, values, threshold=20)
    assert event.peak_to_noise == pytest.approx(900, rel=0.2)
    assert not releases(run(village, TIMES, values, threshold=1500))


def test_pulses_do_not_inflate_the_noise(village):
    times, values = noise(10, 12_000)
    for peak in range(300, 5900, 200):
        values += house_pulse(village, "h03", times, peak, 5000)
    detector = Detector(village, 2.0)
    assert kinds(detector.push(times, values)) == ["release"] * 28
    assert (detector.health().noise, detector.health().baseline) == pytest.approx(
        (1, 100), abs=0.35
    )


@pytest.mark.parametrize(("apart", "z"), [(3, (100, 100)), (6, (20_000, 20)), (7, (20, 20_000))])
def test_close_pulses_give_two_events(village, apart, z):
    assert pairs(village, 15, 11, apart, z) > 0.85


@pytest.mark.parametrize("house", ["h01", "h11"])
def test_strong_close_pulses_are_not_taken_for_a_narrower_and_a_wider_one(village, house):
    apart = 3 * tree_moments(village.file, house)[1] ** 0.5
    both = sum(house_pulse(village, house, TIMES, peak, 3000) for peak in (1500, 1500 + apart))
    for seed in range(3):
        events = run(village, TIMES, noise(seed)[1] + both)
        assert [event.source for event in events] == [house, house]


@pytest.mark.parametrize("peak", [1200, 1210])
def test_a_narrow_pulse_on_a_wide_one(village, peak):
    values = noise(12)[1] + house_pulse(village, "h33", TIMES, 1200, 600)
    events = run(village, TIMES, values + house_pulse(village, "h20", TIMES, peak, 150))
    assert sorted(event.source for event in events) == ["h20", "h33"]


@pytest.mark.parametrize("z", [60, 30_000])
def test_an_unmodelled_tail_gives_no_second_event(village, z):
    pulse = house_pulse(village, "h10", TIMES, 1200, z)
    tail = lfilter([0.3 / 60], [1, -1 + 1 / 60], pulse)
    assert kinds(run(village, TIMES, noise(13)[1] + pulse + tail)) == ["release"]


def test_health_tells_the_sensors_state(village):
    detector, (times, values) = Detector(village, 2.0, valid_min=10.0), noise(14)
    values[2000:2100], values[3000:3100], values[500] = values[2000], 0.0, np.nan
    states = []
    for first, last in (0, 100), (100, 2000), (2000, 2100), (2100, 3100), (3100, 4000):
        assert not releases(detector.push(times[first:last], values[first:last]))
        states.append(detector.health(now=times[last - 1]).state)
    assert states == ["warming_up", "ok", "stuck", "out_of_range", "ok"]
    health = detector.health(now=times[-1] + 300)
    assert (health.state, health.accepted, health.rejected["missing_value"]) == ("silent", 3999, 1)
