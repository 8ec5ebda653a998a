"""A calibration for a reader, and for a script."""

import textwrap
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamloc.calibration.records import Calibration
from streamloc.channel.doubt import Doubt, typical_doubt
from streamloc.channel.errors import shared_errors
from streamloc.study.plotting import as_label

_TITLES = {
    "velocity": "Velocity, m/s",
    "dispersion": "Dispersion, m²/s",
    "storage_ratio": "Storage ratio",
    "storage_time": "Storage time, s",
    "lag": "Probe's lag, s",
}


def as_dict(calibration: Calibration) -> dict[str, Any]:
    return {
        "parameters": {
            e.parameter: {"before": e.before, "after": e.after, "interval": e.interval}
            for e in calibration.estimates
        },
        "tests": [
            {
                "recording": c.test.name,
                "source": c.test.source,
                "window": [c.times[0], c.times[-1]],
                "height": c.height,
                "residual_before": c.before.residual,
                "residual_after": c.after.residual,
                "release_time": c.after.release_time,
                "amount": c.after.amount,
            }
            for c in calibration.comparisons
        ],
        "errors": {sensor: doubt._asdict() for sensor, doubt in _doubts(calibration).items()},
        "notes": list(calibration.notes),
    }


def as_comment(calibration: Calibration) -> str:
    """For the head of the new network file."""
    lines = [f"{Path(calibration.network.origin).name}, calibrated on:"]
    lines += [f"  {Path(c.test.name).name}, from {c.test.source}" for c in calibration.comparisons]
    return "\n".join(lines + [line for n in calibration.notes for line in textwrap.wrap(n, 98)])


def print_summary(calibration: Calibration, console: Console) -> None:
    parameters = _table("Parameter", "Before", "After", "95 % range")
    for e in calibration.estimates:
        interval = "{:.3g} to {:.3g}".format(*e.interval) if e.interval else "held"
        parameters.add_row(_TITLES[e.parameter], f"{e.before:.3g}", f"{e.after:.3g}", interval)
    tests = _table("Recording", "Source", "Residual before", "After", "Travel, s", "Amount")
    tests.caption, tests.caption_justify = "Residuals are r.m.s., over the slug's height.", "left"
    for c in calibration.comparisons:
        peak = c.times[abs(c.after.values - c.after.values[0]).argmax()]
        tests.add_row(
            Text(as_label(Path(c.test.name).name)),
            Text(as_label(c.test.source)),
            *(f"{curve.residual / c.height:.2%}" for curve in (c.before, c.after)),
            f"{peak - c.after.release_time:,.0f}",
            f"{c.after.amount:.3g}",
        )
    left = [
        f"At {as_label(sensor)}, {doubt.in_words}."
        for sensor, doubt in _doubts(calibration).items()
    ]
    for part in parameters, tests, *map(Text, [*left, *calibration.notes]):
        console.print(part)
        console.print()


def _doubts(calibration: Calibration) -> dict[str, Doubt]:
    """What is still not known, at each sensor that was tested."""
    network = calibration.network
    if network.ideal:
        return {}
    errors = shared_errors(network)
    sensors = dict.fromkeys(network.sensor(c.test.sensor).id for c in calibration.comparisons)
    return {sensor: typical_doubt(errors.journeys(sensor)) for sensor in sensors}


def _table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(first, overflow="fold")
    for title in others:
        table.add_column(title, justify="right", overflow="fold")
    return table
