"""What loggers and crews do to a record."""

import numpy as np
import pytest

from benchmarks.common import reach, releases
from benchmarks.field import creek, real_record, sewer
from benchmarks.field_signals import slug
from streamloc import Detector
from tests.support.signals import house_pulse, kinds, named, noise, run

TIMES = noise(0)[0]
SLOW_TIMES = noise(0, 3000, 0.2)[0]


@pytest.mark.parametrize("wild", [0.0, 65_535.0])
@pytest.mark.parametrize("gap", [0, 40, 900])
def test_a_wild_first_sample_changes_nothing(village, wild, gap):
    values = noise(1)[1] + house_pulse(village, "h12", TIMES, 1100, 90)
    values[2000] = wild
    kept = (np.arange(4000) >= 2000) | (np.arange(4000) < (2000 - gap) * bool(gap))
    (event,) = run(village, TIMES[kept], values[kept])
    assert "h12" in named(event)


def test_error_codes_in_a_pulse_are_as_blanks(village):
    values = noise(2)[1] + house_pulse(village, "h12", TIMES, 1200, 200)
    spoilt = np.isin(np.arange(4000), [2385, 2386, 2397, 2398, 2399, 2400, 2401, 2410])
    (blank,) = run(village, TIMES, np.where(spoilt, np.nan, values))
    (coded,) = run(village, TIMES, np.where(spoilt, 65_535, values), valid_max=5000.0)
    assert "h12" in named(coded) and named(coded) == named(blank)


@pytest.mark.parametrize("fill", ["held", "line"])
@pytest.mark.parametrize("length", [30, 80, 400])
def test_a_gap_that_a_logger_filled_is_no_release(village, fill, length):
    values = noise(length)[1]
    values[2000], values[2000 + length] = 103.5, 102.5  # as high as noise gets
    last = values[2000] if fill == "held" else values[2000 + length]
    values[2000 : 2000 + length] = np.linspace(values[2000], last, length, endpoint=False)
    assert releases(run(village, TIMES, values)) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_probe_that_sticks_gives_no_release(seed):
    values = noise(seed, 3000, 0.2)[1]
    values[1200:] = 103.0
    assert releases(run(sewer(), SLOW_TIMES, values, rate=0.2)) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_probe_that_was_just_handled_gives_only_its_slug(seed):
    random, values = np.random.default_rng(seed), noise(seed, 3000, 0.2, baseline=600)[1]
    out, back = 1000, random.integers(1100, 1600)
    values[out:back] -= 590
    values[back:] += random.uniform(-30, 30) * np.exp(-np.arange(3000 - back) / 15)  # it settles
    values[back + random.integers(2, 12, 3)] -= random.uniform(100, 500, 3)  # and is knocked
    peak = SLOW_TIMES[back] + 900
    values += 80 * slug(random, SLOW_TIMES, peak, 50, 0.02)
    (event,) = releases(run(creek(), SLOW_TIMES, values, rate=0.2))
    assert event.peak_time == pytest.approx(peak, abs=50)


def test_a_jump_in_two_samples_is_no_spike():
    values = noise(5, 3000, 0.2)[1]
    values[1500] -= 12
    values[1501:1640] += 400
    events = run(creek(), SLOW_TIMES, values, rate=0.2)
    assert kinds(events)[:1] == ["unexplained"] and 7490 < events[0].peak_time < 8200


def test_a_sensor_watches_only_while_it_works():
    values = noise(6, 3000, 0.2)[1]
    values[800:1000], values[1800:2100] = np.nan, 2.0  # a gap; out of the water
    detector = Detector(sewer(), 0.2)
    detector.push(SLOW_TIMES, values)
    watches = detector.watches
    detector.flush()
    watched = [
        any(watch.start <= SLOW_TIMES[sample] < watch.end for watch in watches + detector.watches)
        for sample in (600, 900, 1400, 1950, 2700)
    ]
    assert watched == [True, False, True, False, True]


@pytest.mark.parametrize("side", [-1, 1])
def test_a_gap_that_hides_half_of_a_pulse_leaves_its_set_honest(village, side):
    random, held = np.random.default_rng(side + 1), []
    for seed, house in enumerate(list(village.file.inflows)[::2]):
        values = noise(seed)[1] + house_pulse(village, house, TIMES, 1200, random.uniform(50, 500))
        beyond = side * (TIMES - 1200 - random.uniform(-3, 3))
        kept = (beyond < 0) | (beyond > random.uniform(30, 120))
        events = releases(run(village, TIMES[kept], values[kept]))
        held.append(len(events) == 1 and house in named(events[0]))
    assert np.mean(held) > 0.75


@pytest.mark.parametrize("peak", [7000, 7002])
def test_the_flat_top_of_coarse_readings_is_no_clipping(peak):
    values = noise(7, 3000, 0.2)[1] + 60 * np.exp(-0.5 * ((SLOW_TIMES - peak) / 200) ** 2)
    assert kinds(run(creek(), SLOW_TIMES, 3 * (values / 3).round(), rate=0.2)) == ["release"]


@pytest.mark.parametrize(
    ("before", "after", "height", "kind"),
    [
        (900, 10, 3, "unexplained"),
        (900, 10, 25, "release"),
        (15_000, 500, 25, "release"),
        (-2, 900, 3, "release"),
        (-4000, 500, 25, "release"),
    ],
)
def test_only_a_faint_hump_on_a_probe_that_seems_dry_is_doubted(before, after, height, kind):
    values = noise(8, 3000, 0.2, baseline=before)[1]
    values[1000:] += after - before
    values += height * np.exp(-0.5 * ((SLOW_TIMES - 10_000) / 100) ** 2)
    assert kinds(run(creek(), SLOW_TIMES, values, rate=0.2)) == ["unexplained", kind]


def test_a_pulse_where_a_steep_fall_has_levelled_off_is_not_lost(real_data):
    path = real_data / "background" / "treatment-plant-30-days.txt"
    _, rate, times, values = real_record(path, "Cond_line2")
    times, values = times[2100:2750], values[2100:2750]
    values = values + 350 * np.exp(-0.5 * ((np.arange(650) - 441) / 7) ** 2)
    network = reach([300, 1000, 2100], 0.3, 4e-4 / rate**2)
    events = run(network, times, values, rate=rate, valid_min=0.0)
    assert any(abs(event.peak_time - times[441]) * rate < 8 for event in events)
