import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from benchmarks.accuracy import against_oracle, coverage
from benchmarks.common import nearest
from benchmarks.common import village as village_with
from benchmarks.networks import random_network
from streamloc import InputError
from streamloc.channel.model import Channel
from streamloc.locate.mvdr import MvdrBank
from streamloc.simulation import Scenario
from tests.support.signals import (
    house_pulse,
    inverse_gaussian,
    kinds,
    named,
    network_of,
    noise,
    run,
    tree_moments,
)


@pytest.mark.parametrize(("method", "rate"), [("likelihood", 2), ("likelihood", 0.2), ("mvdr", 2)])
def test_every_house_is_named_at_high_snr(village, method, rate):
    houses, random = list(village.file.inflows), np.random.default_rng(1)
    times, values = noise(1, int(34 * 400 * rate), rate)
    peaks = 400 * np.arange(1, 34) + random.uniform(0, 100, 33)
    for house, peak in zip(houses, peaks, strict=True):
        values += house_pulse(village, house, times, peak, 20_000)
    events = run(village, times, values, rate=rate, method=method)
    assert [event.source for event in events] == houses
    assert [event.peak_time for event in events] == pytest.approx(peaks, abs=0.05)
    assert all(event.source in event.cluster and event.method == method for event in events)


@pytest.mark.parametrize("method", ["likelihood", "mvdr"])
def test_release_time_and_amount(village, method):
    times, values = noise(2)
    pulse = inverse_gaussian(times - 1000.3, *tree_moments(village.file, "h10"))
    (event,) = run(village, times + 1.7e9, values + 4000 * pulse / 0.165, method=method)
    assert event.release_time == pytest.approx(1.7e9 + 1000.3, abs=0.5)
    assert event.amount == pytest.approx(4000, rel=0.005)
    assert np.std(event.waveform.values - event.waveform.fit) == pytest.approx(1, abs=0.2)
    assert (event.candidates is None) == (method == "mvdr")


def test_mvdr_filters_are_the_papers(village):
    bank = MvdrBank(Channel(village), 2.0)
    taps = bank.filters.shape[1]
    impulse = bank.low_pass(np.eye(1, 4 * taps)[0])
    noise_matrix = toeplitz([impulse[: len(impulse) - k] @ impulse[k:] for k in range(taps)])
    inverse = np.linalg.inv(noise_matrix + 0.01 * noise_matrix[0, 0] * np.eye(taps))
    for template, ours in zip(bank.templates, bank.filters, strict=True):
        assert ours == pytest.approx(inverse @ template / (template @ inverse @ template), abs=1e-6)
        assert np.correlate(template, ours, "full").max() == pytest.approx(1, abs=1e-3)


def test_mvdr_refuses_filters_too_long_to_solve(village):
    with pytest.raises(InputError, match="likelihood"):
        run(village, [], [], rate=100.0, method="mvdr")


@pytest.mark.parametrize("rate", [2.0, 0.2])
def test_close_to_the_oracle(rate):
    ours, ideal = against_oracle(random_network(12, 5), rate, 72, seed=3)
    assert ideal > 0.6 and ours > ideal - 0.06


def test_the_set_holds_the_source_when_the_flow_is_off():
    scenario = Scenario(seed=4, rate=2, count=100, z=(50, 500), flow={"scatter": 0.1})
    held, size = coverage(village_with(model="exact", flow_uncertainty=0.1), scenario)
    assert held > 0.85 and size < 7
    assert coverage(village_with(model="exact"), scenario)[0] < 0.7  # if the flow is trusted


def test_a_thousand_sources_keep_an_honest_set():
    scenario = Scenario(seed=5, rate=2, count=60, z=(100, 3000))
    held, size = coverage(random_network(1000, 6), scenario)
    assert held > 0.78 and size < 60


def test_priors_decide_between_twins():
    pipes = [("a", "j", 50), ("b", "j", 50), ("j", "out", 50)]
    sources = [{"id": "a", "node": "a"}, {"id": "b", "node": "b", "prior": 3.0}]
    network = network_of(pipes, inflows={"a": 5e-3, "b": 5e-3}, sources=sources)
    times, values = noise(6)
    (event,) = run(network, times, values + house_pulse(network, "a", times, 1500, 200))
    assert [(c.source, round(c.probability, 3)) for c in event.candidates] == [
        ("b", 0.75),
        ("a", 0.25),
    ]


def test_sets_hold_the_source_of_a_pulse_whose_tail_the_file_lacks(village):
    houses, random = list(village.file.inflows), np.random.default_rng(7)
    times, clean = noise(7, 33 * 2400)
    tailed, peaks = clean.copy(), 1200 * np.arange(33) + 600
    for house, peak in zip(houses, peaks, strict=True):
        pulse = house_pulse(village, house, times, peak, 5000)
        stay = random.uniform(20, 80)  # samples
        clean += pulse
        tailed += pulse + random.uniform(0.05, 0.25) * lfilter([1 / stay], [1, 1 / stay - 1], pulse)
    sets = {}
    for name, values in ("clean", clean), ("tailed", tailed):
        events = nearest(run(village, times, values), peaks, 30)
        sets[name] = [named(event) if event else [] for event in events]
    held = {name: np.mean([*map(list.__contains__, each, houses)]) for name, each in sets.items()}
    sizes = {name: np.mean([*map(len, each)]) for name, each in sets.items()}
    assert held["clean"] > 0.9 and held["tailed"] > 0.8
    assert sizes["clean"] < sizes["tailed"] < 8


@pytest.mark.parametrize("flow", [0.5, 1.7])
def test_a_flow_reading_picks_the_responses(village, flow):
    times, values = noise(8)
    values += house_pulse(village, "h23", times, 1500, 500, flow)
    flows = np.where(np.arange(len(times)) % 120 == 0, 0.165 * flow, np.nan)
    (event,) = run(village, times, values, flows)
    assert event.source == "h23"
    assert "h23" not in [e.source for e in run(village, times, values)]


def test_a_daily_pattern_picks_the_responses(village):
    times, values = noise(9)
    values += house_pulse(village, "h23", times, 1500, 500, 0.6)
    (event,) = run(village_with(daily_pattern=(0.6, 0.6, 1.4, 1.4)), times + 4 * 3600, values)
    assert event.source == "h23"


def test_a_pulse_with_two_humps_is_one_release():
    pipes = [("far", "a", 20), ("a", "b", 40), ("a", "b", 70), ("near", "b", 15), ("b", "out", 20)]
    network = network_of(pipes, inflows={"far": 5e-3, "near": 5e-3}, diffusion=0.01, model="exact")
    channel, (times, values) = Channel(network), noise(10)
    assert np.count_nonzero(channel.shapes(1.0).modes.source == 0) == 2
    events = run(network, times, values + 20 * channel.reading(0, times - 1000))
    assert kinds(events) == ["release"] and events[0].source == "far"
