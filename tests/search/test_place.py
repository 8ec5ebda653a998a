import itertools
import json

import numpy as np
import pytest

from streamloc import InputError, load_network
from streamloc.data import VILLAGE
from streamloc.incidents.outlook import Outlook
from streamloc.incidents.suspects import suspects_of
from streamloc.network.file import dump_network
from streamloc.search import choosing, place
from streamloc.search.manhole_list import read_manholes
from tests.search.towns import INFLOW, branching, street, town

THREE_STREETS = [0, 1, 2, 3, 4, 0, 6, 7, 8, 9, 0, 11, 12, 13, 14]  # they end in n1, n6 and n11


def new_nodes(placement):
    return [sensor.node for sensor in placement.sensors if sensor.new]


def test_like_streets_each_get_a_sensor_and_the_zones_cover_the_town():
    placement = place(town(THREE_STREETS), 4)
    assert sorted((int(node[1:]) - 1) // 5 for node in new_nodes(placement)) == [0, 1, 2]
    assert sum(sensor.sources for sensor in placement.sensors) == 15
    assert sum(sensor.metres for sensor in placement.sensors) == 15 * 60
    sizes = [sensor.candidates for sensor in placement.sensors]
    assert sizes == sorted(sizes, reverse=True)


def test_sensors_go_where_the_priors_are():
    sources = [
        {"id": f"n{n}", "node": f"n{n}", "prior": 100.0 if n > 10 else 1.0} for n in range(1, 16)
    ]
    assert all(
        int(node[1:]) > 10 for node in new_nodes(place(town(THREE_STREETS, sources=sources), 3))
    )


def test_a_sensor_that_is_there_is_kept_and_allowed_for():
    sensors = [{"id": "outlet", "node": "n0"}, {"id": "n6", "pipe": "p1", "lag": 4.0}]
    placement = place(town(THREE_STREETS, sensors=sensors), 3, only=["n1", "n6"])
    assert [(s.id, s.lag) for s in placement.network.sensors] == [
        ("outlet", 0),
        ("n6", 4),
        ("n6+", 0),
    ]


def test_lists_and_the_least_flow_are_kept_to():
    network = town(street(30))
    free = new_nodes(place(network, 4))
    assert not set(new_nodes(place(network, 4, avoid=free))) & set(free)
    assert set(new_nodes(place(network, 3, only=["n2", "n3"]))) == {"n2", "n3"}
    deep = new_nodes(place(network, 4, min_flow=25.5 * INFLOW))
    assert all(int(node[1:]) <= 5 for node in deep)


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (0, {}, "has 1 sensors already"),
        (3, {"min_flow": 1.0}, "Lower --count or --min-flow"),
        (2, {"avoid": ["n44"]}, "no manhole 'n44'. Did you mean 'n4'"),
    ],
)
def test_what_cannot_be_done_is_said(count, options, message):
    with pytest.raises(InputError, match=message):
        place(town(street(5)), count, **options)


def test_the_search_comes_near_the_best_of_all_choices(monkeypatch):
    monkeypatch.setattr(choosing, "_FEW_CHOICES", 0)
    network = town(branching(16, 7))
    outlook = Outlook(network, suspects_of(network, np.ones(16), 100))
    fixed = list(outlook.sensors())

    def size(chosen):
        return outlook.set_sizes(outlook.zones([*fixed, *chosen])).mean()

    best = min(map(size, itertools.combinations(np.flatnonzero(outlook.is_manhole), 3)))
    assert size(choosing.choose(outlook, fixed, 3, "sources")) <= 1.05 * best


def test_the_command_writes_the_network_the_map_and_the_layer(run, tmp_path):
    code, out, _ = run(
        "place", VILLAGE, "--count", 3, "-o", "3.toml", "--report", "z.html", "--geojson", "z.json"
    )
    assert code == 0
    assert "What each further sensor buys" in out
    before, after = load_network(VILLAGE), load_network(tmp_path / "3.toml")
    assert after.sensors[0] == before.sensors[0]
    assert [sensor.model_fields_set for sensor in after.file.sensors[1:]] == [{"id", "node"}] * 2
    assert (after.pipes, after.sources) == (before.pipes, before.sources)
    assert (tmp_path / "3.toml").read_text().split("\n")[0] == VILLAGE.read_text().split("\n")[0]
    assert "<svg" in (tmp_path / "z.html").read_text()
    features = json.loads((tmp_path / "z.json").read_text())["features"]
    zones = {
        each["properties"]["sensor"] for each in features if each["properties"]["kind"] == "zone"
    }
    assert zones == {sensor.id for sensor in after.sensors}


def test_the_command_takes_lists_as_files_and_as_ids(run, tmp_path):
    (tmp_path / "town.toml").write_text(dump_network(town(street(9)).file))
    (tmp_path / "open.txt").write_text("Manhole\nn2\nn4\nn6\n")
    code, out, errors = run(
        "place", "town.toml", "--count", 2, "--only", "open.txt", "--avoid", "n4,n6", "--json"
    )
    assert code == 0
    assert json.loads(out)["sensors"][1]["node"] == "n2"
    assert "3 manholes in open.txt. Taken as a heading: Manhole" in errors
    code, _, errors = run("place", "town.toml", "--count", 2, "--avoid", "shut.txt")
    assert code == 2
    assert "Nor is there a file 'shut.txt'" in errors


@pytest.mark.parametrize(
    "content",
    [
        b"n1\nn2\nn3",
        b"# closed\r\n n1 \r\n\r\nn2\r\nn3\r\nn1\r\n",
        "n1, n2,\nn3\n".encode("utf-16"),
        b'Survey\nStreet;Manhole;Depth\n"Mill; Lane";n1;2,5\nK\xf8ge Vej;n2;3\n;;\n;"n3";\n',
        b'id,note\nn1,"two\nlines"\nn2,\nn3,\n',
        b"n1\tin the road\nn2\t\nn3\tlocked, ask first\n",
    ],
)
def test_a_list_is_read_however_it_was_saved(content, tmp_path):
    (tmp_path / "list").write_bytes(content)
    assert read_manholes(tmp_path / "list", town(street(5))).nodes == ("n1", "n2", "n3")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n1\nn22\n", "line 2: town has no manhole 'n22'"),
        ('n1\n"n2\nn3\n', "a quote that is not closed"),
        ("from,to\nn1,n2\n", "columns 1 and 2 both hold"),
        ("id\nMH1\n", "line 2: town has no manhole 'MH1'"),
    ],
)
def test_a_doubtful_list_is_refused(content, message, tmp_path):
    (tmp_path / "list").write_text(content)
    with pytest.raises(InputError, match=message):
        read_manholes(tmp_path / "list", town(street(5)))


def test_a_workbook_is_asked_for_as_csv(tmp_path):
    (tmp_path / "list.XLSX").write_bytes(b"PK\3\4")
    with pytest.raises(InputError, match="Save the sheet with the manholes as CSV"):
        read_manholes(tmp_path / "list.XLSX", town(street(5)))
