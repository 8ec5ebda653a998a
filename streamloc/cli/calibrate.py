"""`streamloc calibrate`: fit the network to tracer tests, and write it anew."""

import json
import math
import sys
from datetime import UTC
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import typer
from rich.console import Console

from streamloc import load_network
from streamloc.calibration import TracerTest, calibrate
from streamloc.calibration.plot import save_plot
from streamloc.calibration.summary import as_comment, as_dict, print_summary
from streamloc.calibration.typed_times import parse_time, parse_window
from streamloc.cli import recording_options as reading
from streamloc.cli.event_output import check_outputs
from streamloc.errors import InputError
from streamloc.files import write_atomically
from streamloc.network.file import dump_network
from streamloc.recordings import Recording, RecordingOptions, open_recording
from streamloc.samples import Samples
from streamloc.study.plotting import check_plot_file

_MOST_SAMPLES = 5_000_000
_UNKNOWN = "-"

T = TypeVar("T")


def _each(text: str, metavar: str) -> Any:
    panel = "The tests (give each flag once for all recordings, or once for each)"
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


@reading.with_recording_flags
def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    recording_files: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="One for each tracer test.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="NETWORK2", help="The new network file.")
    ],
    source: Annotated[list[str], _each("Where the tracer went in.", "ID")],
    sensor: Annotated[list[str] | None, _each("Where it was logged.", "ID")] = None,
    release_time: Annotated[
        list[str] | None, _each("Seconds, 14:05:30 or a date and time; - if unknown.", "TIME")
    ] = None,
    release_time_error: Annotated[list[float] | None, _each("Its sd. Default: 0.", "S")] = None,
    window: Annotated[
        list[str] | None, _each("Fit only this stretch. Default (-): find the slug.", "FROM,TO")
    ] = None,
    flow: Annotated[list[float] | None, _each("At the sensor, during the test.", "M3/S")] = None,
    same_release: Annotated[
        bool, typer.Option("--same-release", help="The recordings are of one slug, on one clock.")
    ] = False,
    polarity: Annotated[
        Literal["rising", "falling"], typer.Option(help="Which way the tracer moves the reading.")
    ] = "rising",
    valid_max: Annotated[
        float | None, typer.Option(metavar="X", help="At or above it, the probe is saturated.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw both fits: png, svg or pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    options: RecordingOptions,
) -> None:
    """Fit velocity, dispersion and the storage tail to tracer tests at known sources."""
    check_outputs({"-o": output, "--plot": plot}, [network_file, *recording_files])
    if plot:
        check_plot_file(plot)
    if not all(0 <= error < math.inf for error in release_time_error or ()):
        raise InputError("--release-time-error must be 0 or more. Give it in seconds.")
    count = len(recording_files)
    described = zip(
        recording_files,
        _one_each("--source", source, count),
        _one_each("--sensor", sensor, count),
        _one_each("--release-time", release_time, count),
        _one_each("--release-time-error", release_time_error, count),
        _one_each("--window", window, count),
        _one_each("--flow", flow, count),
        strict=True,
    )
    network, tests = load_network(network_file), []
    for path, its_source, its_sensor, released, error, stretch, its_flow in described:
        with open_recording(path, options) as recording:
            reading.describe_recording(recording)
            zone = recording.zone or UTC
            first = float(next(recording.chunks()).times[0])
            ends = parse_window(stretch, zone, first) if stretch else None
            test = TracerTest(
                _samples(recording, ends, valid_max),
                source=its_source or "",
                sensor=its_sensor,
                release_time=parse_time(released, "--release-time", zone, first)
                if released
                else None,
                release_time_error=error or 0.0,
                window=ends,
                flow=its_flow,
                name=recording.name,
            )
        tests.append(test)

    calibration = calibrate(network, tests, same_release=same_release, polarity=polarity)
    write_atomically(output, dump_network(calibration.network.file, as_comment(calibration)))
    if as_json:
        print(json.dumps(as_dict(calibration), allow_nan=False))
    else:
        print_summary(calibration, Console(width=None if sys.stdout.isatty() else 400))
    if plot:
        save_plot(calibration, plot)
    hint = f" and {plot}." if plot else ". Add --plot FILE to see the fit."
    print(f"Wrote {output}{hint}", file=sys.stderr)


def _one_each(flag: str, given: list[T] | None, count: int) -> list[T | None]:
    if not given:
        return [None] * count
    if len(given) not in (1, count):
        raise InputError(
            f"{flag} is given {len(given)} times for {count} recording{'s' * (count > 1)}. "
            "Give it once, or once for each recording, in their order."
        )
    is_time = flag in ("--release-time", "--window")
    return [None if is_time and v == _UNKNOWN else v for v in given * (count // len(given))]


def _samples(
    recording: Recording, window: tuple[float, float] | None, valid_max: float | None
) -> Samples:
    begin, end = window or (-math.inf, math.inf)
    parts, count = [], 0
    for times, values, flows in recording.chunks():
        kept = (times >= begin) & (times <= end)
        if valid_max is not None:
            kept &= values < valid_max
        parts.append(np.array([c[kept] for c in (times, values, flows) if c is not None]))
        if (count := count + int(kept.sum())) > _MOST_SAMPLES:
            raise InputError(
                f"{recording.name}: over {_MOST_SAMPLES:,} samples are too many to search for the "
                "slug. Say where it is with --window."
            )
    return Samples(*np.hstack(parts))
