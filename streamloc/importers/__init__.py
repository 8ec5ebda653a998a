"""Network files from SWMM models, EPANET models and layers or tables of mains."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

from streamloc.errors import InputError
from streamloc.importers.assemble import assemble
from streamloc.importers.epanet import read_epanet
from streamloc.importers.gis.coordinates import standard_crs
from streamloc.importers.gis.files import is_text, read_layers
from streamloc.importers.gis.geojson import is_json
from streamloc.importers.gis.mains import read_mains
from streamloc.importers.gis.premises import with_premises
from streamloc.importers.inp import InpFile
from streamloc.importers.records import MOST_BYTES, Hydraulics, Options, Report
from streamloc.importers.swmm import read_swmm
from streamloc.network.schema import NetworkFile
from streamloc.tomlfile import read_text

__all__ = ["Options", "Report", "import_model"]

_NAMES_IN_ERRORS = 8
_FORMATS_OF_OPTION = {
    "timezone": ("SWMM",),
    "inflow": ("SWMM", "GIS"),
    "time": ("EPANET",),
    **dict.fromkeys(("snap", "roughness", "as_drawn", "field", "unit", "layer", "where"), ("GIS",)),
}
_RANGES = {
    "widest": (1.0, 1e7, "seconds"),
    "inflow": (1e-7, 10.0, "m³/s"),
    "snap": (1e-3, 100.0, "metres"),
    "roughness": (1e-3, 1.0, "as Manning's n"),
    "premises_prior": (1e-3, 1e6, "times a manhole's own"),
}


def import_model(
    path: Path,
    options: Options | None = None,
    progress: Callable[[str], object] = lambda text: None,
) -> tuple[NetworkFile, Report]:
    """The network that drains to the sensors of a model, whose format is told by its content."""
    options, report = options or Options(), Report(progress)
    _check_values(options)
    if options.crs:
        options = replace(options, crs=standard_crs(options.crs, "--crs"))
    try:
        model = _read(path, options, report)
        if options.premises:
            model = with_premises(model, Path(options.premises), options, report)
        return assemble(model, options, str(path), report), report
    except InputError as error:
        if warnings := report.warnings(_NAMES_IN_ERRORS):  # the likely cause
            raise InputError("\n".join([*warnings, str(error)])) from None
        raise


def _read(path: Path, options: Options, report: Report) -> Hydraulics:
    text = read_text(path, MOST_BYTES) if is_text(path) else ""
    inp = InpFile(path, "" if is_json(text) else text)
    if inp.rows("PIPE", "RESERVOIR", "TANK"):
        _check_options_apply(options, "EPANET", path)
        return read_epanet(inp, options, report)
    if inp.rows("CONDUIT", "OUTFALL", "SUBCATCHMENT"):
        _check_options_apply(options, "SWMM", path)
        return read_swmm(inp, options, report)
    if layers := read_layers(path, options.layer or (), "lines", "--layer"):
        _check_options_apply(options, "GIS", path)
        return read_mains(layers, options, report)
    raise InputError(
        f"{path}: not a SWMM model (no [CONDUITS]), an EPANET model (no [PIPES]), a GIS layer or "
        "a table of pipes with a header. Export the model as an .inp file, or the mains as a "
        "GeoPackage."
    )


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _check_values(options: Options) -> None:
    for name, (least, most, unit) in _RANGES.items():
        value = getattr(options, name)
        if value is not None and not least <= value <= most:
            raise InputError(
                f"{_flag(name)}: {value:g} is out of range. Give {least:g} to {most:g} {unit}."
            )
    for name in "premises_layer", "premises_field", "premises_prior":
        if getattr(options, name) and not options.premises:
            raise InputError(f"{_flag(name)}: there are no premises. Give --premises FILE too.")
    try:
        ZoneInfo(options.timezone or "UTC")
    except (KeyError, ValueError, OSError):
        raise InputError("--timezone: unknown. Use a name such as Europe/Copenhagen.") from None


def _check_options_apply(options: Options, kind: str, path: Path) -> None:
    for name, kinds in _FORMATS_OF_OPTION.items():
        if getattr(options, name) and kind not in kinds:
            raise InputError(
                f"{path}: {_flag(name)} is for {' and '.join(kinds)} files, and this "
                f"is {kind}. Leave it out."
            )
