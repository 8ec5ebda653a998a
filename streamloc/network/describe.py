"""Facts about a network that commands and reports put into words."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx

from streamloc.network.model import Network
from streamloc.network.parts import Pipe
from streamloc.network.places import Catchment


class Stretch(NamedTuple):
    """All or part of a pipe, in metres from its upstream end."""

    pipe: Pipe
    start: float
    end: float


_owned: WeakKeyDictionary[Network, dict[str, list[Stretch]]] = WeakKeyDictionary()


def ideal_notice(network: Network) -> str | None:
    """The line for a command to print when a file is taken as ideal without saying so."""
    if network.file.ideal is not None or not network.ideal:
        return None
    return (
        f"{network.origin}: taken as exact, with instant releases, since no pipe states a velocity "
        "or dispersion. For a real sewer set `ideal = false`; `ideal = true` silences this."
    )


def pipe_metres(network: Network, sources: Iterable[str]) -> float:
    """The length of pipe that the sources of these ids stand for."""
    return sum(stretch.end - stretch.start for stretch in stretches(network, sources))


def stretches(network: Network, sources: Iterable[str]) -> list[Stretch]:
    """Each source stands for the pipe from it down to the next source, or the last sensor.

    No pipe is counted twice: below a junction it goes on with the fullest branch.
    """
    if network not in _owned:
        _owned[network] = _stretches_by_source(network)
    return [part for name in dict.fromkeys(sources) for part in _owned[network].get(name, ())]


def _stretches_by_source(network: Network) -> dict[str, list[Stretch]]:
    marks: dict[str, list[tuple[float, str]]] = defaultdict(list)
    at_node: dict[str, str] = {}
    for source in network.sources:
        if source.place.pipe is None:
            at_node.setdefault(source.place.node, source.id)
        else:
            marks[source.place.pipe.id].append((source.place.position, source.id))
    watched = _watched_lengths(network)
    owned: dict[str, list[Stretch]] = defaultdict(list)
    arriving: dict[str, tuple[float, str]] = {}  # the fullest pipe that has an owner, and its owner
    for node in nx.topological_sort(network.graph):
        for *_, pipe in network.graph.out_edges(node, data="pipe"):
            owner = at_node.get(node) or arriving.get(node, (0.0, ""))[1]
            start, end = 0.0, watched.get(pipe.id, 0.0)
            for position, following in [*sorted(marks[pipe.id]), (end, "")]:
                if owner and min(position, end) > start:
                    owned[owner].append(Stretch(pipe, start, min(position, end)))
                start, owner = position, following or owner
            if owner:
                known = arriving.get(pipe.downstream, (0.0, ""))
                arriving[pipe.downstream] = max(known, (pipe.flow, owner))
    return owned


def _watched_lengths(network: Network) -> dict[str, float]:
    """Of each pipe, the metres from its upstream end that drain past a sensor."""
    nodes = set().union(*(Catchment(network.graph, sensor).nodes for sensor in network.sensors))
    lengths = {pipe.id: pipe.length for pipe in network.pipes if pipe.downstream in nodes}
    for place in (sensor.place for sensor in network.sensors):
        if place.pipe is not None:
            lengths[place.pipe.id] = max(lengths.get(place.pipe.id, 0.0), place.position)
    return lengths
