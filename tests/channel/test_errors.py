import numpy as np
import pytest

from benchmarks.calibration import reach
from benchmarks.towns import Release, TrueTown, gravity_town, with_sensors
from streamloc import InputError
from streamloc.channel.errors import Errors, shared_errors
from streamloc.channel.model import Channel
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile


def changed(file, **keys):
    return build_network(NetworkFile(**file.model_dump(by_alias=True, exclude_unset=True) | keys))


def measured(town, source):
    """The peak's time and the width of an instant release, in the independent town."""
    pulse = town.pulse(Release(source), town.outlet)
    high = pulse.times[pulse.values > pulse.values.max() / 2]
    return pulse.peak_time, (np.ptp(high) + pulse.times[1] - pulse.times[0]) / 2.355


@pytest.fixture(scope="module")
def file():
    return gravity_town(40, 3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"storage_ratio": 0.03, "storage_time": 40.0},
        {"storage_ratio": 0.02, "storage_time": 900.0},  # most of the variance, none of the width
        {"sensors": [{"id": "probe", "pipe": "reach", "lag": 30.0}]},
    ],
)
def test_moments_give_the_width_and_the_peak_of_the_exact_pulse(keys):
    network = reach([30, 200, 2000], velocity=0.3, dispersion=0.1, ideal=True, **keys)
    journeys, shapes = Errors(network).journeys(), Channel(network).shapes(1.0)
    assert np.exp(journeys.log_width[:, 0]) == pytest.approx(shapes.width, rel=0.06)
    assert (np.abs(journeys.time[:, 0] - shapes.peak) < 0.1 * shapes.width).all()
    assert not np.ptp(journeys.log_width, axis=1).any()


def test_the_draws_scatter_as_independent_towns_do(file):
    journeys = Errors(build_network(file)).journeys()
    far = int(journeys.distance.argmax())
    towns = [TrueTown(file, seed) for seed in range(150)]
    true = np.log([measured(town, journeys.sources[far].id) for town in towns])
    drawn = np.column_stack([np.log(journeys.time[far]), journeys.log_width[far]])
    assert (np.abs(drawn.mean(axis=0) - true.mean(axis=0)) < 0.25 * true.std(axis=0)).all()
    assert drawn.std(axis=0) == pytest.approx(true.std(axis=0), rel=0.2)


def test_a_draw_is_one_sewer_for_every_sensor(file):
    whole = Errors(build_network(file)).journeys()
    far = int(whole.distance.argmax())
    source, middle = whole.sources[far], whole.ways.path(far)[3].pipe.downstream
    other = Errors(build_network(with_sensors(file, ["n0", middle])))
    np.testing.assert_array_equal(other.journeys("n0").time, whole.time)
    upper = other.journeys_to(middle)
    first = upper.time[[s.id for s in upper.sources].index(source.id)]
    second = whole.time[[s.id for s in whole.sources].index(middle)]
    assert np.median(np.abs((first + second) / whole.time[far] - 1)) < 0.02
    head = other.journeys_to(source.place.node)
    assert [s.id for s in head.sources] == [source.id] and head.sensor_flow > 0


def test_equal_networks_share_their_draws(file):
    held = shared_errors(build_network(file))
    assert shared_errors(build_network(file)) is held


def test_a_tracer_test_narrows_its_route_most_and_stays_true(file):
    before = Errors(build_network(file)).journeys()
    far, town = int(before.distance.argmax()), TrueTown(file, 5)
    peak, width = measured(town, before.sources[far].id)
    logger = {"node": "n0", "peak": peak, "width": width}
    test = {"node": before.sources[far].place.node, "time_error": 0.0, "loggers": [logger]}
    after = Errors(changed(file, tracer_tests=[test])).journeys()
    sds = after.log_width.std(axis=1)
    assert sds[far] < 0.09 and np.median(sds) > 1.5 * sds[far]
    assert np.median(sds) < 0.7 * np.median(before.log_width.std(axis=1))
    assert np.median(after.time[far]) == pytest.approx(peak, rel=0.04)
    true = np.log([measured(town, source.id)[1] for source in after.sources])
    assert np.mean(np.abs(true - after.log_width.mean(axis=1)) < 2 * sds) > 0.85

    del test["time_error"]
    untimed = Errors(changed(file, tracer_tests=[test])).journeys()
    assert np.log(untimed.time[far]).std() > 2.5 * np.log(after.time[far]).std()


def test_in_one_reach_the_error_grows_with_distance_and_flow_from_the_test():
    test = {"pipe": "reach", "position": 1900.0}
    test["loggers"] = [{"pipe": "reach", "peak": 330.0, "width": 40.0}]
    keys = {"tracer_tests": [test], "daily_pattern": (0.2,)}
    journeys = Errors(reach([100, 300, 2000], velocity=0.3, dispersion=0.1, **keys)).journeys()
    tested, farther, farthest = journeys.log_width.std(axis=1)
    assert tested < 0.1 < 0.2 < farther < farthest
    assert journeys.at(0.0).log_width[0].std() > 3 * tested


def test_a_test_that_no_water_can_have_made_is_refused():
    test = {"node": "outlet", "loggers": [{"node": "head", "peak": 9.0, "width": 1.0}]}
    with pytest.raises(InputError, match=r"tracer_tests\[0\].loggers\[0\]: no water"):
        reach([100], velocity=0.3, dispersion=0.1, tracer_tests=[test])


def test_many_ways_keep_the_whole_share():
    shared = {"radius": 0.2, "flow": 0.01, "velocity": 0.5}
    pipes = [
        {"id": f"{n}{side}", "from": f"n{n}", "to": f"n{n + 1}", "length": length + n, **shared}
        for n in range(12)
        for side, length in (("a", 50.0), ("b", 60.0))
    ]
    network = build_network(NetworkFile(pipes=pipes, model="exact", decay=1e-4))
    journeys = Errors(network).journeys()
    assert len(journeys.source) == 5
    assert journeys.share == pytest.approx(Channel(network).arrivals().fraction, rel=0.02)
