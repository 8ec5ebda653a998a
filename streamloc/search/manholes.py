"""Which manholes can take a probe, and a network with probes in some."""

from collections.abc import Collection, Iterable

from streamloc.errors import InputError
from streamloc.incidents.reach import node_flows
from streamloc.network.model import Network, build_network
from streamloc.network.parts import Sensor
from streamloc.network.schema import SensorEntry
from streamloc.tomlfile import did_you_mean

MIN_FLOW = 1e-4  # m³/s: about 1 cm deep in a 200 mm pipe that falls 1 in 200


def check_manhole(network: Network, node: str, where: str) -> None:
    if node not in network.graph:
        hint = did_you_mean(node, list(network.graph))
        raise InputError(f"{where}: {network.origin} has no manhole '{node}'. {hint}")


def usable_manholes(
    network: Network, only: Collection[str] | None, avoid: Collection[str], min_flow: float
) -> set[str]:
    for where, nodes in ("only", only or ()), ("avoid", avoid):
        for node in nodes:
            check_manhole(network, node, where)
    deep = {node for node, flow in node_flows(network).items() if flow >= min_flow}
    return (deep if only is None else deep & set(only)) - set(avoid)


def manhole_of(network: Network, sensor: Sensor) -> str | None:
    """The manhole whose water a sensor sees: its own, or the one that only its pipe runs to."""
    place = sensor.place
    if place.pipe is None:
        return place.node
    at_end = place.position == place.pipe.length and network.graph.in_degree(place.node) == 1
    has_own = any(s.place.pipe is None and s.place.node == place.node for s in network.sources)
    return place.node if at_end and not has_own else None


def with_probes(network: Network, nodes: Iterable[str]) -> tuple[Network, dict[str, str]]:
    """The network with a sensor in each of these manholes, and each one's sensor.

    A new sensor is named after its manhole.
    """
    entries = list(network.file.sensors or [_as_entry(network.sensors[0])])
    present = {manhole_of(network, sensor): sensor.id for sensor in reversed(network.sensors)}
    names = {}
    for node in dict.fromkeys(nodes):
        if node in present:
            names[node] = present[node]
            continue
        name = node
        while any(entry.id == name for entry in entries):
            name += "+"
        names[node] = name
        entries.append(SensorEntry(id=name, node=node))
    file = network.file.model_copy(update={"sensors": tuple(entries)})
    return build_network(file, network.origin), names


def _as_entry(default: Sensor) -> SensorEntry:
    if default.place.pipe is None:
        return SensorEntry(id=default.id, node=default.place.node)
    return SensorEntry(id=default.id, pipe=default.place.pipe.id)
