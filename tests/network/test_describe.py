import pytest

from benchmarks.calibration import reach
from benchmarks.towns import gravity_town
from streamloc.network.describe import ideal_notice, pipe_metres
from streamloc.network.model import build_network


def test_only_a_network_that_is_ideal_by_default_gets_the_notice():
    def notice(**keys):
        return ideal_notice(reach([100], **{"velocity": None, "dispersion": None} | keys))

    assert "ideal = false" in notice()
    assert notice(ideal=True) is notice(ideal=False) is notice(velocity=0.3) is None


def test_a_source_stands_for_the_pipe_down_to_the_next():
    network = reach([30, 100, 250], velocity=0.3, dispersion=0.1)
    assert [pipe_metres(network, [f"{d}m"]) for d in (30, 100, 250)] == [30, 70, 150]


def test_all_sources_stand_for_each_pipe_once_even_where_manholes_are_none():
    file = gravity_town(50, 1)
    heads = {pipe.start for pipe in file.pipes} - {pipe.end for pipe in file.pipes}
    sources = tuple(source for source in file.sources if source.node in heads)
    network = build_network(file.model_copy(update={"sources": sources}))
    assert pipe_metres(network, heads) == pytest.approx(sum(pipe.length for pipe in file.pipes))
