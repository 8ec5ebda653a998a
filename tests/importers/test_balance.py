from collections import Counter

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamloc.importers.balance import balance
from streamloc.importers.dispersion import full_pipe_dispersion
from streamloc.importers.records import Link, Report

nodes = st.sampled_from("abcdefg")


@settings(max_examples=200)
@given(st.lists(st.tuples(nodes, nodes, st.floats(0.5, 2)), min_size=1, max_size=20))
def test_any_graph_ends_with_no_cycle_and_no_water_lost(edges):
    links = [Link(id=str(n), start=a, end=b, flow=q) for n, (a, b, q) in enumerate(edges) if a != b]
    drawn = nx.DiGraph((link.start, link.end) for link in links)
    result = balance(links, dict.fromkeys(drawn, 1.0), {}, Report())

    assert nx.is_directed_acyclic_graph(nx.DiGraph((k.start, k.end) for k in result.links))
    surplus = Counter(dict.fromkeys(drawn, 1.0))
    for link in result.links:
        surplus[link.start] -= link.flow
        surplus[link.end] += link.flow
    assert dict(surplus) == pytest.approx({n: result.drained.get(n, 0) for n in drawn}, abs=1e-6)
    dead_ends = {node for node in drawn if not drawn.out_degree(node)}
    assert not any(nx.descendants(drawn, node) & dead_ends for node in result.drained)


def test_full_pipe_dispersion_meets_its_three_limits():
    friction_velocity = (0.0188 / 8) ** 0.5  # Moody's chart at Re 200,000 and roughness 0.0005
    assert full_pipe_dispersion(1, 0.1, 100) == pytest.approx(1.01 * friction_velocity, rel=0.02)
    assert full_pipe_dispersion(0.005, 0.1, 60) == pytest.approx(0.005 * 60 / 6, rel=0.02)
    aris_taylor = (1e-3 * 1e-3) ** 2 / (48 * 1.2e-9)
    assert full_pipe_dispersion(1e-3, 1e-3, 100) == pytest.approx(aris_taylor, rel=0.02)
