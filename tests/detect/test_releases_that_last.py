"""Releases of unknown duration, and those that arrive as several humps."""

import numpy as np
import pytest

from benchmarks.common import releases
from benchmarks.field import DISPERSION, VELOCITY, lasting_release, sewer
from streamloc import Detector
from tests.support.signals import inverse_gaussian, kinds, named, network_of, noise, run

RATE = 0.2
TIMES = noise(0, 8000, RATE)[0]


def journey(metres, velocity=VELOCITY, dispersion=DISPERSION):
    return metres / velocity, 2 * dispersion * metres / velocity**3


def even_release(start, seconds, metres=800):
    """Its top is 1, if it lasts long enough to reach that."""
    mean, variance = journey(metres)
    since = TIMES - start
    passed = inverse_gaussian(since, mean, variance) - inverse_gaussian(
        since - seconds, mean, variance
    )
    return passed.cumsum() / RATE


def test_a_release_that_lasts_is_one_event_with_its_duration():
    outcomes = [lasting_release(seed) for seed in range(40)]
    single = [(events[0], true) for events, true in outcomes if kinds(events) == ["release"]]
    assert len(single) >= 38
    ratios = [(event.duration or 0) / true for event, true in single if true > 600]
    assert len(ratios) > 10 and np.quantile(np.abs(np.subtract(ratios, 1)), 0.8) < 0.15


def test_a_release_of_over_two_hours_is_reported_once_at_its_rise():
    values = noise(1, 8000, RATE)[1] + 30 * even_release(10_000, 4 * 3600)
    (event,) = releases(run(sewer(), TIMES, values, rate=RATE))
    assert event.peak_time == pytest.approx(12_000, abs=200)


def test_on_an_ideal_network_no_release_lasts():
    values = noise(2, 8000, RATE)[1] + 30 * even_release(10_000, 3000)
    assert kinds(run(sewer(ideal=True), TIMES, values, rate=RATE)) == ["unexplained"]


def test_min_amount_keeps_the_large_releases():
    values = noise(3, 8000, RATE)[1]
    values += 20 * even_release(8000, 100) + 400 * even_release(20_000, 100)
    small, large = run(sewer(), TIMES, values, rate=RATE)
    assert large.amount / small.amount == pytest.approx(20, rel=0.15)
    assert run(sewer(), TIMES, values, rate=RATE, min_amount=4 * small.amount) == [large]


@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("flow", [0.8, 1.25])
def test_a_release_that_arrives_by_two_ways_is_one_event(ideal, flow):
    def pipe(start, end, length, share):
        return start, end, length, {"flow": share / 500, "velocity": 0.35, "dispersion": 0.06}

    pipes = [
        pipe("top", "fork", 90, 1),
        pipe("fork", "join", 120, 0.55),
        pipe("fork", "join", 610, 0.45),
        pipe("side", "join", 400, 1),
        pipe("join", "out", 250, 2),
    ]
    sources = [{"id": node, "node": node} for node in ("top", "side")]
    keys = {"ideal": ideal, "flow_uncertainty": 0.3, "velocity_exponent": 0.5, "model": "exact"}
    network = network_of(pipes, sources=sources, **keys)
    values = noise(4, 8000, RATE)[1]
    for metres, share in (460, 0.55), (950, 0.45):
        values += (
            9000 * share * inverse_gaussian(TIMES - 15_000, *journey(metres, 0.35 * flow, 0.06))
        )
    (event,) = run(network, TIMES, values, rate=RATE)
    assert named(event) == ["top"]


def test_any_chunking_and_any_restart_give_the_same_events_and_watches():
    random, values = np.random.default_rng(5), noise(5, 8000, RATE)[1]
    values += 25 * even_release(5000, 1500) + 90 * even_release(17_000, 20, metres=200)
    values[6000:6300] -= 80

    def outcome(cuts):
        detector, events, watches = Detector(sewer(), RATE), [], []
        for times, part in zip(np.split(TIMES, cuts), np.split(values, cuts), strict=True):
            events += detector.push(times, part)
            watches += detector.watches
            state, detector = detector.snapshot(), Detector(sewer(), RATE)
            detector.restore(state)
        events += detector.flush()
        return events, [event.sighting for event in events], [*watches, *detector.watches]

    whole = outcome([])
    assert kinds(whole[0]) == ["release", "release", "unexplained"]
    assert outcome(np.unique(random.integers(1, 8000, 60))) == whole
