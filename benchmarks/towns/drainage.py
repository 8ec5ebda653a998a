"""Which way a file's water runs. Every pipe must state its flow, and sources be at nodes."""

import networkx as nx

from streamloc.network.schema import NetworkFile


def drainage(file: NetworkFile) -> nx.MultiDiGraph:
    """The wet pipes, keyed by their place in the file. Each node has the `flow` through it."""
    graph = nx.MultiDiGraph()
    for number, pipe in enumerate(file.pipes):
        if pipe.flow is None:
            raise ValueError(f"pipe {pipe.id} states no flow")
        if pipe.flow:
            ends = (pipe.start, pipe.end) if pipe.flow > 0 else (pipe.end, pipe.start)
            graph.add_edge(*ends, key=number, flow=abs(pipe.flow))
    for node, data in graph.nodes(data=True):
        data["flow"] = max(graph.in_degree(node, "flow"), graph.out_degree(node, "flow"))
    return graph


def source_nodes(file: NetworkFile) -> dict[str, str]:
    if file.sources is None or not all(source.node for source in file.sources):
        raise ValueError("list the sources, each at a node")
    return {source.id: source.node for source in file.sources}


def sensor_nodes(file: NetworkFile) -> list[str]:
    """A sensor in a pipe is taken to be at the pipe's end."""
    ends = {pipe.id: pipe.end if pipe.flow > 0 else pipe.start for pipe in file.pipes}
    return [sensor.node or ends[sensor.pipe] for sensor in file.sensors or ()]
