"""A network with its flows solved, as a directed multigraph."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from streamloc.errors import InputError
from streamloc.network.flows import solve_flows, some_names
from streamloc.network.parts import Pipe, Sensor, Source, Tested, solved_pipe
from streamloc.network.places import place_sensors, place_sources, place_tests
from streamloc.network.schema import NetworkFile
from streamloc.tomlfile import did_you_mean

_VELOCITY_RANGE = (1e-9, 1e6)  # m/s; outside it the transforms overflow


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Made by `load_network`. The graph's edges are the wet pipes, keyed by id."""

    file: NetworkFile
    origin: str
    graph: nx.MultiDiGraph
    pipes: tuple[Pipe, ...]
    sources: tuple[Source, ...]
    sensors: tuple[Sensor, ...]
    tracer_tests: tuple[Tested, ...] = ()

    def __repr__(self) -> str:
        return f"<Network {self.origin}: {len(self.pipes)} pipes, {len(self.sources)} sources>"

    @cached_property
    def fingerprint(self) -> str:
        """Equal for networks that give equal events. The map is no part of it."""
        text = self.file.model_dump_json(exclude={"nodes", "crs"}, exclude_defaults=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def ideal(self) -> bool:
        """Whether the file is taken as exact. Stated velocities and dispersions are estimates."""
        if self.file.ideal is not None:
            return self.file.ideal
        estimated = any(pipe.velocity or pipe.dispersion or pipe.pump for pipe in self.file.pipes)
        return not (estimated or self.file.tracer_tests)

    @cached_property
    def coarseness(self) -> float:
        """How much of a journey the file takes as one stretch: little in a town of many pipes.

        It is 1 for a river or a main without branches, however that is cut into pipes.
        """
        if all(count <= 1 for _, count in self.graph.in_degree()):
            return 1.0
        return 1 / (len(list(nx.topological_generations(self.graph))) - 1)

    @cached_property
    def stated_durations(self) -> dict[str, float]:
        """Of the sources for whose releases the file gives one."""
        for_all = "release_duration" in self.file.model_fields_set
        own = {entry.id for entry in self.file.sources or () if entry.duration is not None}
        return {s.id: s.duration for s in self.sources if for_all or s.id in own}

    @cached_property
    def pipe_numbers(self) -> dict[str, int]:
        return {pipe.id: number for number, pipe in enumerate(self.pipes)}

    @cached_property
    def labels(self) -> dict[str, str]:
        """The street or address of each source that has one."""
        return {source.id: source.label for source in self.sources if source.label}

    def sensor(self, name: str | None = None) -> Sensor:
        """The sensor of that name, or the only one."""
        sensors = {sensor.id: sensor for sensor in self.sensors}
        if name is None and len(sensors) == 1:
            return self.sensors[0]
        if name is None:
            raise InputError(
                f"{self.origin}: has the sensors {some_names(sensors)}. Choose one with --sensor."
            )
        if name not in sensors:
            raise InputError(f"{self.origin}: no sensor '{name}'. {did_you_mean(name, sensors)}")
        return sensors[name]

    def position(self, part: Source | Sensor) -> tuple[float, float] | None:
        """Map coordinates, where [nodes] has them."""
        nodes, place = self.file.nodes, part.place
        if place.pipe is None:
            return nodes.get(place.node)
        if place.pipe.upstream not in nodes or place.node not in nodes:
            return None
        (x0, y0), (x1, y1) = nodes[place.pipe.upstream], nodes[place.node]
        along = place.position / place.pipe.length
        return x0 + along * (x1 - x0), y0 + along * (y1 - y0)


def build_network(file: NetworkFile, origin: str = "network") -> Network:
    """Solve and check `file`. `origin` names it in errors."""
    try:
        _check_names(file)
        flows = solve_flows(file).tolist()
        pipes = {e.id: solved_pipe(e, q, file) for e, q in zip(file.pipes, flows, strict=True)}
        graph = _flow_graph(pipes)
        sensors = place_sensors(file, pipes, graph)
        sources = place_sources(file, pipes, graph, sensors)
        tests = place_tests(file, pipes, graph)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return Network(file, origin, graph, tuple(pipes.values()), sources, sensors, tests)


def _check_names(file: NetworkFile) -> None:
    for key, entries in ("pipes", file.pipes), ("sources", file.sources), ("sensors", file.sensors):
        for name, count in Counter(entry.id for entry in entries or ()).items():
            if count > 1:
                raise InputError(f"{key}: the id '{name}' is used {count} times. Rename them.")
    for number, pipe in enumerate(file.pipes):
        if pipe.start == pipe.end:
            raise InputError(
                f"pipes[{number}] (id '{pipe.id}'): starts and ends at '{pipe.end}'. "
                "Correct `from` or `to`."
            )
    nodes = {node: None for pipe in file.pipes for node in (pipe.start, pipe.end)}
    for key, names in ("inflows", file.inflows), ("outlets", file.outlets or ()):
        for name in names:
            if name not in nodes:
                hint = did_you_mean(name, nodes)
                raise InputError(f"{key}: no pipe touches node '{name}'. {hint}")


def _flow_graph(pipes: dict[str, Pipe]) -> nx.MultiDiGraph:
    graph = nx.MultiDiGraph()
    for pipe in pipes.values():
        graph.add_nodes_from((pipe.upstream, pipe.downstream))
        if not pipe.flow:
            continue
        if not _VELOCITY_RANGE[0] < pipe.velocity < _VELOCITY_RANGE[1]:
            raise InputError(
                f"pipe '{pipe.id}': its water would move at {pipe.velocity:.3g} m/s. "
                "Check that its radius is in metres and flows are in m³/s."
            )
        graph.add_edge(pipe.upstream, pipe.downstream, key=pipe.id, pipe=pipe)
    if not nx.is_directed_acyclic_graph(graph):
        ring = some_names(key for _, _, key in nx.find_cycle(graph))
        raise InputError(
            f"pipes {ring}: their flows run in a circle. Reverse one, or set its flow to 0."
        )
    return graph
