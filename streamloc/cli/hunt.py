"""`streamloc hunt`: who a repeat offender may be, and where to measure next."""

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
from streamloc.network.file import load_network
from streamloc.search import briefing
from streamloc.search.findings import Hunt, Offender
from streamloc.search.hunting import conclude
from streamloc.search.measurements import read_measurements
from streamloc.search.sheet import sheet_geojson, sheet_html
from streamloc.search.streets import runs_of
from streamloc.study.listing import Listing

_RELEASES_SHOWN = 12


def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    hunt_file: Annotated[
        Path, typer.Argument(metavar="HUNT.toml", help="The recordings and samples so far.")
    ],
    probes: Annotated[
        int, typer.Option(metavar="N", min=1, help="Plan for so many probes or bottles at once.")
    ] = 1,
    bottles: Annotated[
        bool, typer.Option("--bottles", help="Plan for bottles or test strips, not for probes.")
    ] = False,
    only: manholes.OnlyOption = None,
    avoid: manholes.AvoidOption = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the crew's sheet, an HTML page.")
    ] = None,
    geojson: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the sheet's places for a GIS.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Close in on a repeat offender, and say where to measure next."""
    network = load_network(network_file)
    if notice := ideal_notice(network):
        print(notice, file=sys.stderr)
    allowed = manholes.manholes_in(only, "--only", network)
    shut = manholes.manholes_in(avoid, "--avoid", network) or ()
    measured = read_measurements(network, hunt_file)
    inputs = [network_file, *measured.files, *manholes.list_files(only, avoid)]
    check_outputs({"--report": report, "--geojson": geojson}, inputs)
    for line in measured.log:
        print(line, file=sys.stderr)
    hunt = conclude(measured, probes=probes, bottles=bottles, only=allowed, avoid=shut)
    if report:
        write_atomically(report, sheet_html(hunt))
    if geojson:
        write_atomically(geojson, sheet_geojson(hunt))
    if as_json:
        print(json.dumps(hunt.to_dict(), allow_nan=False))
        return
    if hunt.others:
        print_note(briefing.separation(hunt))
    for number, offender in enumerate((hunt, *hunt.others), start=1):
        _print_offender(hunt, offender, f"Offender {number}: " if hunt.others else "")
    for note in hunt.notes:
        print_note(note)
    if written := [str(path) for path in (report, geojson) if path]:
        print_note(f"Wrote {', '.join(written)}.")


def _print_offender(hunt: Hunt, offender: Offender, name: str) -> None:
    print_note(name + briefing.verdict(hunt, offender))
    _print(briefing.release_listing(hunt, offender, _RELEASES_SHOWN))
    if offender.habits:
        print_note(offender.habits.in_words())
    if len(offender.candidates) > 1:
        _print(
            briefing.question_listing(hunt, offender, runs_of(hunt.network, offender.candidates))
        )
    _print(briefing.next_listing(hunt, offender))
    print_note(briefing.instruction(hunt, offender))


def _print(listing: Listing) -> None:
    if listing.rows:
        print_table(listing.title, listing.headings, listing.rows, listing.words)
