"""Samples back in order of measurement, and clocks that are set or stop."""

from collections import Counter

import numpy as np
import pytest

from streamloc import Detector
from streamloc.detect.timeline import SKIP, VALUE, Timeline
from streamloc.ingest.ordering import LATENESS, Sorter, in_order
from streamloc.samples import Samples
from tests.support.disorder import disordered
from tests.support.signals import house_pulse, noise, run


def ordered(times, values, rate=2.0, size=1000):
    starts, rejected = range(0, len(times), size), Counter()
    chunks = (Samples(times[n : n + size], values[n : n + size]) for n in starts)
    times, values, _ = zip(*in_order(chunks, rate, rejected), strict=True)
    return np.concatenate(times), np.concatenate(values), rejected


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("rate", "jitter"), [(0.2, 0.0), (0.2, 0.2), (0.02, 0.0)])
def test_any_disorder_within_the_lateness_is_undone(seed, rate, jitter):
    """At 0.02 Hz the sender is ten times as fast as it is said to be."""
    random = np.random.default_rng(seed)
    times = 5 * (np.arange(3000) + random.uniform(-jitter, jitter, 3000))
    times = times[random.random(3000) > 0.02]
    values = random.normal(size=len(times)).round(1)
    order = disordered(times, LATENESS, random)
    *result, rejected = ordered(times[order], values[order], rate, random.integers(1, 400))
    assert np.array_equal(result, [times, values])
    assert rejected == {"duplicate": len(order) - len(times)}


def test_a_backlog_of_a_day_is_placed_behind_the_live_samples():
    times, values = noise(1, 2000, rate=1 / 60)
    order = np.r_[:100, 1540:1560, 100:1540, 1560:2000]
    assert np.array_equal(ordered(times[order], values[order], 1 / 60, 7)[0], times)


@pytest.mark.parametrize("seconds", [1.0, 1.7, 2.0, 3.5, 4.0, 20.0, 3600.0, 1e6])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_a_clock_set_back_costs_no_sample_and_no_slot(seconds, is_sorted):
    times, values = noise(2, 9000)
    times[8000:] -= seconds
    if is_sorted:
        times, _, rejected = ordered(times, values)
        assert not rejected
    timeline = Timeline(2.0, patience=8)
    rows = np.vstack([timeline.push(times, values, None), timeline.flush()])
    assert np.array_equal(rows[:, VALUE], values) and not rows[:, SKIP].any()
    assert timeline.rejected == {"clock_set_back": 1}


def test_a_clock_set_back_at_the_peak_names_the_same_house(village):
    times, values = noise(3)
    values += house_pulse(village, "h21", times, 1500, 1000)
    [steady] = run(village, times, values)
    [event] = run(village, times - 2 * (times > 1500), values)
    assert event.source == steady.source == "h21"


@pytest.mark.parametrize("stuck_at", [0.0, 499.5])
def test_a_stopped_clock_is_named_and_takes_no_memory(village, stuck_at):
    times, values = noise(4, 4000)
    times[1000:] = stuck_at
    detector, sorter, sizes = Detector(village, 2.0), Sorter(2.0), []
    for part in np.s_[:2000], np.s_[2000:]:
        detector.push(times[part], values[part])
        sorter.add(Samples(times[part], values[part]))
        sizes.append((len(detector.snapshot()), len(sorter.rows)))
    assert sizes[1] == pytest.approx(sizes[0], abs=10)
    assert min(sorter.rejected["clock_stopped"], detector.health().rejected["clock_stopped"]) > 2950
    assert sorter.clock_has_stopped
    sorter.add(Samples(np.array([2000.0]), np.array([100.0])))
    assert not sorter.clock_has_stopped


@pytest.mark.parametrize("count", [5, 6, 7])
def test_the_last_of_some_uneven_samples_are_not_held_back(count):
    times = np.cumsum([0, 60, 60, 600, 900, 1800, 7200.0])[:count]
    timeline = Timeline(1 / 60, patience=1)
    rows = np.vstack([timeline.push(*ordered(times, times, 1 / 60)[:2], None), timeline.flush()])
    assert np.array_equal(rows[:, VALUE], times)


def test_wild_times_are_left_out_and_hold_nothing_up():
    times, values = noise(5, 1000)
    times[[300, 500, 600]] = 4e9, -1e9, np.nan
    kept, _, rejected = ordered(times, values, size=33)
    assert np.array_equal(kept, np.delete(times, [300, 500, 600]))
    assert rejected == {"wild_time": 1, "late": 1, "bad_time": 1}


def test_samples_after_a_hole_wait_for_a_minute_of_others():
    times, values = noise(6, 400)
    sorter, counts = Sorter(2.0), []
    for part in np.s_[:100], np.s_[110:200], np.s_[200:240]:
        sorter.add(Samples(times[part], values[part]))
        counts.append(len(sorter.take().times))
    assert counts == [100, 0, 130] and sorter.gaps() == [(49.5, 55.0)]
    sorter.add(Samples(times[100:110], values[100:110]))
    assert sorter.is_reordered and sorter.gaps() == []
