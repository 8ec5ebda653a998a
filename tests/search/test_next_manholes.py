import math

import networkx as nx
import numpy as np
import pytest

from streamloc.channel.model import Channel
from streamloc.incidents.next_manholes import next_manholes
from streamloc.incidents.outlook import Outlook
from streamloc.incidents.reach import FLUX, SOURCE, TRAVEL, VARIANCE, passages
from streamloc.incidents.suspects import suspects_of
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from tests.search.towns import branching, street, town, town_file


def alike(network):
    return {source.id: 1 / len(network.sources) for source in network.sources}


def outlook_of(network, most=1000, **options):
    return Outlook(network, suspects_of(network, np.ones(len(network.sources)), most), **options)


def test_the_sweep_agrees_with_the_channel():
    network = town(
        branching(30, 1),
        storage_ratio=0.02,
        sources=[{"id": "a", "node": "n30"}, {"id": "b", "pipe": "p9", "position": 20.0}],
        sensors=[{"id": "outlet", "node": "n0"}],
    )
    rows = dict(passages(network, network.sources))[network.sensors[0]]
    rows = rows[np.argsort(rows[:, SOURCE])]
    arrivals = Channel(network).arrivals()
    assert rows[:, TRAVEL] == pytest.approx(arrivals.mean, rel=0.02)
    assert np.sqrt(rows[:, VARIANCE]) == pytest.approx(arrivals.sd, rel=0.03)


def test_a_release_that_splits_and_joins_again_is_whole():
    data = town_file(street(3))
    data["pipes"][1]["flow"] /= 2
    data["pipes"].append(data["pipes"][1] | {"id": "relief", "length": 200.0})
    network = build_network(NetworkFile.model_validate(data))
    rows = dict(passages(network, network.sources))["n0"]
    assert rows[:, FLUX] == pytest.approx([1, 1, 1])


def test_without_shapes_the_doubt_is_that_of_halving():
    network = town(branching(60, 2))
    outlook = outlook_of(network, width_error=math.inf)
    now, after = outlook.doubts(outlook.zones([]), "entropy")
    assert now == pytest.approx(math.log(60))
    for station, doubt in zip(outlook.stations, after, strict=True):
        if isinstance(station, str) and station != "n0":
            above = len(nx.ancestors(network.graph, station)) + 1
            sides = [count for count in (above, 60 - above) if count]
            assert doubt == pytest.approx(sum(n / 60 * math.log(n) for n in sides))


@pytest.mark.parametrize("kind", ["entropy", "sources"])
def test_trying_all_manholes_at_once_equals_trying_each(kind):
    outlook = outlook_of(town(branching(40, 3)))
    chosen = [*outlook.sensors(), 11, 25]
    _, after = outlook.doubts(outlook.zones(chosen), kind)
    each = [outlook.doubts(outlook.zones([*chosen, n]), kind)[0] for n in range(len(after))]
    assert after == pytest.approx(each, rel=1e-6)


def test_shapes_move_the_probe_below_the_middle_and_leave_fewer_when_it_sees():
    network = town(street(100))
    best, *others = next_manholes(network, alike(network), ["outlet"])
    above = 101 - int(best.node[1:])
    assert best.chance == pytest.approx(above / 100)
    assert 50 < above < 90
    assert best.if_seen < 0.75 * above
    assert best.if_not_seen == math.ceil(0.9 * (100 - above))
    assert len({best.node, *(other.node for other in others)}) == 3


def test_two_head_manholes_are_told_apart_in_one_of_them():
    network = town([0, 1, 1])
    best = next_manholes(network, {"n2": 0.6, "n3": 0.4}, ["outlet"])[0]
    assert best.node in ("n2", "n3")
    assert (best.if_seen, best.if_not_seen) == (1, 1)


def test_nothing_is_next_when_one_source_is_left_or_none_can_be_told_apart():
    assert next_manholes(town(street(5)), {"n2": 0.95, "n3": 0.05}) == ()
    shared = town(street(5), sources=[{"id": name, "node": "n3"} for name in "ab"])
    assert next_manholes(shared, alike(shared), ["outlet"]) == ()


def test_stand_ins_keep_each_manholes_share():
    network = town(branching(600, 4))
    outlook = outlook_of(network, most=100)
    assert len(outlook.suspects.sources) <= 101
    assert outlook.suspects.count.sum() == 600
    for number in np.flatnonzero(outlook.is_manhole):
        above = len(nx.ancestors(network.graph, outlook.stations[number])) + 1
        share = outlook.suspects.mass[outlook.seen_by(number)].sum()
        assert share == pytest.approx(above / 600, abs=0.015)
