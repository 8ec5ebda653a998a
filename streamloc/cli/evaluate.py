"""`streamloc evaluate`: a Monte Carlo study of what sensors can tell apart."""

import json
import re
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from streamloc import load_network
from streamloc.cli.event_output import check_outputs
from streamloc.cli.tables import print_table
from streamloc.errors import InputError, import_extra
from streamloc.files import write_atomically
from streamloc.network.describe import ideal_notice
from streamloc.study import Study, evaluate, findings, report_html, site_findings
from streamloc.study.jobs import Progress as ShowProgress

_FLAGS = {"rates": "--rate", "snrs": "--snr", "at_snr": "--at-snr"}
_KEYS = re.compile(
    r"^(\w+)(?:\[\d+\])?(?=: )|^(noise)(?= )|(?<=Give )(amount)|(?<=that )(amount)|(at_snr)", re.M
)


def _site(text: str, metavar: str, *flag: str) -> Any:
    return typer.Option(*flag, help=text, metavar=metavar, rich_help_panel="The site")


def _trials(text: str, metavar: str, *flag: str) -> Any:
    return typer.Option(*flag, help=text, metavar=metavar, rich_help_panel="Trials")


def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with maps and curves.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    sensor: Annotated[str | None, _site("Only this sensor. Default: all.", "ID")] = None,
    rates: Annotated[
        list[float] | None,
        _site("In Hz; repeat to compare. Default: as suits the pulses.", "HZ", "--rate"),
    ] = None,
    noise: Annotated[float | None, _site("The probe's noise sd. Needs --amount.", "X")] = None,
    at_snr: Annotated[float | None, _site("A mean SNR instead. Default: 30.", "DB")] = None,
    amount: Annotated[
        float | None, _site("The median release, in the reading's unit × m³.", "X")
    ] = None,
    amount_spread: Annotated[float | None, _site("The sd of its ln. Default: 1.57.", "X")] = None,
    snrs: Annotated[
        list[float] | None,
        _trials("A point of the curves; repeat for more. Default: up to nine.", "DB", "--snr"),
    ] = None,
    trials: Annotated[int | None, _trials("For each point. Default: up to 200.", "N")] = None,
    confusion_trials: Annotated[
        int | None, _trials("For each source, in the matrices. Default: up to 100.", "N")
    ] = None,
    site_trials: Annotated[
        int | None, _trials("In towns as built, or for several sensors. Default: up to 210.", "N")
    ] = None,
    seed: Annotated[int, _trials("The same seed gives the same result.", "N")] = 0,
    workers: Annotated[int | None, _trials("Processes. Default: one a core.", "N")] = None,
) -> None:
    """Measure how well the sensors can place a release, and what would improve that."""
    check_outputs({"--report": report}, [network_file])
    if report:
        import_extra("matplotlib", "study", "The report")
    network = load_network(network_file)
    if notice := ideal_notice(network):
        print(notice, file=sys.stderr)
    given: dict[str, Any] = {
        "rates": rates,
        "noise": noise,
        "at_snr": at_snr,
        "amount": amount,
        "amount_spread": amount_spread,
        "snrs": snrs,
        "trials": trials,
        "confusion_trials": confusion_trials,
        "site_trials": site_trials,
    }
    settings = {key: value for key, value in given.items() if value is not None}
    try:
        with _progress() as show:
            study = evaluate(
                network, sensor=sensor, seed=seed, workers=workers, progress=show, **settings
            )
    except InputError as error:
        if str(error).startswith(f"{network.origin}: "):
            raise
        raise InputError(_KEYS.sub(_as_flag, str(error))) from None
    if as_json:
        print(json.dumps(study.to_dict(), allow_nan=False))
    else:
        _print_findings(study)
    if report:
        write_atomically(report, report_html(study))
        print(f"Wrote {report}.", file=sys.stderr)


def _as_flag(match: re.Match[str]) -> str:
    key = match[match.lastindex or 0]
    return _FLAGS.get(key, f"--{key.replace('_', '-')}")


@contextmanager
def _progress() -> Iterator[ShowProgress]:
    """A bar on a terminal; in a log, a line for each quarter."""
    console, quarters = Console(stderr=True), -1
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Trials", total=None)

        def show(done: int, total: int) -> None:
            nonlocal quarters
            bar.update(task, completed=done, total=total)
            if bar.disable and 4 * done // total > quarters:
                quarters = 4 * done // total
                print(f"{done:,} of {total:,} trials done.", file=sys.stderr)

        yield show


def _print_findings(study: Study) -> None:
    """The tables, and then what they mean, which is what stays on the screen."""
    if site := study.site:
        listings = [
            site_findings.by_place(study, site),
            site_findings.by_manner(site),
            site_findings.sets(site),
        ]
        words = [site_findings.expectation(study, site), site_findings.remedies(study, site)]
    else:
        listings = [findings.accuracy(study, rate) for rate in study.rates]
        listings += findings.clustering_quality(study), findings.groups(study)
        listings.append(findings.hardest_pairs(study))
        words = [findings.performance(study), findings.mix_ups(study), findings.remedies(study)]
    if site and len(study.rates) > 1:
        listings[:0] = [site_findings.by_noise(study, rate) for rate in study.rates]
    for listing in listings:
        if listing.rows:
            print_table(*listing)
    for sentences in filter(None, [*words, list(study.notes)]):
        print("\n" + textwrap.fill(" ".join(sentences).replace(" %", "\0%"), 80).replace("\0", " "))
