import json

import numpy as np
import pytest

from streamloc.samples import Samples
from streamloc.service.monitor.trace import as_numbers, thinned_trace


def thinned(times, values, rate=2.0):
    return thinned_trace(Samples(np.array(times, float), np.array(values, float), None), rate)


@pytest.mark.parametrize("seed", range(3))
def test_a_day_is_thinned_to_real_samples_and_keeps_every_spike(seed):
    random = np.random.default_rng(seed)
    times, values = np.arange(172_800) / 2, random.normal(size=172_800)
    spikes = np.arange(500, len(times), 9000) + random.integers(400)
    values[spikes] = random.choice([-50, 50], len(spikes))
    shown_times, shown = thinned(times, values)
    assert len(shown) < 1500
    assert (shown == values[(2 * shown_times).astype(int)]).all()
    assert {*times[spikes], times[0], times[-1]} <= set(shown_times)


def test_a_gap_breaks_the_line_and_a_late_sample_does_not():
    times = np.concatenate((np.arange(100), np.arange(200, 300))) / 2
    arrived = np.append(np.delete(times, 5), times[5])
    shown_times, shown = thinned(arrived, arrived)
    assert shown_times[np.isnan(shown)].tolist() == [100]
    assert shown[~np.isnan(shown)].tolist() == times.tolist()


def test_a_backlog_fills_its_gap():
    arrived = np.concatenate((np.arange(500), np.arange(2000, 2500), np.arange(500, 2000))) / 2
    shown_times, shown = thinned(arrived, arrived)
    assert (shown_times[0], shown_times[-1]) == (0, arrived.max())
    assert not np.isnan(shown).any()


def test_a_sensor_slower_than_its_stated_rate_still_has_a_line():
    assert not np.isnan(thinned(np.arange(50) * 60, np.ones(50))[1]).any()


def test_what_came_before_the_clock_was_set_back_is_left_out():
    times = np.concatenate((np.arange(1000), np.arange(600, 1000))) / 2
    shown_times, shown = thinned(times, np.repeat([1, 2], [1000, 400]))
    assert set(shown) == {2}
    assert shown_times[0] == pytest.approx(300, abs=1)


@pytest.mark.parametrize(
    ("times", "values", "expected"),
    [
        ([], [], []),
        ([5], [1], [1]),
        ([5, 5], [1, 2], [2]),
        ([1, 2], [np.nan, np.inf], []),
        ([1, 2], [-1e308, 1e308], [-1e300, 1e300]),
    ],
)
def test_odd_samples_give_valid_json(times, values, expected):
    numbers = as_numbers(thinned(times, values)[1])
    assert json.loads(json.dumps(numbers, allow_nan=False)) == expected
