"""`streamloc replay`: the service's detector, run on recordings."""

import math
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import typer

from streamloc.cli import event_output as output
from streamloc.cli import incident_output
from streamloc.cli import recording_options as reading
from streamloc.cli.replaying import Replay
from streamloc.dates import describe_time
from streamloc.detect.settings import DetectorSettings
from streamloc.errors import InputError
from streamloc.incidents import final_incidents
from streamloc.incidents.association import LONGEST_DELAY
from streamloc.network.file import load_network
from streamloc.network.flows import some_names
from streamloc.network.model import Network
from streamloc.recordings import RecordingOptions, open_recording
from streamloc.recordings.source import STANDARD_INPUT
from streamloc.study.incident_plot import IncidentPlot
from streamloc.study.plotting import check_plot_file
from streamloc.study.trace_plot import TracePlot, envelope_of
from streamloc.tomlfile import validate


class _Files(NamedTuple):
    csv: Path | None
    geojson: Path | None
    plot: Path | None


def _setting(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Detector")


@reading.with_recording_flags
def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    recording_files: Annotated[
        list[Path],
        typer.Argument(
            metavar="RECORDING...",
            help="CSV, text or xlsx, packed or not; - for stdin. Several give incidents.",
        ),
    ],
    as_json: output.JsonOption = False,
    csv: output.CsvOption = None,
    geojson: output.GeojsonOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the trace and each fitted pulse: png, svg or pdf."),
    ] = None,
    sensor: Annotated[
        list[str] | None,
        _setting("Which of the network's sensors. One for each recording, in order.", "ID"),
    ] = None,
    method: Annotated[
        Literal["likelihood", "mvdr"],
        _setting("How the source is named: likelihood or mvdr.", "NAME"),
    ] = "likelihood",
    false_alarms_per_month: Annotated[
        float | None, _setting("Sets the threshold. Default: 1.", "N")
    ] = None,
    threshold: Annotated[
        float | None, _setting("A fixed peak-to-noise ratio instead.", "X")
    ] = None,
    min_amount: Annotated[float | None, _setting("Smaller releases give no event.", "X")] = None,
    polarity: Annotated[
        Literal["rising", "falling"],
        _setting("Which way the tracer moves the reading: rising or falling.", "WAY"),
    ] = "rising",
    valid_min: Annotated[float | None, _setting("At or below it, the probe is dry.", "X")] = None,
    valid_max: Annotated[float | None, _setting("At or above it, it is saturated.", "X")] = None,
    noise: Annotated[float | None, _setting("A known white-noise sd.", "X")] = None,
    flow_reading_uncertainty: Annotated[
        float | None, _setting("The error of --flow-column, as a share. Default: 0.02.", "X")
    ] = None,
    baseline: Annotated[float | None, _setting("A known constant baseline.", "X")] = None,
    *,
    options: RecordingOptions,
) -> None:
    """Find the releases in recordings, with the detector that the service runs."""
    settings = _checked_settings(
        method=method,
        false_alarms_per_month=false_alarms_per_month,
        threshold=threshold,
        min_amount=min_amount,
        polarity=polarity,
        valid_min=valid_min,
        valid_max=valid_max,
        noise=noise,
        baseline=baseline,
        flow_reading_uncertainty=flow_reading_uncertainty,
    )
    files = _Files(csv, geojson, plot)
    outputs = {"--csv": csv, "--geojson": geojson, "--plot": plot}
    output.check_outputs(outputs, [network_file, *recording_files])
    if plot:
        check_plot_file(plot)
    network = load_network(network_file)
    sensors = _sensors_of(recording_files, sensor or [], network)
    with ExitStack() as stack:
        # All are read first, so that a bad last file does not waste the others' time.
        recordings = [stack.enter_context(open_recording(f, options)) for f in recording_files]
        runs = [
            Replay(network, sensor_id, recording, settings, show_progress=not as_json)
            for sensor_id, recording in zip(sensors, recordings, strict=True)
        ]
        if as_json:  # the tables say it themselves
            output.say_if_ideal_by_default([network])
        if len(runs) == 1:
            _report_events(runs[0], as_json, files)
        else:
            _report_incidents(runs, as_json, files)


def _sensors_of(files: list[Path], names: list[str], network: Network) -> list[str]:
    if len(files) == 1 and len(names) <= 1:
        return [network.sensor(*names).id]
    if len(names) != len(files):
        known = some_names(sensor.id for sensor in network.sensors)
        raise InputError(
            f"--sensor: {len(names)} given for {len(files)} recording{'s' * (len(files) > 1)}. "
            f"Give one for each, in the same order. {network.origin} has {known}."
        )
    for name, count in Counter(names).items():
        network.sensor(name)
        if count > 1:
            raise InputError(
                f"--sensor: '{name}' is given {count} times. Give each recording a sensor of its "
                "own, or join that sensor's recordings into one file."
            )
    if sum(str(file) == STANDARD_INPUT for file in files) > 1:
        raise InputError("-: only one recording can come from standard input. Name the others.")
    return names


def _report_events(run: Replay, as_json: bool, files: _Files) -> None:
    events, picture = [], TracePlot()
    for event in run.events():
        if as_json:
            output.print_json_lines([event.to_dict()])
        if files.csv or files.geojson or not as_json:
            events.append(event.to_dict())
        if files.plot:
            picture.add(event)
    networks, recording = {run.sensor: run.network}, run.recording
    if not as_json:
        output.print_table(events, networks)
    output.write_event_files(events, networks, csv=files.csv, geojson=files.geojson)
    if files.plot:
        trace = envelope_of(recording.chunks, recording.rate)
        picture.save(files.plot, trace, title=Path(recording.name).name, column=recording.column)


def _report_incidents(runs: list[Replay], as_json: bool, files: _Files) -> None:
    network, sightings, picture = runs[0].network, [], IncidentPlot()
    for run in runs:
        for event in run.events():
            sightings += [event.sighting] if event.sighting else []
            if files.plot:
                picture.add(event)
    _warn_if_apart(runs)
    incidents = final_incidents(network, sightings, [w for run in runs for w in run.watches])
    published = [incident.to_dict() for incident in incidents]
    networks = {sensor.id: network for sensor in network.sensors}
    if as_json:
        output.print_json_lines(published)
    else:
        incident_output.print_table(published, networks)
    incident_output.write_incident_files(published, networks, csv=files.csv, geojson=files.geojson)
    if files.plot:
        traces = {run.sensor: envelope_of(run.recording.chunks, run.recording.rate) for run in runs}
        picture.save(files.plot, network, traces, incidents)


def _warn_if_apart(runs: list[Replay]) -> None:
    """Days between recordings are most often two ways of counting time."""
    for run in runs:
        others = [other for other in runs if other is not run]
        gaps = [max(other.first - run.last, run.first - other.last) for other in others]
        if LONGEST_DELAY < min(gaps) < math.inf:
            print(
                f"warning: {run.recording.name} starts at {describe_time(run.first)}, over a day "
                "from every other recording, so nothing in it can be matched. Check its clock.",
                file=sys.stderr,
            )


def _checked_settings(**flags: Any) -> dict[str, Any]:
    """The settings that were given, with any error in the flags' own names."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        validate(given, DetectorSettings, "")
    except InputError as error:
        message = str(error)
        for name in given:
            message = message.replace(name, f"--{name.replace('_', '-')}")
        raise InputError(message) from None
    return given
