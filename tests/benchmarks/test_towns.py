"""The benchmarks' truth, against closed forms and against itself by another method."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.towns import Release, TrueTown, equal_zones, gravity_town
from benchmarks.towns.one_pipe import one_pipe
from benchmarks.towns.swmm_flows import SwmmFlows
from benchmarks.towns.unsteady import Hydraulics, SwmmTown
from benchmarks.towns.zones import zone_numbers

TOWN = gravity_town(40, seed=1)


def assert_alike(pulse, expected, share):
    np.testing.assert_allclose(pulse.values, expected, atol=share * expected.max())


def swmm_town(file, factor, errors):
    """As if SWMM had found every pipe's flow and velocity to be `factor(time)` times the file's."""
    times, nodes = np.arange(0.0, 20_000, 20), list(file.nodes)
    flow, velocity, length = np.array([(p.flow, p.velocity, p.length) for p in file.pipes]).T
    flows = flow[:, None] * factor(times)
    series = SwmmFlows(
        times=times,
        links=np.array([pipe.id for pipe in file.pipes]),
        nodes=np.array(nodes),
        ends=np.array([(nodes.index(p.start), nodes.index(p.end)) for p in file.pipes]),
        length=length,
        flow=flows,
        volume=np.outer(flow / velocity * length, np.ones_like(times)),
        inflow=np.vstack([flows[:1], flows]),
        stored=np.zeros((len(nodes), len(times))),
    )
    return SwmmTown(Hydraulics(series), file, seed=3, errors=errors)


def test_one_pipe_of_a_town_as_filed_gives_the_first_passage_density():
    pipe = TOWN.pipes[-1]
    town = TrueTown(TOWN, errors=0)
    pulse = town.pulse(Release(pipe.start, time=50.0, amount=3.0), pipe.end)
    mean, shape = pipe.length / pipe.velocity, pipe.length**2 / (2 * pipe.dispersion)
    flux = 3.0 * stats.invgauss.pdf(pulse.times - 50, mean / shape, scale=shape)
    assert_alike(pulse, flux / town.graph.nodes[pipe.end]["flow"], 1e-4)
    assert town.pulse(Release(pipe.end), pipe.start) is None


@pytest.mark.parametrize("profile", ["instant", "even", "dying"])
def test_the_two_towns_agree_under_a_steady_flow(profile):
    release = Release("n40", time=100.3, profile=profile, duration=300.0)
    pulse = swmm_town(TOWN, np.ones_like, errors=1).pulse(release, "n0")
    assert_alike(pulse, TrueTown(TOWN, seed=3).pulse(release, "n0").at(pulse.times), 0.015)


def test_the_two_unsteady_solvers_agree_with_a_gaussian_in_the_distance_moved():
    def factor(time):
        return 1 + 0.6 * np.sin(time / 500)

    pipe = TOWN.pipes[0].model_copy(update={"length": 600.0, "velocity": 0.4, "dispersion": 0.12})
    file = gravity_town(1).model_copy(update={"pipes": (pipe,)})
    release = Release("n1", time=500.0)
    town = swmm_town(file, factor, errors=0)
    pulse = town.pulse(release, "n0")
    moved = 0.4 * (pulse.times - 500 + 300 * (math.cos(1) - np.cos(pulse.times / 500)))
    expected = stats.norm.pdf(600, moved, np.sqrt(0.6 * moved)) * 0.4 / pipe.flow
    assert_alike(pulse, expected, 0.03)
    flux = one_pipe(600, lambda t: 0.4 * factor(t), lambda t: 0.12 * factor(t), release, 300)
    assert_alike(pulse, flux.at(pulse.times) / town.meter(pulse.times), 0.03)


def test_a_reading_has_the_z_asked_for():
    town, random = TrueTown(TOWN), np.random.default_rng(0)
    release = town.sized(Release("n30", 1e9, profile="dying", duration=200), 80, "n0")
    times = town.times_around([release], ["n0"])
    clean = town.reading([release], "n0", times, random, noise=0)
    assert np.linalg.norm(clean - clean[0]) == pytest.approx(80, rel=1e-3)


def test_zones_are_about_equal():
    town = gravity_town(200, seed=2)
    sizes = np.bincount(list(zone_numbers(town, equal_zones(town, 5)).values()))
    assert len(sizes) == 5 and sizes.max() < 1.4 * 40
