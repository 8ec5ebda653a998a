"""`streamloc incidents`: what the service has made of several sensors' events."""

from streamloc.cli import event_output as output
from streamloc.cli import incident_output
from streamloc.cli.events import SiteArgument, files_of, networks_of
from streamloc.service.queries import StoreReader
from streamloc.service.site import load_site


def command(
    site_file: SiteArgument,
    as_json: output.JsonOption = False,
    csv: output.CsvOption = None,
    geojson: output.GeojsonOption = None,
) -> None:
    """List the stored incidents, oldest first, each at its latest revision."""
    site = load_site(site_file)
    output.check_outputs({"--csv": csv, "--geojson": geojson}, files_of(site))
    incidents = [stored.incident for stored in StoreReader(site.state_dir).all_incidents()]
    described = incidents if csv or geojson or not as_json else []
    sensors = (sighting["sensor"] for each in described for sighting in each["sightings"])
    networks = networks_of(site, sensors, needed=geojson is not None)
    incident_output.write_incident_files(incidents, networks, csv=csv, geojson=geojson)
    if as_json:
        output.print_json_lines(incidents)
    else:
        incident_output.print_table(incidents, networks)
