"""Towns as built, and all of their sensors at once."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks import towns
from streamloc import InputError
from streamloc.cli.app import build_app
from streamloc.network.file import dump_network
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.simulation import Scenario, Simulation, TownSimulation
from streamloc.simulation.as_built import true_network
from streamloc.simulation.live import paced_together
from streamloc.simulation.targets import targets_for
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_until

FILE = towns.gravity_town(30, seed=1)
ONE = build_network(FILE)
THREE = build_network(towns.with_sensors(FILE, towns.equal_zones(FILE, 3)))


def test_the_errors_have_the_sizes_that_the_file_states():
    def logs(name):
        drawn = [[getattr(p, name) for p in true_network(ONE, s).pipes] for s in range(150)]
        return np.log(drawn) - np.log([getattr(pipe, name) for pipe in ONE.pipes])

    for name, shared, own in ("velocity", 0.15, 0.25), ("dispersion", 0.7, 0.5):
        errors = logs(name)
        assert errors.mean(axis=1).std() == pytest.approx(shared, rel=0.2)
        assert errors.std(axis=1).mean() == pytest.approx(own, rel=0.1)


def test_a_town_stays_the_same_for_other_releases_and_other_sensors():
    def pulse(network, sensor, **keys):
        releases = [{"source": "n30", "time": 100, "amount": 1, "duration": 0}]
        flow = {"scatter": 0}
        scenario = Scenario(releases=releases, as_built=True, flow=flow, rate=0.2, noise=0, **keys)
        return Simulation(network, scenario, sensor).samples().values

    first = pulse(ONE, "outlet", seed=1, town_seed=7, duration=4000)
    np.testing.assert_allclose(pulse(THREE, "n0", seed=7, duration=4000), first)
    assert not np.allclose(pulse(ONE, "outlet", seed=1, duration=4000), first)


def test_a_town_as_built_agrees_with_its_files_tracer_test():
    logger = {"node": "n0", "peak": 900.0, "width": 70.0}
    keys = {"tracer_tests": [{"node": "n30", "time_error": 5.0, "loggers": [logger]}]}
    network = build_network(NetworkFile.model_validate(FILE.model_dump(by_alias=True) | keys))
    releases = [{"source": "n30", "time": 0, "amount": 1, "duration": 0}]
    flow = {"scatter": 0, "swing": 1}
    for seed in range(5):
        scenario = Scenario(releases=releases, as_built=True, flow=flow, seed=seed, noise=0, rate=1)
        values = Simulation(network, scenario).samples().values
        assert values.argmax() == pytest.approx(900, rel=0.1)
        assert np.sum(values > values.max() / 2) / 2.355 == pytest.approx(70, rel=0.25)


def test_as_built_releases_last_and_meet_a_daily_flow():
    scenario = Scenario(as_built=True, count=40, spacing=4000, z=100)
    releases = Simulation(ONE, scenario).releases
    assert {release.profile for release in releases} == {"instant", "even", "dying"}
    assert all(60 <= r.duration <= 900 for r in releases if r.profile != "instant")
    flows = [release.flow_factor for release in releases]
    assert max(flows) > 2 * min(flows)


def test_a_stated_peak_is_met_under_a_changing_flow():
    releases = [{"source": "n30", "peak": 30_000, "duration": 400, "profile": "dying"}]
    (release,) = Simulation(ONE, Scenario(releases=releases, flow={"swing": 5})).releases
    assert release.peak_time == pytest.approx(30_000, abs=0.5)


def test_each_sensor_has_its_own_noise_rate_gain_and_clock():
    last, other, third = (sensor.id for sensor in THREE.sensors)
    keys = {"count": 4, "z": 200, "rate": 0.2, "start": 1e9}
    plain = TownSimulation(THREE, Scenario(**keys))
    own = {other: {"gain": 3, "clock": 120, "noise": 0}, third: {"rate": 0.5}}
    varied = TownSimulation(THREE, Scenario(**keys, sensors=own))
    assert varied.releases == plain.releases
    assert {release.z for release in plain.sensors[last].releases} == {200}
    quiet = [run.samples().values[:250] for run in plain.sensors.values()]
    assert np.abs(np.corrcoef(quiet) - np.eye(3)).max() < 0.25
    before, after = plain.sensors[other].samples(), varied.sensors[other].samples()
    np.testing.assert_allclose(after.times, before.times + 120)
    assert after.values.any() and np.std(before.values - after.values / 3) == pytest.approx(1, 0.1)
    assert varied.sensors[third].rate == 0.5

    played = list(paced_together(varied.sensors, 0))
    assert np.diff([elapsed for elapsed, *_ in played]).min() >= 0
    for sensor, run in varied.sensors.items():
        assert sum(len(s.times) for _, name, s in played if name == sensor) == run.count


def test_the_command_writes_a_recording_for_each_sensor(tmp_path):
    (tmp_path / "town.toml").write_text(dump_network(THREE.file))
    flags = ["--as-built", "--count", "2", "--to", tmp_path / "run", "--truth", tmp_path / "truth"]
    command = ["simulate", *map(str, [tmp_path / "town.toml", *flags])]
    result = CliRunner().invoke(build_app("simulate"), command, catch_exceptions=False)
    town = TownSimulation(THREE, Scenario(as_built=True, count=2))
    for sensor, run in town.sensors.items():
        written = np.loadtxt(tmp_path / "run" / f"{sensor}.csv", delimiter=",", skiprows=1)
        np.testing.assert_array_equal(written[:, 1], run.samples().values)
        assert f"--sensor {sensor}" in result.stderr
    truth = map(json.loads, (tmp_path / "truth").read_text().splitlines())
    assert [each["peak_times"] for each in truth] == [each.peak_times for each in town.releases]


@pytest.mark.parametrize(
    ("to", "expected"),
    [
        ("runs", "runs/{}.csv"),
        ("run.csv", "run-{}.csv"),
        ("x/{sensor}.txt", "x/{}.txt"),
        ("mqtt://host/sewer/", "mqtt://host/sewer/{}"),
    ],
)
def test_any_sensors_id_makes_a_target_of_its_own(to, expected):
    targets = targets_for(to, ["a/b", "A#B", "../up"])
    assert list(targets.values()) == [expected.format(name) for name in ("a_b", "A_B_", "_._up")]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sensors": {"n00": {}}}, "Did you mean 'n0'"),
        ({"town_seed": 1}, "Set as_built too"),
        ({"profile": "even"}, "Set lasting too"),
        ({"lasting": 1e9}, "at most a week"),
        ({"releases": [{"source": "n1", "time": 0, "profile": "even"}]}, "no duration"),
    ],
)
def test_a_bad_key_names_the_mend(keys, message):
    with pytest.raises((InputError, ValueError), match=message):
        TownSimulation(THREE, Scenario(**keys))


def test_the_command_publishes_each_sensor_to_a_topic_of_its_own(tmp_path):
    (tmp_path / "town.toml").write_text(dump_network(THREE.file))
    town = TownSimulation(THREE, Scenario(count=0, duration=500))
    with Mosquitto(tmp_path) as broker, broker.subscription("ec/#") as messages:
        flags = ["--count", "0", "--duration", "500", "--speed", "0", "--to", broker.url("ec")]
        command = ["simulate", str(tmp_path / "town.toml"), *flags]
        CliRunner().invoke(build_app("simulate"), command, catch_exceptions=False)
        wait_until(lambda: len(messages) == 300, "the samples")
    for sensor, run in town.sensors.items():
        sent = [json.loads(m.payload)["value"] for m in messages if m.topic == f"ec/{sensor}"]
        assert sent == run.samples().values.tolist()
