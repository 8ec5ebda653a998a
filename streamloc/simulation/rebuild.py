"""A solved network with other pipes in it."""

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx

from streamloc.network.model import Network
from streamloc.network.parts import Pipe, Place


def with_pipes(network: Network, pipes: Iterable[Pipe]) -> Network:
    """Sources and sensors stay in the pipes of the same ids."""
    by_id = {pipe.id: pipe for pipe in pipes}
    graph = nx.MultiDiGraph()
    for pipe in by_id.values():
        graph.add_nodes_from((pipe.upstream, pipe.downstream))
        if pipe.flow:
            graph.add_edge(pipe.upstream, pipe.downstream, key=pipe.id, pipe=pipe)

    def moved(place: Place) -> Place:
        return place if place.pipe is None else replace(place, pipe=by_id[place.pipe.id])

    return replace(
        network,
        graph=graph,
        pipes=tuple(by_id.values()),
        sources=tuple(replace(source, place=moved(source.place)) for source in network.sources),
        sensors=tuple(replace(sensor, place=moved(sensor.place)) for sensor in network.sensors),
    )
