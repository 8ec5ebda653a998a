"""`streamloc import`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from streamloc.cli.event_output import check_outputs
from streamloc.errors import InputError
from streamloc.files import write_atomically
from streamloc.importers import Options, import_model
from streamloc.importers.gis.mains import INFLOW, ROUGHNESS, SNAP
from streamloc.importers.gis.premises import PRIOR
from streamloc.network.file import dump_network

_NAMES_SHOWN = 6
_QUIET_SECONDS = 5.0  # between lines of progress in a log


def _option(text: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def command(
    model: Annotated[
        Path,
        typer.Argument(
            help="A SWMM or EPANET .inp file, or mains as a GeoPackage, Shapefile, File "
            "Geodatabase, GeoJSON, Esri JSON, zip, CSV or xlsx."
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="NETWORK", help="The network file to write.")
    ],
    outlet: Annotated[
        list[str] | None,
        _option("Where a sensor is; repeat it for several. Default: the main outlet.", "NODE"),
    ] = None,
    crs: Annotated[
        str | None, _option("The system of the coordinates, such as EPSG:25832.", "CODE")
    ] = None,
    widest: Annotated[
        float,
        typer.Option(metavar="SECONDS", help="Drop sources whose pulse has a larger sd than this."),
    ] = Options.widest,
    inflow: Annotated[
        float | None,
        _option(
            f"m³/s at each node of a GIS layer (default {INFLOW:g}), or at each SWMM junction "
            "that has none.",
            "FLOW",
        ),
    ] = None,
    timezone: Annotated[
        str | None, _option("Of the daily pattern, such as Europe/Oslo.", "ZONE", "SWMM")
    ] = None,
    time: Annotated[
        str | None, _option("Take the flows this long into the run. Default: 0.", "H:MM", "EPANET")
    ] = None,
    layer: Annotated[
        list[str] | None,
        _option("The layer or sheet of mains; repeat it to add rising mains.", "NAME", "GIS"),
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("Keep only mains with this value; repeat it for others.", "NAME=VALUE", "GIS"),
    ] = None,
    field: Annotated[
        list[str] | None,
        _option(
            "The attribute for id, from, to, diameter, length, upstream_invert, downstream_invert, "
            "slope, roughness, status, type, label, from_x, from_y, to_x or to_y. An empty NAME "
            "uses none.",
            "ROLE=NAME",
            "GIS",
        ),
    ] = None,
    unit: Annotated[
        list[str] | None,
        _option(
            "For diameter, length or invert: m, cm, mm, km, ft or in. "
            "For slope: ratio, percent, permille or one_in.",
            "ROLE=UNIT",
            "GIS",
        ),
    ] = None,
    snap: Annotated[
        float | None, _option(f"Join ends this close. Default: {SNAP}.", "METRES", "GIS")
    ] = None,
    roughness: Annotated[
        float | None, _option(f"Manning's n. Default: the layer's, or {ROUGHNESS}.", "N", "GIS")
    ] = None,
    as_drawn: Annotated[
        bool,
        typer.Option("--as-drawn", help="Every main flows as it is drawn.", rich_help_panel="GIS"),
    ] = False,
    premises: Annotated[
        Path | None,
        _option("A layer or table of premises, to label and weight manholes.", "FILE", "Premises"),
    ] = None,
    premises_layer: Annotated[
        str | None, _option("Their layer or sheet in that file.", "NAME", "Premises")
    ] = None,
    premises_field: Annotated[
        list[str] | None,
        _option("The attribute for name, address, prior, x or y.", "ROLE=NAME", "Premises"),
    ] = None,
    premises_prior: Annotated[
        float | None,
        _option(
            f"What each adds to its manhole's prior of 1. Default: {PRIOR:g}.", "N", "Premises"
        ),
    ] = None,
) -> None:
    """Make a network file from a SWMM model, an EPANET model or a GIS layer of mains."""
    check_outputs({"-o": output}, [model, *filter(None, [premises])])
    options = Options(
        outlet=outlet,
        crs=crs,
        widest=widest,
        inflow=inflow,
        timezone=timezone,
        time=time,
        field=_pairs("--field", field),
        unit=_pairs("--unit", unit),
        snap=snap,
        roughness=roughness,
        as_drawn=as_drawn,
        layer=layer,
        where=where,
        premises=premises,
        premises_layer=premises_layer,
        premises_field=_pairs("--premises-field", premises_field),
        premises_prior=premises_prior,
    )
    with _progress() as progress:
        file, report = import_model(model, options, progress)
    lines = report.lines()
    origin = model.name.encode(errors="replace").decode()
    write_atomically(output, dump_network(file, "\n".join([f"Imported from {origin}.", *lines])))
    shown = report.lines(_NAMES_SHOWN)
    print(*shown, sep="\n")
    print(f"\nWrote {output}." + (" Its first lines list every name." if shown != lines else ""))


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal; elsewhere the first line, and then one now and again."""
    console, due = Console(stderr=True), 0.0

    def show(text: str) -> None:
        nonlocal due
        status.update(text)
        if not console.is_terminal and time.monotonic() >= due:
            console.print(text, markup=False, highlight=False)
            due = time.monotonic() + _QUIET_SECONDS

    with console.status("Reading") as status:
        yield show


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for pair in given or ():
        if "=" not in pair:
            raise InputError(f"{flag}: '{pair}' has no '='. Write it as in {flag} ROLE=VALUE.")
    return {role: value for role, _, value in (pair.partition("=") for pair in given or ())}
