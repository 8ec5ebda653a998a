"""A placement for people: its table, its map of zones, and the same for a GIS."""

from collections import defaultdict
from pathlib import PurePath

from streamloc.export import Feature, feature_collection
from streamloc.network.geography import node_degrees
from streamloc.network.layout import lay_out
from streamloc.network.plain_words import describe_length, node_label
from streamloc.search import page
from streamloc.search.drawing import Map
from streamloc.search.placement import Placement
from streamloc.study.listing import Listing
from streamloc.study.plotting import as_label
from streamloc.study.wording import counted

EXPLANATION = (
    "Candidates: how many sources a release is expected to leave in its 90 % set, with that "
    "sensor and those above it in the table. It is a planning estimate; streamloc evaluate "
    "measures it. A sensor's zone is what it sees first, once all are in place."
)
# Dark enough to carry white figures.
_COLOURS = ("#0072b2", "#d55e00", "#008060", "#b3508c", "#a37200", "#5b4bb7", "#4d4d4d", "#2a8fa3")


def sensor_listing(placement: Placement) -> Listing:
    network, rows = placement.network, []
    before = 0.0
    for number, sensor in enumerate(placement.sensors, start=1):
        saved = 1 - sensor.candidates / before if before else None
        rows.append(
            {
                "No.": str(number),
                "Manhole": as_label(sensor.node),
                "Sensor": "new" if sensor.new else f"{as_label(sensor.id)} (kept)",
                "Street": as_label(node_label(network, sensor.node) or ""),
                "Latitude, longitude": str(node_degrees(network, sensor.node) or ""),
                "Candidates": f"{sensor.candidates:,.{int(sensor.candidates < 20)}f}",
                "Fewer by": "" if saved is None else f"{100 * saved:z.0f} %",
                "Zone's sources": f"{sensor.sources:,}",
                "Zone's pipe": describe_length(sensor.metres),
            }
        )
        before = sensor.candidates
    return Listing.of("What each further sensor buys", rows, ("Sensor", "Manhole", "Street"))


def zones_html(placement: Placement) -> str:
    """One page with the map of zones and the table of sensors."""
    network, layout = placement.network, lay_out(placement.network)
    watched = [pipe for pipe in network.pipes if pipe.id in placement.zones]
    drawing = Map(
        layout, (layout.nodes[n] for p in watched for n in (p.upstream, p.downstream)), 620
    )
    drawing.pipes((pipe for pipe in network.pipes if pipe.id not in placement.zones), "#ccc", 1)
    colours = _colours(placement)
    for sensor, colour in colours.items():
        drawing.pipes((pipe for pipe in watched if placement.zones[pipe.id] == sensor), colour, 2)
    points = [layout.point(sensor.place) for sensor in network.sensors]
    for point, colour in zip(points, colours.values(), strict=True):
        drawing.mark(point, colour, 5)
    for number, (point, colour) in enumerate(zip(points, colours.values(), strict=True), start=1):
        drawing.badge(point, str(number), colour)
    title = f"{counted(len(points), 'sensor')} for {as_label(PurePath(network.origin).name)}"
    caption = "Each sensor, numbered as in the table, and its zone in the same colour."
    parts = [
        page.figure(drawing.svg("The sensors' zones"), caption),
        page.table(sensor_listing(placement)),
        page.paragraph(EXPLANATION, "aside"),
    ]
    return page.page(title, parts)


def zones_geojson(placement: Placement) -> str:
    """A point for each sensor, and a line for each pipe of a zone."""
    network, nodes = placement.network, placement.network.file.nodes
    features = []
    for sensor, row in zip(network.sensors, placement.to_dict()["sensors"], strict=True):
        properties = {"kind": "sensor", "sensor": row.pop("id"), **row}
        features.append(Feature(network, [network.position(sensor)], properties))
    for pipe in network.pipes:
        if pipe.id in placement.zones:
            ends = [nodes.get(pipe.upstream), nodes.get(pipe.downstream)]
            properties = {"kind": "zone", "sensor": placement.zones[pipe.id], "pipe": pipe.id}
            features.append(Feature(network, ends, properties))
    return feature_collection(features, [network])


def _colours(placement: Placement) -> dict[str, str]:
    """The least used so far, but never that of a zone which it touches, while there is another."""
    meeting = defaultdict(set)
    for pipe in placement.network.pipes:
        for node in pipe.upstream, pipe.downstream:
            meeting[node].add(placement.zones.get(pipe.id, ""))
    colours: dict[str, str] = {}
    for sensor in placement.sensors:
        near = {colours.get(z) for zones in meeting.values() if sensor.id in zones for z in zones}
        in_turn = sorted(_COLOURS, key=list(colours.values()).count)
        colours[sensor.id] = next((each for each in in_turn if each not in near), in_turn[0])
    return colours
