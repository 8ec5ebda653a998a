"""Events for a terminal, a script, a spreadsheet or a GIS. Each is an `Event.to_dict()`.

`networks` is keyed by the events' `sensor`, and may lack some.
"""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from streamloc.cli import cells, tables
from streamloc.dates import describe_time
from streamloc.errors import InputError
from streamloc.export import Networks, Published, events_as_csv, events_as_geojson
from streamloc.files import write_atomically
from streamloc.network.describe import ideal_notice
from streamloc.network.model import Network
from streamloc.network.plain_words import advice, whereabouts_of

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also write them as CSV.")
]
GeojsonOption = Annotated[
    Path | None,
    typer.Option("--geojson", metavar="FILE", help="Also write the candidates as map points."),
]


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """Before the work starts, refuse outputs (by flag) that cannot or must not be written."""
    taken = dict.fromkeys(inputs, "an input")
    for flag, path in outputs.items():
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
            raise InputError(f"{path}: {problem}. Give {flag} a file in an existing folder.")
        for other, role in taken.items():
            exist = path.exists() and other.exists()
            if path.samefile(other) if exist else path.resolve() == other.resolve():
                raise InputError(f"{path}: is also {role}. Give {flag} another file.")
        taken[path] = f"the file of {flag}"


def write_event_files(
    events: Sequence[Published], networks: Networks, *, csv: Path | None, geojson: Path | None
) -> None:
    if csv is not None:
        write_atomically(csv, events_as_csv(events, networks))
    if geojson is not None:
        write_atomically(geojson, events_as_geojson(events, networks))


def print_json_lines(objects: Iterable[Published]) -> None:
    for each in objects:
        print(json.dumps(each, allow_nan=False), flush=True)


def say_if_ideal_by_default(networks: Iterable[Network]) -> None:
    """In one line, however many they are."""
    notices = list(filter(None, map(ideal_notice, dict.fromkeys(networks))))
    if notices:
        others = f" The same goes for {len(notices) - 1} more." if len(notices) > 1 else ""
        print(f"note: {notices[0]}{others}", file=sys.stderr)


def print_table(events: Sequence[Published], networks: Networks | None = None) -> None:
    networks = networks or {}
    say_if_ideal_by_default(networks.values())
    if not events:
        print("No events.")
        return
    several_sensors = len({event["sensor"] for event in events}) > 1
    rows = []
    notes: dict[str, None] = {}  # each once, in order
    for event in events:
        network = networks.get(event["sensor"])
        where = whereabouts_of(network, event)
        if where.is_wide and network is not None:
            notes[advice(network)] = None
        rows.append(
            {
                "Sensor": cells.name(event["sensor"]) if several_sensors else "",
                "Peak": describe_time(event["peak_time"]),
                "Kind": event["kind"],
                "Source": cells.sources(event, where, network),
                "Released": cells.released(event, event["peak_time"], where),
                "Amount": cells.number(event["amount"]),
                "Peak/noise": cells.number(event["peak_to_noise"]),
            }
        )
    cells.print_rows(rows, (event["peak_time"] for event in events))
    for note in notes:
        tables.print_note(note)
