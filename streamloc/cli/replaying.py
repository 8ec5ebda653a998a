"""One recording through one detector, with what was read and rejected on standard error."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

from streamloc.cli.recording_options import describe_recording
from streamloc.detect.design import shared_design
from streamloc.detect.detector import Detector
from streamloc.event import Event
from streamloc.ingest.ordering import in_order
from streamloc.network.model import Network
from streamloc.recordings import Recording
from streamloc.recordings.spool import CHUNK_ROWS
from streamloc.samples import Samples
from streamloc.sighting import Watch


@dataclass
class Replay:
    network: Network
    sensor: str
    recording: Recording
    settings: dict[str, Any]
    show_progress: bool
    # Filled by `events`:
    watches: list[Watch] = field(default_factory=list)
    first: float = math.inf
    last: float = -math.inf

    def events(self) -> Iterator[Event]:
        rate = self.recording.rate
        describe_recording(self.recording)
        detector = Detector(self.network, rate, sensor=self.sensor, **self.settings)
        if advice := shared_design(self.network, self.sensor, rate).rate_advice():
            print(f"warning: {advice}", file=sys.stderr)
        rejected: Counter[str] = Counter()
        # In the service's order, so that a backlog or a repeat gives what it gave live.
        for chunk in in_order(self._chunks(), rate, rejected):
            self.first = np.min(chunk.times, initial=self.first)
            self.last = np.max(chunk.times, initial=self.last)
            yield from detector.push(*chunk)
            self.watches += detector.watches
        yield from detector.flush()
        self.watches += detector.watches
        health = detector.health()
        _describe_samples(health.accepted, rejected + Counter(health.rejected))

    def _chunks(self) -> Iterator[Samples]:
        yield from track(
            self.recording.chunks(),
            "Replaying",
            total=self.recording.count / CHUNK_ROWS,
            console=Console(stderr=True),
            transient=True,
            disable=not (self.show_progress and sys.stderr.isatty()),
        )


def _describe_samples(accepted: int, rejected: Counter[str]) -> None:
    reasons = [f"{count:,} ({why.replace('_', ' ')})" for why, count in rejected.items()]
    left_out = f" Rejected: {', '.join(reasons)}." if reasons else ""
    print(f"The detector accepted {accepted:,} samples.{left_out}", file=sys.stderr)
