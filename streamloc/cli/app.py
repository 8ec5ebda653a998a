"""The `streamloc` command."""

import importlib
import io
import sys
from importlib.metadata import version
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from streamloc.errors import InputError

# Each command's module, which has a `command` function, and its line in the list of commands.
_COMMANDS = {
    "demo": ("demo", "Run simulated sensors and the real service, beside the truth."),
    "import": ("import_model", "Make a network file from a hydraulic model or a GIS layer."),
    "inspect": ("inspect", "Show a network's flows, travel times, pulse widths and clusters."),
    "place": ("place", "Choose the manholes where sensors would tell most."),
    "evaluate": ("evaluate", "Measure what a network's sensors can tell apart."),
    "calibrate": ("calibrate", "Fit the network file to tracer tests at known sources."),
    "simulate": ("simulate", "Simulate sensors."),
    "replay": ("replay", "Find the releases in recordings."),
    "check": ("check", "Validate a site file, connect, and show the first samples."),
    "run": ("run", "Watch the site's sensors until stopped."),
    "events": ("events", "List the stored events."),
    "incidents": ("incidents", "List the stored incidents."),
    "hunt": ("hunt", "Close in on a repeat offender, and say where to measure next."),
    "fleet": ("fleet", "Watch many outlets with workers that share them through Kafka."),
}


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _hide_types_of_switches(self, ctx)
        return super().parse_args(ctx, args)


def _hide_types_of_switches(command: Any, context: Any) -> None:
    """typer would print <bool> after each, as if it took a value."""
    for parameter in command.get_params(context):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _hide_types_of_switches(inner, context)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version("streamloc"))
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Notice a pulse at the outlet of a pipe network and say which inlet released it."""


def build_app(only: str | None = None) -> typer.Typer:
    """Only the command that is to run is loaded. The others are just listed."""
    app = typer.Typer(
        cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )
    app.callback()(_root)
    for name, (module, summary) in _COMMANDS.items():
        if name != only:
            app.command(name, help=summary)(lambda: None)
            continue
        command = importlib.import_module(f"streamloc.cli.{module}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        name = next((word for word in sys.argv[1:] if not word.startswith("-")), None)
        build_app(name)(prog_name="streamloc")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.filename is None:
            raise
        print(
            f"error: {error.filename}: {error.strerror}. Check the path and its permissions.",
            file=sys.stderr,
        )
        sys.exit(2)
