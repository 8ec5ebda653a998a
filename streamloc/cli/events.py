"""`streamloc events`: what the service has stored."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from streamloc.cli import event_output as output
from streamloc.errors import InputError
from streamloc.network.file import load_network
from streamloc.network.model import Network
from streamloc.service.queries import StoreReader
from streamloc.service.site import Site, load_site

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]


def command(
    site_file: SiteArgument,
    as_json: output.JsonOption = False,
    csv: output.CsvOption = None,
    geojson: output.GeojsonOption = None,
) -> None:
    """List the stored events, oldest first. The service may be running."""
    site = load_site(site_file)
    output.check_outputs({"--csv": csv, "--geojson": geojson}, files_of(site))
    events = [stored.event for stored in StoreReader(site.state_dir).all_events()]
    sensors = [event["sensor"] for event in events] if csv or geojson or not as_json else []
    networks = networks_of(site, sensors, needed=geojson is not None)
    output.write_event_files(events, networks, csv=csv, geojson=geojson)
    if as_json:
        output.print_json_lines(events)
    else:
        output.print_table(events, networks)


def files_of(site: Site) -> list[Path]:
    networks = [site.path.parent / entry.network for entry in site.entries if entry.network]
    return [site.path, *site.state_dir.glob("*"), *networks]


def networks_of(site: Site, sensors: Iterable[str], *, needed: bool) -> dict[str, Network]:
    """Unless they are `needed`, a broken network file costs only its labels."""
    paths = {name: found.network for name in sorted({*sensors}) if (found := site.sensor(name))}
    loaded = {}
    for path in dict.fromkeys(paths.values()):
        try:
            loaded[path] = load_network(path)
        except InputError as error:
            if needed:
                raise
            print(f"warning: labels and places are left out. {error}", file=sys.stderr)
    return {name: loaded[path] for name, path in paths.items() if path in loaded}
