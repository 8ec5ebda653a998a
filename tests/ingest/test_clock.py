"""Samples measured at known times arrive unevenly. They should get those times back."""

import numpy as np
import pytest

from streamloc.ingest.batches import Batcher
from streamloc.ingest.connections import plan_connections
from streamloc.ingest.mailbox import Message
from streamloc.ingest.routes import Roster, Router
from streamloc.ingest.settings import SensorInput

MEASURED = 1000 + np.arange(2000) / 2


def dated(arrivals, payloads=None, last_times=None):
    """Hand over one message at a time, as the slowest possible broker would."""
    entries = [SensorInput(id="s", rate=2.0, input="serial://COM1")]
    [taps] = plan_connections(entries).values()
    batcher = Batcher([Router(taps, Roster(entries, bool, ()))], last_times or {}, b"")
    batches = []
    for index, arrival in enumerate(arrivals):
        batcher.add([Message(0, "", payloads[index] if payloads else b"1", float(arrival))])
        batches.append(batcher.release(arrival))
    batches.append(batcher.release(arrivals[-1] + 1))
    return np.concatenate([batch.samples["s"].times for batch in batches if batch.samples])


def queued(ready, service=1e-3):
    """Arrivals from a queue that gives out one message each `service` seconds."""
    steps = np.cumsum(np.broadcast_to(service, len(ready)))
    return np.maximum.accumulate(ready - steps) + steps


def stalled(start, end):
    return np.where((start <= MEASURED) & (end > MEASURED), end, MEASURED)


@pytest.mark.parametrize("period", [0.35, 0.5, 0.51, 3.0])
def test_a_steady_sender_gets_arrival_times_whatever_its_rate(period):
    arrivals = 1000 + period * np.arange(300) + np.random.default_rng(0).uniform(0, 0.05, 300)
    np.testing.assert_allclose(dated(arrivals), arrivals, atol=1e-9, rtol=0)


@pytest.mark.parametrize("stall", [0.9, 5, 300])
def test_a_backlog_goes_back_where_it_was_measured(stall):
    np.testing.assert_allclose(
        dated(queued(stalled(1100, 1100 + stall))), MEASURED, atol=0.26, rtol=0
    )


@pytest.mark.parametrize("pause", [0.1, 0.4, 2.0])
def test_a_backlog_that_waits_for_acknowledgements_does_too(pause):
    ready, arrivals = stalled(1100, 1400), []
    for index, time in enumerate(ready):
        waits = time < arrivals[-1] and index % 20 == 0 if arrivals else False
        arrivals.append(max(time, arrivals[-1] + (pause if waits else 1e-3)) if arrivals else time)
    times = dated(arrivals)
    np.testing.assert_allclose(times, MEASURED, atol=2.5, rtol=0)
    np.testing.assert_allclose(times[:800], MEASURED[:800], atol=0.01, rtol=0)


def test_a_real_gap_stays_a_gap():
    arrivals = np.delete(MEASURED, slice(100, 700))
    np.testing.assert_allclose(dated(arrivals), arrivals, atol=1e-9, rtol=0)


def test_a_backlog_that_overflowed_is_followed_by_a_gap():
    kept = np.r_[0:300, 800:2000]
    errors = dated(queued(stalled(1100, 1400)[kept])) - MEASURED[kept]
    assert np.count_nonzero(abs(errors) > 0.26) <= 2  # these came hard behind the backlog


def test_a_backlog_after_a_restart_carries_on_from_the_store():
    times = dated(queued(stalled(1000, 1300)), last_times={"s": 999.5})
    np.testing.assert_allclose(times, MEASURED, atol=0.26, rtol=0)


def test_a_burst_with_no_history_keeps_its_spacing_and_the_clock_recovers():
    times = dated(queued(stalled(1000, 1010)))
    assert 0.47 < np.diff(times).min() <= np.diff(times).max() < 0.501
    assert times[-1] == pytest.approx(MEASURED[-1])


def test_a_batch_ends_at_its_arrival_and_missing_readings_keep_their_place():
    times = dated([1001.5, 1003.5], [b"[1,2,3,4]", b"[5,null,7,8]"])
    np.testing.assert_allclose(times, np.delete(MEASURED[:8], 5))


def test_a_sender_of_bursts_is_back_on_time_after_an_outage():
    kept = np.r_[0:200, 1000:2000]
    times = dated(queued(np.ceil(MEASURED[kept] / 5) * 5))
    assert abs(times[-900:] - MEASURED[-900:]).max() < 5
    assert np.diff(times[-900:]).min() > 0.47


def test_a_wall_clock_that_is_set_back_is_followed():
    arrivals = np.r_[MEASURED[:50], MEASURED[50:100] - 600]
    np.testing.assert_allclose(dated(arrivals), arrivals)


def test_whole_second_stamps_are_spread_but_a_true_duplicate_is_not():
    def times(stamps):
        return dated(MEASURED[: len(stamps)], [b"%r,1" % stamp for stamp in stamps]).tolist()

    assert times([1, 2, 2, 3, 3, 3]) == [1, 2, 2.5, 3, 3.5, 3]
    assert times([1, 9, 1, 9, 1, 1]) == [1, 9, 1.5, 9.5, 1, 1.5]  # interleaved, then sent again
    assert times([1, 1.5, 2, 3, 3]) == [1, 1.5, 2, 3, 3]
