"""`streamloc demo`: see it work, with nothing to set up."""

import logging
import signal
import sys
from typing import Annotated

import typer
from rich.console import Console

from streamloc.demo import DemoFailed, run_demo, run_town_demo
from streamloc.service.logs import configure_logs


def command(
    town: Annotated[
        bool, typer.Option("--town", help="A town as built, with several sensors, and incidents.")
    ] = False,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on until Ctrl-C, and show the monitor page.")
    ] = False,
    pty: Annotated[
        bool, typer.Option("--pty", help="Use a serial port, even with the broker installed.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Other releases.")] = 0,
) -> None:
    """Run simulated sensors and the real service, and show what it finds beside the truth."""
    configure_logs(logging.ERROR)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up as well
    console = Console(markup=False, highlight=False, soft_wrap=True)
    try:
        run = run_town_demo if town else run_demo
        run(console, seed=seed, keep_running=keep_running, use_pty=pty)
    except DemoFailed as failure:
        print(f"error: {failure}", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        raise typer.Exit(0 if keep_running else 130) from None
