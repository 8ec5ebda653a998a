"""`streamloc inspect`: a network's flows, travel times and pulse widths, and how sure they are."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from streamloc import Network, load_network
from streamloc.channel.model import Channel
from streamloc.cli.inspect_ranges import Ranges
from streamloc.cli.tables import print_note, print_table
from streamloc.locate.clusters import similarity_clusters
from streamloc.network.describe import ideal_notice
from streamloc.samples import Floats, Ints
from streamloc.study.plotting import as_label
from streamloc.study.wording import counted, duration, listed, rounded

_MOST_ROWS, _SAMPLE_ROWS = 80, 20


def command(
    network_file: Annotated[Path, typer.Argument(metavar="NETWORK", help="The network file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    sensor: Annotated[
        str | None, typer.Option(metavar="ID", help="Which of the network's sensors.")
    ] = None,
    whole: Annotated[
        bool, typer.Option("--all", help="List every pipe and source of a large network.")
    ] = False,
) -> None:
    """Show a network's flows, travel times, pulse widths and clusters."""
    network = load_network(network_file)
    channel = Channel(network, sensor)
    clusters = similarity_clusters(channel.shapes(1.0)) + 1
    if notice := ideal_notice(network):
        print(notice, file=sys.stderr)
    ranges = None if network.ideal else Ranges(network, sensor)
    if as_json:
        print(json.dumps(_as_object(channel, clusters, ranges), allow_nan=False))
        return
    _print_summary(channel)
    _print_pipes(network, whole)
    _print_sources(channel, clusters, ranges, whole)
    if ranges is None:
        _print_clusters(channel, clusters, whole)
        return
    for paragraph in ranges.in_words():
        print_note(paragraph)


def _as_object(channel: Channel, clusters: Ints, ranges: Ranges | None) -> dict[str, Any]:
    arrivals, labels = channel.arrivals(), channel.network.labels
    return {
        "pipes": [
            {"id": pipe.id, "flow": pipe.flow, "velocity": pipe.velocity}
            for pipe in channel.network.pipes
        ],
        "sources": [
            {
                "id": name,
                "mean_s": float(arrivals.mean[row]),
                "sd_s": float(arrivals.sd[row]),
                "fraction": float(arrivals.fraction[row]),
                "cluster": int(clusters[row]),
            }
            | ({"label": labels[name]} if name in labels else {})
            | (ranges.as_object(row) if ranges else {})
            for row, name in enumerate(channel.ids)
        ],
    }


def _print_summary(channel: Channel) -> None:
    network, arrivals = channel.network, channel.arrivals()
    length = sum(pipe.length for pipe in network.pipes)
    dry = sum(not pipe.flow for pipe in network.pipes)
    as_filed = "Travel times" if network.ideal else "As filed, travel times"
    elsewhere = len(network.sources) - len(channel.ids)
    print(
        f"{network.origin}: {counted(len(network.pipes), 'pipe')}{f' ({dry:,} dry)' * bool(dry)}, "
        f"{rounded(length)} m in all; model {network.file.model}, "
        f"flow uncertainty {100 * network.file.flow_uncertainty:g} %.\n"
        f"Sensor {as_label(channel.sensor.id)} sees {rounded(channel.sensor_flow)} m³/s and "
        f"{counted(len(channel.ids), 'source')}"
        f"{f' ({elsewhere:,} more drain elsewhere)' * bool(elsewhere)}.\n"
        f"{as_filed}: {_range(arrivals.mean)}. Pulse widths (sd): {_range(arrivals.sd)}."
    )


def _print_pipes(network: Network, whole: bool) -> None:
    rows, note = _shown(np.array([pipe.flow for pipe in network.pipes]), "flow", whole)
    print_table(
        f"Pipes, in the direction of flow{note}",
        ("Pipe", "From", "To", "Length\nm", "Flow\nm³/s", "Velocity\nm/s", "Dispersion\nm²/s"),
        (
            (
                *map(as_label, (pipe.id, pipe.upstream, pipe.downstream)),
                rounded(pipe.length, 4),
                *(
                    map(rounded, (pipe.flow, pipe.velocity, pipe.dispersion))
                    if pipe.flow
                    else ("dry", "-", "-")
                ),
            )
            for pipe in (network.pipes[row] for row in rows)
        ),
        words=(0, 1, 2),
    )


def _print_sources(channel: Channel, clusters: Ints, ranges: Ranges | None, whole: bool) -> None:
    arrivals, labels = channel.arrivals(), channel.network.labels
    rows, note = _shown(arrivals.mean, "travel time", whole)
    columns = {"Source": [as_label(channel.ids[row]) for row in rows]}
    if labels:
        columns["Label"] = [labels.get(channel.ids[row], "") for row in rows]
    words = list(range(len(columns)))
    if ranges is None:
        columns["Travel time"] = [duration(arrivals.mean[row]) for row in rows]
        columns["Pulse width (sd)"] = [duration(arrivals.sd[row]) for row in rows]
    else:
        for title, known in ("Time to the peak", ranges.peak), ("Pulse width", ranges.width):
            columns[title] = [duration(known[row, 1]) for row in rows]
            columns[f"{title},\n90 % range"] = [_range(known[row]) for row in rows]
    columns["Reaches sensor"] = [f"{rounded(100 * arrivals.fraction[row])} %" for row in rows]
    if ranges is None:
        columns["Cluster"] = [str(clusters[row]) for row in rows]
    elif any(routes := [ranges.route(row) for row in rows]):
        words.append(len(columns))
        columns["Comes"] = routes
    print_table(f"Sources{note}", list(columns), zip(*columns.values(), strict=True), words)


def _print_clusters(channel: Channel, clusters: Ints, whole: bool) -> None:
    widths, rows = channel.arrivals().sd, []
    for number in np.unique(clusters):
        members = np.flatnonzero(clusters == number)
        names = [channel.ids[row] for row in members]
        most = len(names) if whole or len(clusters) <= _MOST_ROWS else 6
        rows.append((str(number), f"{len(names):,}", _range(widths[members]), listed(names, most)))
    headings = "Cluster", "Sources", "Pulse widths", "Members"
    print_table("Clusters: sources whose pulses look alike", headings, rows, words=(2, 3))


def _shown(measure: Floats, name: str, whole: bool) -> tuple[list[int], str]:
    """Every row of a short table; of a long one, an even sample from least to most."""
    if whole or len(measure) <= _MOST_ROWS:
        return list(range(len(measure))), ""
    ranks = np.linspace(0, len(measure) - 1, _SAMPLE_ROWS).round().astype(int)
    note = f" ({_SAMPLE_ROWS} of {len(measure):,}, by {name}; --all lists the rest)"
    return np.argsort(measure, kind="stable")[ranks].tolist(), note


def _range(seconds: Floats) -> str:
    return " to ".join(dict.fromkeys((duration(seconds.min()), duration(seconds.max()))))
