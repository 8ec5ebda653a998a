import itertools
import math
import random

import pytest

from streamloc.network.layout import lay_out
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.service.monitor.drawing import drawing_of


def network_of(links, flows=None, **keys):
    pipes = [
        {"id": f"p{n}", "from": a, "to": b, "length": 100.0, "radius": 0.1, "flow": flow}
        for n, ((a, b), flow) in enumerate(zip(links, flows or [0.01] * len(links), strict=True))
    ]
    return build_network(NetworkFile.model_validate({"pipes": pipes, **keys}))


@pytest.mark.parametrize("seed", range(5))
def test_a_trees_schematic_flows_to_the_right_with_no_crossing(seed):
    chance = random.Random(seed)
    links = [(f"n{n}", f"n{chance.randrange(max(0, n - 12), n)}") for n in range(1, 150)]
    layout = lay_out(network_of(links))
    assert layout.schematic and layout.metres_per_unit is None
    assert len(set(layout.nodes.values())) == 150
    lines = [(layout.nodes[a], layout.nodes[b]) for a, b in links]
    assert all(end[0] == start[0] + 1 for start, end in lines)
    for (a, b), (c, d) in itertools.combinations(lines, 2):
        assert a[0] != c[0] or (a[1] - c[1]) * (b[1] - d[1]) >= 0


def test_a_long_chain_needs_no_recursion():
    layout = lay_out(network_of([(f"n{n + 1}", f"n{n}") for n in range(3000)]))
    assert math.dist(layout.nodes["n0"], layout.nodes["n3000"]) == 3000


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4269", None])
@pytest.mark.parametrize("longitude", [10.0, 179.999])
def test_degrees_become_metres(crs, longitude):
    east = math.remainder(longitude + 0.0018, 360)
    nodes = {"a": (longitude, 60.0), "b": (east, 60.0), "c": (east, 60.0009)}
    layout = lay_out(network_of(["ab", "bc"], nodes=nodes, crs=crs))
    a, b, c = (layout.nodes[name] for name in "abc")
    assert [b[0] - a[0], c[1] - b[1]] == pytest.approx([100, 100], rel=0.01)
    assert layout.metres_per_unit == 1


def test_the_scale_is_given_only_where_the_pipes_agree_on_it():
    feet = {"a": (0.0, 0.0), "b": (328.0, 0.0), "c": (328.0, 328.0)}
    layout = lay_out(network_of(["ab", "bc"], nodes=feet))
    assert layout.nodes == feet
    assert layout.metres_per_unit == pytest.approx(0.3048, rel=1e-3)
    sketch = {**feet, "c": (328.0, 20.0)}
    assert lay_out(network_of(["ab", "bc"], nodes=sketch)).metres_per_unit is None


def test_nodes_without_coordinates_go_by_their_neighbours():
    nodes = {"b": (0.0, 0.0), "d": (200.0, 0.0), "e": (300.0, 0.0), "unused": (9e9, 9e9)}
    network = network_of(
        ["ab", "bc", "cd", "de"], nodes=nodes, sources=[{"id": "s", "pipe": "p3", "position": 25.0}]
    )
    layout = lay_out(network)
    assert layout.nodes.keys() == set("abcde")
    assert layout.nodes["c"] == (100, 0)
    assert math.dist(layout.nodes["a"], (0, 0)) == pytest.approx(100)
    assert layout.point(network.sources[0].place) == (225, 0)


def test_a_sensors_drawing_holds_only_what_drains_past_it():
    network = network_of(
        ["ab", "ab", "bc", "cd", "xd", "yz"],
        [0.01, 0.01, 0.02, 0.02, 0.01, 0.0],
        sensors=[{"id": "mid", "pipe": "p2", "position": 50.0}, {"id": "end", "node": "d"}],
        sources=[
            {"id": "a", "node": "a"},
            {"id": "near", "pipe": "p2", "position": 10.0},
            {"id": "x", "node": "x"},
        ],
    )
    middle, end = drawing_of(network, "mid"), drawing_of(network, "end")
    assert len({tuple(point) for point in middle["nodes"]}) == 7
    assert [(s["id"], s["node"] is None) for s in middle["sources"]] == [
        ("a", False),
        ("near", True),
    ]
    assert middle["sources"][1]["where"] == "pipe p2, 10 m below b"
    assert [bool(pipe[2]) for pipe in middle["pipes"]] == [True, True, False, False, False, False]
    assert [bool(pipe[2]) for pipe in end["pipes"]] == [True] * 5 + [False]
