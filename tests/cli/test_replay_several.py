import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.incidents import sewer_reach
from benchmarks.towns import Release, TrueTown
from streamloc import InputError
from streamloc.cli.app import build_app
from streamloc.network.file import dump_network
from tests.incidents.scenes import START, fork

# Each probe's rate, gain, noise and clock error. The one at m6 is stuck.
PROBES = {
    "out": (0.2, 1, 1, 0),
    "m6": (0.2, 0, 0, 0),
    "a1": (0.5, 1.6, 3, 120),
    "b1": (0.1, 1, 1, 0),
}
SENSORS = [word for sensor in PROBES for word in ("--sensor", sensor)]


def replay(*arguments):
    words = ["replay", *map(str, arguments)]
    return CliRunner().invoke(build_app("replay"), words, catch_exceptions=False)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The network, then a recording for each probe, of a release at a7 and one at m3."""
    folder, random = tmp_path_factory.mktemp("several"), np.random.default_rng(0)
    (folder / "fork.toml").write_text(dump_network(fork()))
    town = TrueTown(fork(), seed=4)
    releases = Release("a7", START), Release("m3", START + 8000, profile="even", duration=400)
    releases = [town.sized(release, 150, "out") for release in releases]
    for sensor, (rate, gain, noise, clock) in PROBES.items():
        times = START + np.arange(-3 * 3600, 4 * 3600, 1 / rate)
        values = gain * town.reading(releases, sensor, times, random, noise)
        rows = np.column_stack([times + clock, values])
        np.savetxt(folder / f"{sensor}.csv", rows, "%.2f", ",", header="time,value", comments="")
    return [folder / "fork.toml", *(folder / f"{sensor}.csv" for sensor in PROBES)]


def test_several_recordings_give_incidents_and_their_files(files, tmp_path):
    table, plot = tmp_path / "incidents.csv", tmp_path / "incidents.svg"
    result = replay(*files, *SENSORS, "--json", "--csv", table, "--plot", plot)
    first, second = incidents = [json.loads(line) for line in result.stdout.splitlines()]
    assert [[s["sensor"] for s in i["sightings"]] for i in incidents] == [["a1", "out"], ["out"]]
    assert (first["silent"], second["silent"]) == (["b1"], ["a1", "b1"])
    for incident, source in (first, "a7"), (second, "m3"):
        assert source in [candidate["source"] for candidate in incident["candidates"]]
    assert second["duration"] == pytest.approx(400, rel=0.15)
    rows = csv.DictReader(table.read_text().splitlines())
    assert [row["id"] for row in rows] == [first["id"], second["id"]]
    assert "2 incidents" in plot.read_text() and "silent: a1, b1" in plot.read_text()

    alone = replay(files[0], files[3], "--sensor", "a1", "--json")
    assert json.loads(alone.stdout)["id"] == first["sightings"][0]["event"]


def test_recordings_on_different_clocks_get_a_warning(files, tmp_path):
    rows = np.loadtxt(files[3], delimiter=",", skiprows=1)[:600]
    np.savetxt(tmp_path / "a1.csv", rows - [rows[0, 0], 0], delimiter=",")
    result = replay(files[0], files[2], tmp_path / "a1.csv", "--sensor", "m6", "--sensor", "a1")
    assert "over a day from every other recording" in result.stderr
    assert result.stdout == "No incidents.\n"


@pytest.mark.parametrize(
    ("sensors", "message"),
    [
        ([], "0 given for 2 recordings. Give one for each"),
        (["out", "m6", "a1"], "3 given for 2 recordings"),
        (["out", "out"], "'out' is given 2 times"),
        (["out", "m66"], "Did you mean 'm6'"),
    ],
)
def test_each_recording_needs_a_sensor_of_its_own(files, sensors, message):
    with pytest.raises(InputError, match=message):
        replay(*files[:3], *(word for sensor in sensors for word in ("--sensor", sensor)))


def test_the_two_real_sewer_recordings_are_one_incident(real_data, tmp_path):
    (tmp_path / "reach.toml").write_text(dump_network(sewer_reach().file))
    recordings = (real_data / "sewer-tracer" / f"{name}stream.csv" for name in ("down", "up"))
    flags = "--sensor", "lower", "--sensor", "upper", "--json"
    incident = json.loads(replay(tmp_path / "reach.toml", *recordings, *flags).stdout)
    assert incident["kind"] == "release"
    assert [seen["sensor"] for seen in incident["sightings"]] == ["upper", "lower"]
