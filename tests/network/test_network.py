import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamloc import InputError, load_network
from streamloc.channel.model import Channel
from streamloc.data import VILLAGE
from streamloc.network.daily import daily_factor
from streamloc.network.file import dump_network
from tests.support.signals import network_of

TWO_HOUSES = """
pipes = [
  { id = "a", from = "house1", to = "j", length = 25.0, radius = 0.055 },
  { id = "b", from = "house2", to = "j", length = 60.0, radius = 0.055 },
  { id = "c", from = "j", to = "out", length = 300.0, radius = 0.1 },
]
sources = [{ id = "bakery", pipe = "b", position = 10.0 }]
sensors = [{ id = "outlet", pipe = "c", position = 299.0, length = 0.1 }]
[inflows]
house1 = 5e-3
house2 = 5e-3
"""


def flows(network):
    return [pipe.flow for pipe in network.pipes]


def test_parallel_pipes_share_by_conductance():
    network = network_of(
        [("in", "a", 10), ("a", "b", 10), ("a", "b", 40, {"radius": 0.11}), ("b", "out", 5)],
        inflows={"in": 0.01},
    )
    assert flows(network) == pytest.approx([0.01, 0.002, 0.008, 0.01])


def test_a_bridge_matches_kirchhoff_by_hand():
    # Resistances 1, 2, 2, 1 round a diamond and 1 across it: 3/5, 2/5 and 1/5 of the inflow.
    sides = [("s", "a", 10), ("s", "b", 20), ("a", "t", 20), ("b", "t", 10), ("b", "a", 10)]
    network = network_of([*sides, ("t", "out", 5)], inflows={"s": 1e-2})
    assert flows(network) == pytest.approx([6e-3, 4e-3, 4e-3, 6e-3, 2e-3, 1e-2])
    assert (network.pipes[4].upstream, network.pipes[4].downstream) == ("a", "b")


def test_two_outlets_split_a_release():
    network = network_of(
        [("in", "j", 10), ("j", "left", 10), ("j", "right", 30)],
        inflows={"in": 0.01},
        sensors=[{"id": "near", "pipe": "p1"}, {"id": "far", "pipe": "p2"}],
    )
    shares = [Channel(network, name).arrivals().fraction[0] for name in ("near", "far")]
    assert shares == pytest.approx([0.75, 0.25])
    with pytest.raises(InputError, match="--sensor"):
        Channel(network)


@given(st.integers(0, 2**32))
def test_the_way_pipes_are_drawn_does_not_matter(village, seed):
    random = np.random.default_rng(seed)
    turned = [
        (p.end, p.start, p.length) if random.random() < 0.5 else (p.start, p.end, p.length)
        for p in village.file.pipes
    ]
    ours = Channel(network_of(turned, inflows=village.file.inflows)).arrivals()
    assert ours.mean == pytest.approx(Channel(village).arrivals().mean)


@given(st.integers(0, 2**32))
def test_water_is_conserved_in_random_meshes(seed):
    random = np.random.default_rng(seed)
    pairs = [(n, int(random.integers(n))) for n in range(1, 12)]
    pairs += [random.choice(12, 2, replace=False) for _ in range(6)]
    pipes = [(f"n{a}", f"n{b}", 10 ** random.uniform(0, 3)) for a, b in pairs]
    inflows = {f"n{n}": random.uniform(1e-3, 1e-2) for n in range(1, 12)}
    network = network_of([*pipes, ("n0", "out", 5)], inflows=inflows)
    for node, inflow in inflows.items():
        net = sum(p.flow * ((p.upstream == node) - (p.downstream == node)) for p in network.pipes)
        assert net == pytest.approx(inflow)
    assert Channel(network).arrivals().fraction == pytest.approx(1)


@pytest.mark.parametrize(("ends", "source", "sensor"), [("ab", 20.0, 80.0), ("ba", 80.0, 20.0)])
def test_source_and_sensor_in_one_pipe(ends, source, sensor):
    network = network_of(
        [(*ends, 100, {"velocity": 0.5, "dispersion": 0.1})],
        inflows={"a": 0.01},
        sources=[{"id": "s", "pipe": "p0", "position": source}],
        sensors=[{"id": "r", "pipe": "p0", "position": sensor}],
    )
    arrivals = Channel(network).arrivals()
    assert (arrivals.mean[0], arrivals.sd[0] ** 2) == pytest.approx((120, 2 * 0.1 * 60 / 0.5**3))


def test_a_stated_flow_leaves_the_rest_to_the_circuit():
    network = network_of(
        [("in", "a", 10), ("a", "b", 10, {"flow": 0.001}), ("a", "b", 10), ("b", "out", 5)],
        inflows={"in": 0.01},
    )
    assert flows(network) == pytest.approx([0.01, 0.001, 0.009, 0.01])


def test_a_withdrawal_takes_its_share_of_a_release():
    network = network_of([("in", "j", 10), ("j", "out", 10)], inflows={"in": 0.01, "j": -0.004})
    assert Channel(network).arrivals().fraction == pytest.approx([0.6])


def test_the_daily_pattern_follows_the_local_clock():
    file = network_of(
        [("a", "b", 1)], inflows={"a": 1e-3}, daily_pattern=[1.0, 2.0], timezone="Europe/Warsaw"
    ).file
    winter, summer = 1767225600.0, 1782864000.0  # midnights, UTC
    times = np.array([winter + 17 * 3600, summer + 16 * 3600, winter + 11 * 3600])
    assert daily_factor(file, times) == pytest.approx([2, 2, 1.5])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("length = 60.0", "lenght = 60.0", ["pipes[1] (id 'b').lenght", "Did you mean 'length'"]),
        ("length = 60.0", "length = -60.0", ["(id 'b').length", "greater than 0"]),
        ("length = 60.0", "length = nan", ["(id 'b').length"]),
        ("length = 60.0", 'length = "60"', ["(id 'b').length", "number"]),
        ("house2 = 5e-3", "", ["no inflow for 'house2'", "[inflows]"]),
        ("house1 = 5e-3\nhouse2 = 5e-3", "", ["inflows: missing"]),
        ("house2 = 5e-3", "hous2 = 5e-3", ["'hous2'", "Did you mean 'house2'"]),
        ('pipe = "c", position = 299.0', 'pipe = "a"', ["'bakery'", "no way to the sensor"]),
        ("position = 10.0", "position = 61.0", ["'bakery'", "0 to 60"]),
        ('pipe = "b"', 'pipe = "x"', ["no pipe 'x'"]),
        ('id = "b"', 'id = "a"', ["'a' is used 2 times"]),
        ('to = "out"', 'to = "j"', ["(id 'c')", "starts and ends"]),
        ("radius = 0.1", "radius = 0,1", ["not valid TOML", "line 5"]),
    ],
)
def test_a_broken_file_names_the_place_and_the_mend(tmp_path, old, new, words):
    path = tmp_path / "net.toml"
    path.write_text(TWO_HOUSES.replace(old, new))
    with pytest.raises(InputError) as error:
        load_network(path)
    for word in ["net.toml", *words]:
        assert word in str(error.value)


def test_the_command_ends_with_status_2(cli, tmp_path):
    (tmp_path / "net.toml").write_text(TWO_HOUSES.replace("60.0", "-60.0"))
    run = cli("inspect", tmp_path / "net.toml")
    assert (run.returncode, run.stdout) == (2, "")
    assert "(id 'b').length" in run.stderr and "Traceback" not in run.stderr


def test_flows_in_a_circle_are_refused():
    ring = [(a, b, 10, {"flow": 0.01}) for a, b in ("ab", "bc", "ca", "cd")]
    with pytest.raises(InputError, match="circle"):
        network_of(ring)


def test_too_many_pipes_are_refused_before_they_are_checked():
    with pytest.raises(ValueError, match="100,000"):
        network_of([("a", "b", -1)] * 100_001)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_saved_on_windows_load(tmp_path, encoding):
    text = TWO_HOUSES.replace("bakery", "Bäckerei").replace("\n", "\r\n")
    (tmp_path / "net.toml").write_bytes(text.encode(encoding))
    assert load_network(tmp_path / "net.toml").sources[0].id == "Bäckerei"


def test_a_stray_byte_does_not_garble_the_names(tmp_path):
    text = TWO_HOUSES.replace("bakery", "Bäckerei Müller").encode()
    (tmp_path / "net.toml").write_bytes(text + b"# \xe9\n")
    with pytest.raises(InputError, match="line 12"):
        load_network(tmp_path / "net.toml")


@given(st.text(min_size=1, max_size=20).filter(lambda name: name != "out"))
def test_any_name_survives_writing_and_reading(tmp_path_factory, name):
    network = network_of([(name, "out", 10)], inflows={name: 0.01})
    path = tmp_path_factory.mktemp("names") / "net.toml"
    path.write_text(dump_network(network.file, comment=name), encoding="utf-8")
    assert load_network(path).file == network.file


def test_the_village_is_called_made_up():
    assert "made-up" in VILLAGE.read_text()
