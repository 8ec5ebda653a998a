import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.networks import random_network
from streamloc import Detector, InputError
from streamloc.channel.model import Channel
from streamloc.cli.app import build_app
from streamloc.data import VILLAGE
from streamloc.network.file import dump_network

# Water from "[red]a" splits evenly between two outlets; "b" joins one of them.
SPLIT = """
pipes = [
  { id = "in", from = "j", to = "[red]a", length = 50.0, radius = 0.1, flow = -0.02 },
  { id = "left", from = "j", to = "k", length = 100.0, radius = 0.1, flow = 0.01 },
  { id = "right", from = "j", to = "y", length = 100.0, radius = 0.1, flow = 0.01 },
  { id = "side", from = "b", to = "k", length = 10.0, radius = 0.1, flow = 0.01 },
  { id = "last", from = "k", to = "x", length = 30.0, radius = 0.1, flow = 0.02 },
  { id = "spare", from = "c", to = "k", length = 10.0, radius = 0.1, flow = 0.0 },
]
sensors = [{ id = "x", pipe = "last" }, { id = "y", pipe = "right" }]
"""


def inspect(*arguments):
    command = ["inspect", *map(str, arguments)]
    return CliRunner().invoke(build_app("inspect"), command, catch_exceptions=False).stdout


@pytest.fixture
def split(tmp_path):
    (tmp_path / "split.toml").write_text(SPLIT)
    return tmp_path / "split.toml"


def test_json_has_the_flows_and_arrivals_worked_out_by_hand(split):
    found = json.loads(inspect(split, "--json", "--sensor", "x"))
    slow = 0.01 / (math.pi * 0.1**2)
    legs = (50, 2 * slow), (100, slow), (30, 2 * slow)
    variance = sum(2 * ((0.1 * u) ** 2 / (48 * 0.2) + 0.2) * x / u**3 for x, u in legs)
    assert list(found) == ["pipes", "sources"]
    assert found["pipes"][0] == {"id": "in", "flow": 0.02, "velocity": pytest.approx(2 * slow)}
    assert found["pipes"][-1] == {"id": "spare", "flow": 0, "velocity": 0}
    assert [source["id"] for source in found["sources"]] == ["[red]a", "b"]
    assert found["sources"][0] == {
        "id": "[red]a",
        "mean_s": pytest.approx(sum(x / u for x, u in legs)),
        "sd_s": pytest.approx(math.sqrt(variance)),
        "fraction": pytest.approx(0.5),
        "cluster": 1,
    }


def test_tables_keep_names_as_text_and_say_what_the_sensor_misses(split):
    lines = [" ".join(line.split()) for line in inspect(split, "--sensor", "y").splitlines()]
    assert "in [red]a j 50 0.02 0.637 0.2" in lines
    assert "spare c k 10 dry - -" in lines
    assert "Sensor y sees 0.01 m³/s and 1 source (1 more drain elsewhere)." in lines
    with pytest.raises(InputError, match="--sensor"):
        inspect(split)


def test_clusters_are_those_that_events_carry(cli, village):
    sources = json.loads(cli("inspect", VILLAGE, "--json").stdout)["sources"]
    times = np.arange(-2000, 1000, 0.5)
    for number in 0, 2:
        pulse = Channel(village).reading(number, times)
        values = 1000 * pulse / pulse.max() + np.random.default_rng(0).normal(size=len(times))
        (event,) = Detector(village, 2.0).push(times, values)
        own = sources[number]["cluster"]
        assert list(event.cluster) == [each["id"] for each in sources if each["cluster"] == own]


def test_a_large_network_is_shortened_unless_all_is_asked_for(tmp_path):
    path = tmp_path / "town.toml"
    path.write_text(dump_network(random_network(150, seed=1).file))
    short, whole = inspect(path), inspect(path, "--all")
    assert "20 of 300" in short
    assert len(short.splitlines()) < 80
    assert all(f"lateral{number} " in whole for number in range(150))


def test_a_network_that_is_not_ideal_gets_ranges_labels_and_plain_words(tmp_path):
    path = tmp_path / "real.toml"
    sources = 'sources = [{ id = "a", node = "[red]a", label = "[b]Mill Lane" }]\n'
    path.write_text(SPLIT.replace("flow = -0.02", "flow = -0.02, pump = {}") + sources)
    text = " ".join(inspect(path, "--sensor", "x").split())
    assert "[b]Mill Lane" in text and "through pump in" in text and "With no tracer test" in text
    (source,) = json.loads(inspect(path, "--sensor", "x", "--json"))["sources"]
    low, median, high = source["width_s"]
    assert (source["label"], source["pump"], source["ways"]) == ("[b]Mill Lane", "in", 1)
    assert 1.5 * low < median < high / 1.5
