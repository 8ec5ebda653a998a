"""Incidents for a terminal, a spreadsheet or a GIS. Each is an `Incident.to_dict()`.

`networks` is keyed by the sightings' `sensor`, and may lack some.
"""

from collections.abc import Sequence
from pathlib import Path

from streamloc.cli import cells, tables
from streamloc.cli.event_output import say_if_ideal_by_default
from streamloc.export import (
    Networks,
    Published,
    incidents_as_csv,
    incidents_as_geojson,
    network_of,
)
from streamloc.files import write_atomically
from streamloc.network.geography import node_degrees
from streamloc.network.model import Network
from streamloc.network.plain_words import Whereabouts, advice, node_label, whereabouts_of


def write_incident_files(
    incidents: Sequence[Published], networks: Networks, *, csv: Path | None, geojson: Path | None
) -> None:
    if csv is not None:
        write_atomically(csv, incidents_as_csv(incidents, networks))
    if geojson is not None:
        write_atomically(geojson, incidents_as_geojson(incidents, networks))


def print_table(incidents: Sequence[Published], networks: Networks) -> None:
    say_if_ideal_by_default(networks.values())
    if not incidents:
        print("No incidents.")
        return
    rows = []
    notes: dict[str, None] = {}  # each once, in order
    for incident in incidents:
        network = network_of(incident, networks)
        where = whereabouts_of(network, incident)
        if where.is_wide and network is not None:
            notes[advice(network, len(network.sensors))] = None
        is_release = incident["kind"] == "release"
        rows.append(
            {
                "Seen": _witnesses(incident),
                "Source": cells.sources(incident, where, network) if is_release else "unexplained",
                "Release": _release(incident, where),
                "Measure next": _next(incident, network),
            }
        )
    cells.print_rows(rows, map(_first_peak, incidents), spaced=True)
    for note in notes:
        tables.print_note(note)


def _first_peak(incident: Published) -> float:
    return float(incident["sightings"][0]["peak_time"])


def _witnesses(incident: Published) -> str:
    first = _first_peak(incident)
    lines = [day] if (day := cells.day_of(first)) else []
    for sighting in incident["sightings"]:
        peak = cells.time_beside(sighting["peak_time"], first)
        lines.append(f"{peak} {cells.name(sighting['sensor'])}")
    if incident["silent"]:
        lines.append(f"({len(incident['silent'])} silent)")
    return "\n".join(lines)


def _release(incident: Published, where: Whereabouts) -> str:
    lines = [cells.released(incident, _first_peak(incident), where)]
    if incident["amount"] is not None:
        lines.append(f"amount {cells.number(incident['amount'])}")
    return "\n".join(lines)


def _next(incident: Published, network: Network | None) -> str:
    if not incident["next"]:
        return ""
    node = incident["next"][0]["node"]
    known = [node_label(network, node), node_degrees(network, node)] if network else []
    return "\n".join(cells.name(str(line)) for line in [node, *known] if line)
