"""Events and incidents as CSV for a spreadsheet and as GeoJSON for a GIS.

Each is its published JSON object. `networks` is keyed by the ids of their sensors.
"""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from streamloc.dates import is_date
from streamloc.network.geography import (
    Degrees,
    Point,
    degrees_of,
    source_degrees,
    source_point,
    transform_to_wgs84,
)
from streamloc.network.model import Network
from streamloc.network.plain_words import WIDE, node_label, whereabouts_of

Published = Mapping[str, Any]
Networks = Mapping[str, Network]
Row = dict[str, Any]

_PLACE_COLUMNS = ("label", "latitude", "longitude", "candidate_count", "pipe_metres", "streets")
_EVENT_COLUMNS = (
    *("id", "sensor", "kind", "peak_time", "peak_utc", "release_time", "release_utc"),
    *("source", "probability", "candidates", "cluster", "amount", "peak_to_noise", "method"),
    *("duration", *_PLACE_COLUMNS),  # after the released ones, for scripts that count columns
)
_INCIDENT_COLUMNS = (
    *("id", "revision", "kind", "peak_time", "peak_utc", "release_time", "release_utc"),
    *("duration", "amount", "seen_by", "silent", "source", "probability", *_PLACE_COLUMNS),
    *("next", "events", "candidates"),
)
# A spreadsheet set up for semicolons or tabs also starts a cell after one of those.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
# Without this, a GIS takes any GeoJSON for longitude and latitude.
_UNKNOWN_CRS = 'LOCAL_CS["Coordinates of the network file",UNIT["unknown",1]]'


class Feature(NamedTuple):
    network: Network | None
    points: Sequence[Point | None]  # in the network's coordinates; several make a line
    properties: Mapping[str, Any]


def network_of(incident: Published, networks: Networks) -> Network | None:
    sensors = (sighting["sensor"] for sighting in incident["sightings"])
    return next((networks[sensor] for sensor in sensors if sensor in networks), None)


def events_as_csv(events: Iterable[Published], networks: Networks | None = None) -> str:
    rows = (_event_row(event, (networks or {}).get(event["sensor"])) for event in events)
    return _as_csv(_EVENT_COLUMNS, rows)


def incidents_as_csv(incidents: Iterable[Published], networks: Networks) -> str:
    rows = (_incident_row(incident, network_of(incident, networks)) for incident in incidents)
    return _as_csv(_INCIDENT_COLUMNS, rows)


def events_as_geojson(events: Iterable[Published], networks: Networks) -> str:
    """One point for each candidate of each event; an event with none stands at its sensor."""
    features: list[Feature] = []
    for event in events:
        network = networks.get(event["sensor"])
        row = _event_row(event, network)
        row = {"event": row.pop("id"), **row}  # a GIS takes "id" for the feature's own
        features += _candidate_points(event, event["sensor"], network, row)
    return feature_collection(features, networks.values())


def incidents_as_geojson(incidents: Iterable[Published], networks: Networks) -> str:
    """As for events, and a point for each manhole of `next`. `role` tells them apart."""
    features: list[Feature] = []
    for incident in incidents:
        network = network_of(incident, networks)
        row = _incident_row(incident, network)
        del row["candidates"]  # they are the points
        row = {"incident": row.pop("id"), "role": "candidate", "node": None, **row}
        features += _candidate_points(incident, incident["sightings"][0]["sensor"], network, row)
        for rank, manhole in enumerate(incident["next"], start=1):
            node = manhole["node"]
            point = network.file.nodes.get(node) if network else None
            own = {"role": "next", "node": node, "rank": rank, "source": None}
            own["probability"] = manhole.get("chance")
            own["label"] = node_label(network, node) if network else None
            own |= _degree_cells(degrees_of(network, point) if network else None)
            features.append(Feature(network, [point], row | own))
    return feature_collection(features, networks.values())


def feature_collection(features: Iterable[Feature], networks: Iterable[Network]) -> str:
    """In WGS84 where a network names its `crs`. If none does, in their own coordinates."""
    systems = [network.file.crs for network in networks]
    for system in filter(None, systems):
        transform_to_wgs84(system)  # to fail alike with few features or none
    local = bool(systems) and not any(systems)
    listed = [
        {"type": "Feature", "geometry": _geometry(each, local), "properties": each.properties}
        for each in features
    ]
    crs = {"crs": {"type": "name", "properties": {"name": _UNKNOWN_CRS}}} if local else {}
    return json.dumps({"type": "FeatureCollection", **crs, "features": listed}) + "\n"


def as_plain_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading `'`."""
    return _FORMULA_START.sub(r"\1'", text.replace("\r", "\n"))


def _as_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        writer.writerow(as_plain_text(c) if isinstance(c, str) else c for c in row.values())
    return text.getvalue()


def _geometry(feature: Feature, local: bool) -> dict[str, Any] | None:
    points = [point for point in feature.points if point is not None]
    if feature.network is None or len(points) < len(feature.points):
        return None
    if not local:
        if not feature.network.file.crs:
            return None
        points = [transform_to_wgs84(feature.network.file.crs)(*point) for point in points]
    if not all(math.isfinite(value) for point in points for value in point):
        return None
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    return {"type": "LineString", "coordinates": points}


def _candidate_points(
    published: Published, sensor: str, network: Network | None, row: Row
) -> Iterator[Feature]:
    candidates = published.get("candidates") or [{"source": published.get("source")}]
    for rank, candidate in enumerate(candidates, start=1):
        source, point = candidate["source"], None
        if network is not None:
            point = source_point(network, source) if source else _sensor_point(network, sensor)
        own = _source_cells(source, network)
        own["probability"] = candidate.get("probability")
        own["rank"] = rank if source else None
        if rank > 1 and len(candidates) > WIDE:  # or the file grows as the square of the set
            own |= {column: None for column in ("candidates", "cluster") if column in row}
        yield Feature(network, [point], row | own)


def _sensor_point(network: Network, sensor: str) -> Point | None:
    named = [each for each in network.sensors if each.id == sensor or len(network.sensors) == 1]
    return network.position(named[0]) if named else None


def _event_row(event: Published, network: Network | None) -> Row:
    cells = {**event, **_shared_cells(event, event["peak_time"], network)}
    cells["cluster"] = _listed(event.get("cluster") or ())
    return {column: cells.get(column) for column in _EVENT_COLUMNS}


def _incident_row(incident: Published, network: Network | None) -> Row:
    sightings = incident["sightings"]
    cells = {**incident, **_shared_cells(incident, sightings[0]["peak_time"], network)}
    cells["seen_by"] = _listed(sighting["sensor"] for sighting in sightings)
    cells["events"] = _listed(sighting["event"] for sighting in sightings)
    cells["silent"] = _listed(incident["silent"])
    cells["next"] = _listed(manhole["node"] for manhole in incident["next"])
    return {column: cells.get(column) for column in _INCIDENT_COLUMNS}


def _shared_cells(published: Published, peak_time: float, network: Network | None) -> Row:
    candidates = [(c["source"], c["probability"]) for c in published.get("candidates") or ()]
    where = whereabouts_of(network, published)
    return {
        "peak_time": peak_time,
        "peak_utc": _as_date(peak_time),
        "release_utc": _as_date(published.get("release_time")),
        "probability": candidates[0][1] if candidates else None,
        "candidates": _listed(f"{source} ({chance:.3g})" for source, chance in candidates),
        "candidate_count": where.count or None,
        "pipe_metres": round(where.metres) if where.metres else None,
        "streets": _listed(f"{street} ({chance:.3g})" for street, chance in where.streets),
        **_source_cells(published.get("source"), network),
    }


def _source_cells(source: str | None, network: Network | None) -> Row:
    if source is None or network is None:
        return {"source": source, "label": None, **_degree_cells(None)}
    degrees = source_degrees(network, source)
    return {"source": source, "label": network.labels.get(source), **_degree_cells(degrees)}


def _degree_cells(degrees: Degrees | None) -> Row:
    """To six decimals, which is a tenth of a metre."""
    return {
        "latitude": round(degrees.latitude, 6) if degrees else None,
        "longitude": round(degrees.longitude, 6) if degrees else None,
    }


def _listed(items: Iterable[str]) -> str | None:
    return " | ".join(items) or None


def _as_date(seconds: float | None) -> str | None:
    if seconds is None or not is_date(seconds):
        return None
    return datetime.fromtimestamp(round(seconds), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
