"""One probe's recordings, through the detector."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamloc.dates import is_date
from streamloc.detect.detector import Detector
from streamloc.errors import InputError
from streamloc.event import Event
from streamloc.network.model import Network
from streamloc.recordings import Recording
from streamloc.samples import Samples
from streamloc.search.spans import Span, joined
from streamloc.sighting import Sighting, Watch

_BREAK = 100  # samples: a longer gap ends a span of readings
_LIKE_RATE = 0.01


class Probe:
    """Loggers write a file a day, and a download may start where the last one did. So a recording
    that follows on is read as a part of the one before, and no time is read twice."""

    def __init__(self, network: Network, sensor: str) -> None:
        self._network, self._sensor = network, sensor
        self.sightings: list[Sighting] = []
        self.watches: list[Watch] = []
        self._covered: list[Span] = []
        self._detector: Detector | None = None  # held to the end, since others share its tables
        self._rate, self._end = 0.0, 0.0
        self._settings: Mapping[str, Any] = {}

    def read(self, recording: Recording, settings: Mapping[str, Any]) -> tuple[Span, bool]:
        """Gives the time that it covers, and whether some of that had been read already."""
        spans = _spans(recording)
        whole = Span(spans[0].start, spans[-1].end)
        repeated = [old for old in self._covered if any(map(old.shared_with, spans))]
        if repeated and not is_date(whole.start):
            raise InputError(
                f"{recording.name}: its times overlap those of an earlier recording from there. "
                "Put all recordings on one clock, such as dates or Unix seconds."
            )
        detector = self._detector
        alike = settings == self._settings and abs(self._rate / recording.rate - 1) < _LIKE_RATE
        follows = whole.start - _BREAK / recording.rate <= self._end < whole.end
        starts_earlier = bool(self._covered) and whole.start < self._covered[-1].start
        if detector is None or starts_earlier or not (alike and follows):
            self.finish()
            detector = Detector(self._network, recording.rate, sensor=self._sensor, **settings)
            self._detector, self._rate, self._settings = detector, recording.rate, settings
        for chunk in _without(recording, repeated):
            self._keep(detector, detector.push(*chunk))
        self._covered, self._end = joined([*self._covered, *spans]), whole.end
        return whole, bool(repeated)

    def finish(self) -> None:
        if self._detector is not None:
            self._keep(self._detector, self._detector.flush())

    def _keep(self, detector: Detector, events: list[Event]) -> None:
        self.sightings += [event.sighting for event in events if event.sighting]
        self.watches += detector.watches


def _spans(recording: Recording) -> list[Span]:
    """When it has readings. A wild time stands alone, and so covers nothing."""
    spans: list[Span] = []
    last = np.zeros(0)
    for chunk in recording.chunks():
        times = np.sort(np.concatenate([last, chunk.times]))
        breaks = np.flatnonzero(np.diff(times) > _BREAK / recording.rate)
        starts, ends = times[np.append(0, breaks + 1)], times[np.append(breaks, -1)]
        spans += map(Span, starts.tolist(), ends.tolist())
        last = chunk.times[-1:]
    return joined([span for span in spans if span.length] or spans)


def _without(recording: Recording, spans: list[Span]) -> Iterator[Samples]:
    for times, values, flows in recording.chunks():
        new = np.ones(len(times), dtype=bool)
        for span in spans:
            new &= (times < span.start) | (times > span.end)
        yield Samples(times[new], values[new], None if flows is None else flows[new])
