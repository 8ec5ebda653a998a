"""What the detector's benchmarks share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamloc import Detector, Event, Network, load_network
from streamloc.channel.model import Channel
from streamloc.data import VILLAGE
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.samples import Floats, Samples


def village(**network_keys: object) -> Network:
    return build_network(load_network(VILLAGE).file.model_copy(update=network_keys), "village")


def reach(
    distances: list[int], velocity: float, dispersion: float, **network_keys: object
) -> Network:
    """One even pipe or stream, with sources at these metres above the sensor."""
    length = float(max(distances))
    pipe = {"id": "reach", "from": "head", "to": "outlet", "length": length, "radius": 0.5}
    file = {
        "pipes": [pipe | {"flow": 0.01, "velocity": velocity, "dispersion": dispersion}],
        "sources": [{"id": f"{d}m", "pipe": "reach", "position": length - d} for d in distances],
    }
    return build_network(NetworkFile.model_validate(file | network_keys), "reach")


def detect(
    network: Network, rate: float, chunks: Iterable[Samples], **settings: Any
) -> list[Event]:
    detector = Detector(network, rate, **settings)
    return [event for chunk in chunks for event in detector.push(*chunk)] + detector.flush()


def releases(events: Iterable[Event]) -> list[Event]:
    return [event for event in events if event.kind == "release"]


def nearest(events: Sequence[Event], peaks: Floats, within: Floats | float) -> list[Event | None]:
    """For each true peak, the nearest release event, if one is that close."""
    found = releases(events)
    if not found:
        return [None] * len(peaks)
    apart = np.abs(np.array([event.peak_time for event in found]) - peaks[:, None])
    close = apart.min(axis=1) <= within
    return [found[i] if ok else None for i, ok in zip(apart.argmin(axis=1), close, strict=True)]


def add_pulse(
    values: Floats, times: Floats, channel: Channel, source: int, peak: float, z: float
) -> None:
    """Add a pulse whose norm, over these evenly spaced samples, is `z`."""
    shapes = channel.shapes(1.0)
    release, length = peak - shapes.peak[source], shapes.end[source] + 4 * shapes.width[source]
    first, last = np.searchsorted(times, [release, release + length])
    pulse = channel.reading(source, times[first:last] - release)
    values[first:last] += pulse * z / np.linalg.norm(pulse)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title: str, *cells: str) -> None:
    print(f"\n## {title}\n")
    print_row(*cells)
    print_row(*["---"] * len(cells))
