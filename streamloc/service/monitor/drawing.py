"""A network as the page draws it, for one of its sensors or for all."""

from typing import Any

import numpy as np

from streamloc.network.describe import Stretch, stretches
from streamloc.network.geography import Point, degrees_of
from streamloc.network.layout import lay_out
from streamloc.network.model import Network
from streamloc.network.parts import Place, Source
from streamloc.network.places import Catchment

_SIZE = 1000.0  # browsers draw in single precision, which map coordinates would exhaust
_MAIN_SHARES = (0.02, 0.2)  # of the largest flow, above which a pipe is drawn thicker


def drawing_of(network: Network, sensor_id: str | None) -> dict[str, Any]:
    """Points run from 0 to `_SIZE`, with y downwards. Nodes are referred to by number.

    A pipe is [upstream, downstream, weight], where weight 0 drains past none of the sensors.
    """
    layout = lay_out(network)
    sensors = network.sensors if sensor_id is None else (network.sensor(sensor_id),)
    catchments = [Catchment(network.graph, sensor) for sensor in sensors]
    drained = set().union(*(catchment.nodes for catchment in catchments))
    numbers = {node: number for number, node in enumerate(layout.nodes)}
    points = np.array(list(layout.nodes.values()))
    left, top = float(points[:, 0].min()), float(points[:, 1].max())
    unit = (float(np.ptp(points, axis=0).max()) or 1.0) / _SIZE

    def on_page(point: Point) -> list[float]:
        return [round((point[0] - left) / unit, 3), round((top - point[1]) / unit, 3)]

    def ends_of(stretch: Stretch) -> list[list[float]]:
        pipe, *ends = stretch
        return [on_page(layout.point(Place(pipe, end, pipe.downstream))) for end in ends]

    largest = max(pipe.flow for pipe in network.pipes)
    pipes = []
    for pipe in network.pipes:
        drains = pipe.flow > 0 and pipe.downstream in drained
        weight = 1 + sum(pipe.flow > share * largest for share in _MAIN_SHARES) if drains else 0
        pipes.append([numbers[pipe.upstream], numbers[pipe.downstream], weight])
    return {
        "fingerprint": network.fingerprint,
        "schematic": layout.schematic,
        "metres": layout.metres_per_unit and layout.metres_per_unit * unit,
        "nodes": [on_page(point) for point in layout.nodes.values()],
        "node_ids": list(layout.nodes),
        "pipes": pipes,
        "sources": [
            {
                "id": source.id,
                "label": source.label,
                "point": on_page(layout.point(source.place)),
                # The first node on its way; none if it is in the last sensor's own pipe.
                "node": numbers[node] if (node := source.place.node) in drained else None,
                "stretches": [ends_of(each) for each in stretches(network, [source.id])],
                "where": _where(network, source),
            }
            for source in network.sources
            if any(catchment.holds(source.place) for catchment in catchments)
        ],
        "sensors": [
            {
                "id": sensor.id,
                "point": on_page(layout.point(sensor.place)),
                "node": numbers[catchment.last_node],
                "counts": sensor.length is not None,
            }
            for sensor, catchment in zip(sensors, catchments, strict=True)
        ],
    }


def describe_point(network: Network, point: Point | None) -> str | None:
    """In degrees where they are known, or else in the network file's own coordinates."""
    if degrees := degrees_of(network, point):
        north, east = degrees
        return f"{abs(north):.5f}°{'NS'[north < 0]}, {abs(east):.5f}°{'EW'[east < 0]}"
    return None if point is None else f"x {point[0]:.8g}, y {point[1]:.8g}"


def _where(network: Network, source: Source) -> str:
    """What a crew needs to find it."""
    place, parts = source.place, [source.label]
    if pipe := place.pipe:
        parts.append(f"pipe {pipe.id}, {place.position:.0f} m below {pipe.upstream}")
    elif place.node != source.id:
        parts.append(f"node {place.node}")
    parts.append(describe_point(network, network.position(source)))
    return " · ".join(filter(None, parts))
