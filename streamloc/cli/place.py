"""`streamloc place`: the manholes where sensors would tell most."""

import itertools
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from streamloc.cli import manhole_options as manholes
from streamloc.cli.event_output import check_outputs
from streamloc.cli.tables import print_note, print_table
from streamloc.files import write_atomically
from streamloc.network.describe import ideal_notice
from streamloc.network.file import dump_network, load_network
from streamloc.search.manholes import MIN_FLOW
from streamloc.search.placement import place
from streamloc.search.zone_report import EXPLANATION, sensor_listing, zones_geojson, zones_html
from streamloc.study.wording import counted
from streamloc.tomlfile import read_text


def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    count: Annotated[
        int, typer.Option(metavar="N", min=1, help="Sensors in all, with those that it has.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="NETWORK2", help="Write the network with them."),
    ] = None,
    only: manholes.OnlyOption = None,
    avoid: manholes.AvoidOption = None,
    min_flow: Annotated[
        float, typer.Option(metavar="M3/S", min=0, help="The least flow that covers a probe.")
    ] = MIN_FLOW,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the zones on a map, in an HTML page.")
    ] = None,
    geojson: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the sensors and zones for a GIS.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Choose the manholes where sensors would tell most."""
    outputs = {"-o": output, "--report": report, "--geojson": geojson}
    check_outputs(outputs, [network_file, *manholes.list_files(only, avoid)])
    network = load_network(network_file)
    if notice := ideal_notice(network):
        print(notice, file=sys.stderr)
    placement = place(
        network,
        count,
        only=manholes.manholes_in(only, "--only", network),
        avoid=manholes.manholes_in(avoid, "--avoid", network) or (),
        min_flow=min_flow,
    )
    if output:
        added = counted(sum(sensor.new for sensor in placement.sensors), "sensor")
        comment = [*_opening_comment(network_file), f"streamloc place added {added}."]
        write_atomically(output, dump_network(placement.network.file, "\n".join(comment)))
    if report:
        write_atomically(report, zones_html(placement))
    if geojson:
        write_atomically(geojson, zones_geojson(placement))
    if as_json:
        print(json.dumps(placement.to_dict(), allow_nan=False))
        return
    listing = sensor_listing(placement)
    print_table(listing.title, listing.headings, listing.rows, listing.words)
    print_note(EXPLANATION)
    written = ", ".join(str(path) for path in outputs.values() if path)
    print_note(f"Wrote {written}." if written else "Give -o to write the network with them.")


def _opening_comment(path: Path) -> list[str]:
    """It says where the file came from and what was assumed."""
    lines = itertools.takewhile(lambda line: line.startswith("#"), read_text(path).split("\n"))
    return [line.removeprefix("#").removeprefix(" ") for line in lines]
