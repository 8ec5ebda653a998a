"""The pulse shapes against answers that share no code with them."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from benchmarks.common import village as village_with
from streamloc import Detector, InputError
from streamloc.channel.family import Family
from streamloc.channel.model import Channel
from streamloc.channel.similarity import cover, similarity_matrix
from streamloc.locate.clusters import similarity_clusters
from tests.support.signals import inverse_gaussian, network_of, tree_moments


def stated(flow, velocity, dispersion):
    return {"flow": flow, "velocity": velocity, "dispersion": dispersion}


def flux(channel, times, source=0, flow=1.0):
    return channel.reading(source, times, flow) / channel.gain(flow)


def walk(random, count, length, velocity, dispersion, step=0.02):
    """First-passage times of particles that drift and diffuse along a pipe."""
    position, times, steps = np.zeros(count), np.zeros(count), 0
    moving = np.arange(count)
    while len(moving):
        steps += 1
        position += velocity * step + np.sqrt(2 * dispersion * step) * random.normal(
            size=len(moving)
        )
        through = position >= length
        times[moving[through]] = steps * step
        moving, position = moving[~through], position[~through]
    return times


def test_might_is_the_papers_inverse_gaussian(village):
    channel, times = Channel(village), np.linspace(0.1, 600, 3000)
    for number, house in enumerate(channel.ids):
        expected = inverse_gaussian(times, *tree_moments(village.file, house))
        assert np.abs(flux(channel, times, number) - expected).max() < 1e-5 * expected.max()


def test_both_models_against_particles_through_a_split():
    legs = {
        "lateral": (4, 0.5, 0.3),
        "short": (30, 2.0, 0.2),
        "long": (45, 1.0, 0.3),
        "trunk": (60, 4.0, 0.3),
    }
    random, count = np.random.default_rng(1), 8000
    passage = {name: walk(random, count, *leg) for name, leg in legs.items()}
    middle = np.where(random.random(count) < 0.7, passage["short"], passage["long"])
    arrivals = np.sort(passage["lateral"] + middle + passage["trunk"])
    pipes = [
        (start, end, legs[name][0], stated(flow, *legs[name][1:]))
        for name, start, end, flow in [
            ("lateral", "in", "a", 0.01),
            ("short", "a", "b", 0.007),
            ("long", "a", "b", 0.003),
            ("trunk", "b", "out", 0.01),
        ]
    ]
    times, distance = np.arange(0, 250, 0.05), {}
    for model in ("exact", "might"):
        channel = Channel(network_of(pipes, model=model))
        assert channel.arrivals().mean[0] == pytest.approx(arrivals.mean(), rel=0.015)
        assert channel.arrivals().sd[0] == pytest.approx(arrivals.std(), rel=0.03)
        passed = np.interp(arrivals, times, flux(channel, times).cumsum() * 0.05)
        distance[model] = np.abs(passed - np.arange(count) / count).max()
    assert distance["exact"] < 0.025  # sampling error, and the walk's late crossings
    assert distance["exact"] < distance["might"] < 0.09  # two moments a path lose the skew


def test_exact_is_the_convolution_of_its_pipes_with_duration_and_lag():
    pipes = [("a", "b", 8, stated(0.01, 0.4, 0.2)), ("b", "c", 200, stated(0.01, 2.0, 0.3))]
    sensors = [{"id": "s", "pipe": "p1", "lag": 6.0}]
    channel = Channel(network_of(pipes, model="exact", release_duration=20.0, sensors=sensors))
    step = 0.01
    times = np.arange(0, 400, step)
    expected = inverse_gaussian(times, 20, 2 * 0.2 * 8 / 0.4**3)
    for factor in (
        inverse_gaussian(times, 100, 2 * 0.3 * 200 / 2**3),
        (times < 20) / 20,
        np.exp(-times / 6) / 6,
    ):
        expected = fftconvolve(expected, factor)[: len(times)] * step
    assert np.abs(flux(channel, times) - expected).max() < 3e-3 * expected.max()


@pytest.mark.parametrize("model", ["might", "exact"])
def test_storage_and_decay_against_particles_that_rest_and_die(model):
    ratio, stay, decay = 0.3, 40.0, 2e-3
    keys = {"model": model, "storage_ratio": ratio, "storage_time": stay, "decay": decay}
    channel = Channel(network_of([("a", "b", 100, stated(0.01, 0.5, 0.1))], **keys))
    random = np.random.default_rng(2)
    flowing = random.wald(200, 200**3 / 160, 200_000)
    total = flowing + random.gamma(random.poisson(flowing * ratio / stay), stay)
    arrived = np.sort(total[random.random(len(total)) < np.exp(-decay * total)])
    arrivals, times = channel.arrivals(), np.arange(0, 1500, 0.1)
    assert arrivals.fraction[0] == pytest.approx(len(arrived) / len(total), rel=0.01)
    assert (arrivals.mean[0], arrivals.sd[0]) == pytest.approx(
        (arrived.mean(), arrived.std()), rel=0.01
    )
    passed = np.interp(arrived, times, flux(channel, times).cumsum() * 0.1)
    assert np.abs(passed - np.arange(len(arrived)) / len(total)).max() < 0.005


def test_the_counting_receiver_and_the_concentration_probe():
    pipes, times = [("a", "b", 100, stated(0.02, 0.5, 0.1))], np.arange(0, 400, 0.1)
    counter = network_of(
        pipes, sensors=[{"id": "s", "pipe": "p0", "position": 99.0, "length": 0.1}]
    )
    assert Channel(counter).reading(0, times).sum() * 0.1 == pytest.approx(0.1 / 0.5, rel=1e-4)
    assert Channel(network_of(pipes)).reading(0, times).sum() * 0.1 == pytest.approx(50, rel=1e-4)


def test_a_part_full_pipe_speeds_up_less_than_its_flow():
    part_full = network_of([("a", "b", 100, stated(0.02, 0.5, 0.1) | {"radius": 0.5})])
    full = network_of([("a", "b", 100)], inflows={"a": 0.005})
    faster = [
        Channel(n).arrivals().mean[0] / Channel(n).arrivals(2.0).mean[0] for n in (part_full, full)
    ]
    assert faster == pytest.approx([2 ** (4 / 13), 2])


def test_a_billion_paths_load_under_exact_and_are_refused_under_might():
    rungs = [(f"n{n}", f"n{n + 1}", length) for n in range(30) for length in (20, 24)]
    pipes, inflows = [*rungs, ("n30", "out", 5)], {"n0": 0.01}
    network = network_of(pipes, inflows=inflows, model="exact")
    Detector(network, 2.0)
    # Every rung holds the same volume, so the mean stay is all the volume over the flow.
    volume = np.pi * 0.055**2 * (30 * 44 + 5)
    times = np.arange(0, 3000.0)
    assert flux(Channel(network), times) @ times == pytest.approx(volume / 0.01, rel=1e-4)
    with pytest.raises(InputError, match='model = "exact"'):
        Detector(network_of(pipes, inflows=inflows), 2.0)


@pytest.mark.parametrize("model", ["might", "exact"])
def test_blended_tables_match_the_pulse_at_that_flow(model):
    channel, sources = Channel(village_with(model=model)), np.arange(33)
    true = channel.shapes(np.exp(0.08))
    x = np.linspace(-5, 8, 200) * true.spread[:, None]
    curves, spread = Family(channel).pulses(sources, np.full(33, 0.08), x)
    expected = true.at(sources, true.centre[:, None] + x) * true.spread[:, None]
    assert spread == pytest.approx(true.spread, rel=1e-3)
    assert np.abs(curves[0] - expected).max() < 1e-3 * expected.max()


def test_similarity_is_the_cosine_at_the_best_shift(village):
    times = np.arange(0.05, 600, 0.05)
    houses = Channel(village).ids[:8]
    pulses = [inverse_gaussian(times, *tree_moments(village.file, house)) for house in houses]
    pulses = [pulse / np.linalg.norm(pulse) for pulse in pulses]
    expected = [[fftconvolve(a, b[::-1]).max() for b in pulses] for a in pulses]
    matrix = similarity_matrix(Channel(village).shapes(1.0))
    assert matrix[:8, :8] == pytest.approx(np.array(expected), abs=2e-3)


def test_a_few_stand_ins_cover_every_source(village):
    shapes = Channel(village).shapes(1.0)
    stand_in = cover(shapes, 0.98)
    assert len(set(stand_in)) < 8
    assert similarity_matrix(shapes)[np.arange(33), stand_in].min() >= 0.98


def test_like_pulses_share_a_cluster():
    lengths = [100, 110, 120, 2000, 2200, 2400]
    pipes = [(f"h{n}", "j", length, stated(0.01, 0.5, 0.1)) for n, length in enumerate(lengths)]
    network = network_of([*pipes, ("j", "out", 1, stated(0.06, 3, 0.1))])
    channel = Channel(network)
    clusters = dict(zip(channel.ids, similarity_clusters(channel.shapes(1.0)), strict=True))
    assert [clusters[f"h{n}"] for n in range(6)] == [0, 0, 0, 1, 1, 1]
