"""Where to put a town's sensors, so that the expected candidate set is small."""

from collections import Counter
from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any

import networkx as nx
import numpy as np

from streamloc.errors import InputError
from streamloc.incidents.outlook import Outlook
from streamloc.incidents.suspects import suspects_of
from streamloc.network.model import Network
from streamloc.network.parts import Place
from streamloc.search.choosing import choose
from streamloc.search.manholes import MIN_FLOW, manhole_of, usable_manholes, with_probes
from streamloc.study.wording import counted

_STAND_INS = 1000  # for more sources than this, or than the next for each sensor
_STAND_INS_A_SENSOR = 20


@dataclass(frozen=True, slots=True)
class PlacedSensor:
    id: str
    node: str
    new: bool
    candidates: float  # expected in the 90 % set, with this sensor and those listed before it
    sources: int  # in its zone: those whose water it is the first to see
    metres: float  # of pipe in its zone


@dataclass(frozen=True, eq=False)
class Placement:
    """`sensors` has those that were there, then the new ones, the most useful first."""

    network: Network
    sensors: tuple[PlacedSensor, ...]
    zones: dict[str, str]  # each pipe's sensor

    def to_dict(self) -> dict[str, Any]:
        return {"sensors": [asdict(sensor) for sensor in self.sensors]}


def place(
    network: Network,
    count: int,
    *,
    only: Collection[str] | None = None,
    avoid: Collection[str] = (),
    min_flow: float = MIN_FLOW,
) -> Placement:
    """Bring the network to `count` sensors, those that it has among them.

    New ones go in manholes that are in `only`, if given, are not in `avoid`, and carry at least
    `min_flow` m³/s.
    """
    wanted = count - len(network.sensors)
    if wanted < 0:
        raise InputError(
            f"{network.origin}: has {len(network.sensors)} sensors already, and they are kept. "
            "Give --count at least that, or remove some from the file."
        )
    usable = usable_manholes(network, only, avoid, min_flow)
    usable -= {manhole_of(network, sensor) for sensor in network.sensors}
    priors = np.array([source.prior for source in network.sources])
    suspects = suspects_of(network, priors, max(_STAND_INS, _STAND_INS_A_SENSOR * count))
    outlook = Outlook(network, suspects, usable)
    if (offered := int(outlook.is_manhole.sum())) < wanted:
        raise InputError(
            f"{network.origin}: has room for {counted(offered, 'more sensor')}, not {wanted:,}. "
            f"Each needs a free and allowed manhole below a source, with {min_flow:g} m³/s. "
            "Lower --count or --min-flow, or allow more manholes."
        )
    fixed = {sensor.id: station for station, sensor in outlook.sensors().items()}
    chosen = choose(outlook, list(fixed.values()), wanted, "sources")
    placed, names = with_probes(network, (str(outlook.stations[each]) for each in chosen))
    stations = fixed | dict(zip(names.values(), chosen, strict=True))

    first_below = _Downstream(placed)
    zones = {p.id: z for p in placed.pipes if (z := first_below(Place(p, 0.0, p.downstream)))}
    sources = Counter(first_below(source.place) for source in placed.sources)
    sensors, so_far = [], []
    for sensor in placed.sensors:
        so_far += [stations[sensor.id]] if sensor.id in stations else []
        size = float(outlook.set_sizes(outlook.zones(so_far)) @ suspects.mass)
        metres = sum(pipe.length for pipe in placed.pipes if zones.get(pipe.id) == sensor.id)
        is_new = sensor.id in names.values()
        sensors.append(
            PlacedSensor(
                sensor.id, sensor.place.node, is_new, round(size, 1), sources[sensor.id], metres
            )
        )
    return Placement(placed, tuple(sensors), zones)


class _Downstream:
    """The first sensor below a place; where the flow splits, by the fullest way that has one."""

    def __init__(self, network: Network) -> None:
        self._sensors = sorted(network.sensors, key=lambda sensor: sensor.place.position)
        at_node = {s.place.node: s.id for s in network.sensors if s.place.pipe is None}
        self._below: dict[str, str | None] = {}
        for node in reversed(list(nx.topological_sort(network.graph))):
            pipes = [pipe for *_, pipe in network.graph.out_edges(node, data="pipe")]
            pipes.sort(key=lambda pipe: -pipe.flow)
            ways = (self(Place(pipe, 0.0, pipe.downstream)) for pipe in pipes)
            self._below[node] = at_node.get(node) or next(filter(None, ways), None)

    def __call__(self, place: Place) -> str | None:
        if place.pipe is None:
            return self._below[place.node]
        if not place.pipe.flow:
            return None
        for sensor in self._sensors:
            if sensor.place.pipe is place.pipe and sensor.place.position >= place.position:
                return sensor.id
        return self._below[place.node]
