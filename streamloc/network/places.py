"""Putting sources and sensors on a solved network."""

from collections.abc import Mapping

import networkx as nx

from streamloc.errors import InputError
from streamloc.network.flows import some_names
from streamloc.network.parts import Logged, Pipe, Place, Sensor, Source, Tested
from streamloc.network.schema import LoggerEntry, NetworkFile, PlaceEntry, SensorEntry, SourceEntry
from streamloc.tomlfile import did_you_mean

_UNKNOWN_TIME = 1e5  # s: longer than any journey


def place_sensors(
    file: NetworkFile, pipes: Mapping[str, Pipe], graph: nx.MultiDiGraph
) -> tuple[Sensor, ...]:
    sensors = []
    for number, entry in enumerate(file.sensors or [default_sensor(graph)]):
        where = f"sensors[{number}] (id '{entry.id}')"
        place = _place(entry, where, pipes, graph)
        if not (place.pipe.flow if place.pipe else graph.degree(place.node)):
            raise InputError(f"{where}: no water flows there. Move it, or check the inflows.")
        if entry.length and (place.pipe is None or entry.length > place.pipe.length):
            raise InputError(f"{where}: its length must fit in a pipe. Shorten or remove it.")
        sensors.append(Sensor(entry.id, place, entry.length, entry.lag))
    return tuple(sensors)


def place_sources(
    file: NetworkFile,
    pipes: Mapping[str, Pipe],
    graph: nx.MultiDiGraph,
    sensors: tuple[Sensor, ...],
) -> tuple[Source, ...]:
    """The listed sources, which must all reach a sensor, or else the inlets that do."""
    catchments = [Catchment(graph, sensor) for sensor in sensors]
    joined: set[str] = set()
    if file.sources is None:
        parts = nx.weakly_connected_components(graph)
        joined = joined.union(*(p for p in parts if any(s.place.node in p for s in sensors)))
    sources = []
    for number, entry in enumerate(_inlets(file, graph) if file.sources is None else file.sources):
        where = f"sources[{number}] (id '{entry.id}')" if file.sources else f"inlet '{entry.id}'"
        place = _place(entry, where, pipes, graph)
        if any(catchment.holds(place) for catchment in catchments):
            duration = file.release_duration if entry.duration is None else entry.duration
            sources.append(Source(entry.id, place, entry.prior, duration, entry.label))
        elif entry.node not in joined:
            raise InputError(
                f"{where}: no way to the sensor: {_dead_end(place, graph)}. Check the pipes and "
                "inflows below it, move the sensor, or list `sources` without it."
            )
    for sensor, catchment in zip(sensors, catchments, strict=True):
        if not any(catchment.holds(source.place) for source in sources):
            raise InputError(
                f"sensor '{sensor.id}': no source has a way to it. Add one upstream, or move it."
            )
    return tuple(sources)


def place_tests(
    file: NetworkFile, pipes: Mapping[str, Pipe], graph: nx.MultiDiGraph
) -> tuple[Tested, ...]:
    tests = []
    for number, entry in enumerate(file.tracer_tests):
        poured = _place(entry, f"tracer_tests[{number}]", pipes, graph)
        loggers = []
        for index, logger in enumerate(entry.loggers):
            where = f"tracer_tests[{number}].loggers[{index}]"
            place = _place(logger, where, pipes, graph)
            sensor = Sensor(where, place, None, logger.lag)
            wet = place.pipe.flow if place.pipe else graph.degree(place.node)
            if not (wet and Catchment(graph, sensor).holds(poured)):
                raise InputError(
                    f"{where}: no water runs there from where the tracer went in. "
                    "Correct either place, or remove the test."
                )
            loggers.append(Logged(sensor, logger.peak, logger.width, logger.width_error))
        time_error = _UNKNOWN_TIME if entry.time_error is None else entry.time_error
        tests.append(Tested(poured, tuple(loggers), entry.flow_factor, time_error))
    return tuple(tests)


class Catchment:
    """All that drains past a sensor."""

    def __init__(self, graph: nx.MultiDiGraph, sensor: Sensor) -> None:
        self._sensor = sensor.place
        self.last_node = sensor.place.pipe.upstream if sensor.place.pipe else sensor.place.node
        self.nodes: set[str] = nx.ancestors(graph, self.last_node) | {self.last_node}

    def holds(self, place: Place) -> bool:
        if place.pipe is not None and place.pipe is self._sensor.pipe:
            return place.position <= self._sensor.position
        return place.node in self.nodes and (place.pipe is None or place.pipe.flow > 0)


def _inlets(file: NetworkFile, graph: nx.MultiDiGraph) -> list[SourceEntry]:
    nodes = [node for node, flow in file.inflows.items() if flow > 0] or [
        node for node in graph if graph.out_degree(node) and not graph.in_degree(node)
    ]
    return [SourceEntry(id=node, node=node) for node in nodes]


def default_sensor(graph: nx.MultiDiGraph) -> SensorEntry:
    outlets = [node for node in graph if graph.in_degree(node) and not graph.out_degree(node)]
    if not outlets:
        raise InputError("pipes: no water flows in any of them. Check the flows and inflows.")
    if len(outlets) > 1:
        raise InputError(
            f"sensors: missing, and water leaves at {some_names(outlets)}. If one of these is an "
            'inlet, add it under [inflows]; if not, add sensors = [{ id = "outlet", pipe = ... }].'
        )
    last_pipes = [key for _, _, key in graph.in_edges(outlets[0], keys=True)]
    if len(last_pipes) == 1:
        return SensorEntry(id="outlet", pipe=last_pipes[0])
    return SensorEntry(id="outlet", node=outlets[0])


def _dead_end(place: Place, graph: nx.MultiDiGraph) -> str:
    if place.pipe is not None and not place.pipe.flow:
        return f"pipe '{place.pipe.id}' is dry"
    below = sorted(nx.descendants(graph, place.node) | {place.node})
    ends = [node for node in below if not graph.out_degree(node)]
    return f"its water leaves at {some_names(ends)} without passing one"


def _place(
    entry: SourceEntry | SensorEntry | PlaceEntry,
    where: str,
    pipes: Mapping[str, Pipe],
    graph: nx.MultiDiGraph,
) -> Place:
    if entry.node is not None and entry.pipe is None and entry.position is None:
        if entry.node not in graph:
            hint = did_you_mean(entry.node, list(graph))
            raise InputError(f"{where}: no pipe touches node '{entry.node}'. {hint}")
        return Place(None, 0.0, entry.node)
    if entry.pipe is None or entry.node is not None:
        raise InputError(f"{where}: give either `pipe`, with its `position`, or `node`.")
    if entry.pipe not in pipes:
        hint = did_you_mean(entry.pipe, pipes)
        raise InputError(f"{where}: there is no pipe '{entry.pipe}'. {hint}")
    pipe = pipes[entry.pipe]
    if entry.position is None:
        reads = isinstance(entry, SensorEntry | LoggerEntry)
        return Place(pipe, pipe.length if reads else 0.0, pipe.downstream)
    if entry.position > pipe.length:
        raise InputError(
            f"{where}: position {entry.position:g} is beyond pipe '{pipe.id}'. "
            f"Use 0 to {pipe.length:g}, in metres from its `from` end."
        )
    position = pipe.length - entry.position if pipe.drawn_against_flow else entry.position
    return Place(pipe, position, pipe.downstream)
