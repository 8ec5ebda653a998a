"""A detector that can go back: for a late sample, and after deciding early in a silence.

Its state is an anchor, which is a snapshot from before any sample that can still come, and the
window of samples since. The running detector is only what follows from those two.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from streamloc import Detector
from streamloc.detect.health import Health
from streamloc.event import Event
from streamloc.ingest.ordering import Sorter
from streamloc.samples import Samples
from streamloc.service.envelope import is_sealed, seal, unseal
from streamloc.service.repeats import Report, Reports, core_of
from streamloc.sighting import Watch

_MOST_IN_A_PUSH = 4096  # and so the most that one error in the detector can cost
_OVER = 0.1  # of its height; what follows of a pulse changes its event little
_LEAST_SETTLED = 1 / 8  # of the window, since moving the anchor costs a restore and a snapshot
_LONGEST_DECISION = 86400.0  # s; no detector takes this long from a peak to its event
_SORTER_NUMBERS = ("era", "floor", "received", "last_time", "stalled")


@dataclass
class Findings:
    events: list[Event] = field(default_factory=list)
    watches: list[Watch] = field(default_factory=list)

    def extend(self, more: "Findings") -> None:
        self.events += more.events
        self.watches += more.watches


class RewindingDetector:
    """If a method raises, call `start_afresh`. What it had found is still in `findings`."""

    def __init__(self, build: Callable[[], Detector], rate: float) -> None:
        self.sorter = Sorter(rate)
        self.reports = Reports(rate, {})
        self.findings = Findings()  # new ones, until the caller takes them
        self._build = build
        self._anchor = b""  # empty for a new detector
        self._running: Detector | None = None
        self._reached = 0  # the window's samples that a detector has been given

    @property
    def is_running(self) -> bool:
        return self._running is not None

    def start(self) -> Detector:
        """Go back to the anchor."""
        self._running, self._reached = None, 0
        self.sorter.rewind()
        self.reports.reopen()
        self._running = self._at_anchor()
        return self._running

    def health(self) -> Health | None:
        return self._running.health() if self._running else None

    def advance(self) -> Detector:
        """Give the detector the samples whose turn has come."""
        detector = self._running
        if detector is None or self.sorter.is_reordered:
            detector = self.start()
        found = Findings()
        try:
            self._push(detector, self.sorter.take(), found)
        finally:
            self.findings.events += self.reports.admit(found.events)
            self.findings.watches += found.watches
        return detector

    def look_ahead(self, is_final: bool) -> None:
        """Report what an end of the stream would give, and go on as if nothing had happened.

        Unless it `is_final`, a pulse that is not over waits for its rest.
        """
        detector, found = self.advance(), Findings()
        state, reached, held = detector.snapshot(), self._reached, self.sorter.held()
        self._push(detector, held, found)
        _note(found, detector.flush(), detector)
        detector.restore(state)
        self._reached = reached
        rate, end = self.sorter.rate, self.sorter.newest
        over = [e for e in found.events if is_final or core_of(e, rate, _OVER)[1] < end]
        self.findings.events += self.reports.admit(over, provisional=True)
        if len(over) == len(found.events):  # a watch vouches that its pulses have been reported
            self.findings.watches += found.watches

    def move_anchor(self) -> None:
        """Past the samples among which no other can come any more."""
        sorter, count = self.sorter, self.sorter.settleable()
        if count > _LEAST_SETTLED * len(sorter.rows):
            detector, found, reached = self._at_anchor(), Findings(), self._reached
            self._push(detector, sorter.settle(count), found)
            self._anchor, self._reached = detector.snapshot(), reached - count
            self.reports.forget(found.events)
            self.reports.expire(sorter.newest, 2 * sorter.lateness + _LONGEST_DECISION)

    def start_afresh(self) -> None:
        """The detector's state is unknown, and the same samples would fail again: drop both."""
        self.sorter.settle(min(self._reached, len(self.sorter.rows)))
        self._running, self._anchor, self._reached = None, b"", 0

    def wait(self) -> None:
        """While no detector can be built, keep only the window."""
        self.sorter.take()
        if count := self.sorter.settleable():
            self.sorter.settle(count)
            self._anchor = b""

    def snapshot(self) -> bytes:
        sorter = self.sorter
        head = {name: getattr(sorter, name) for name in _SORTER_NUMBERS}
        rows = (each.astype("<f8").tobytes() for each in (sorter.rows, sorter.strays))
        return seal({"sorter": head, "reports": list(self.reports.found)}, self._anchor, *rows)

    def restore(self, data: bytes) -> None:
        """Nothing is asked of the anchor until `start`."""
        rate, self._running = self.sorter.rate, None
        if not is_sealed(data):  # from release 0.1.0, which kept the detector's snapshot alone
            self._anchor, self.sorter = data, Sorter(rate)
            return
        head, (self._anchor, *parts) = unseal(data)
        rows, strays = (np.frombuffer(part, "<f8").reshape(-1, 4) for part in parts)
        self.sorter = Sorter(rate, rows, strays, **head["sorter"])
        self.reports.recall(Report(*report) for report in head["reports"])

    def _at_anchor(self) -> Detector:
        detector = self._build()
        if self._anchor:
            detector.restore(self._anchor)
        return detector

    def _push(self, detector: Detector, samples: Samples, found: Findings) -> None:
        for first in range(0, len(samples.times), _MOST_IN_A_PUSH):
            part = [c[first : first + _MOST_IN_A_PUSH] for c in samples if c is not None]
            self._reached += len(part[0])
            _note(found, detector.push(*part), detector)


def _note(found: Findings, events: Iterable[Event], detector: Detector) -> None:
    for event in events:
        json.dumps(event.to_dict(), allow_nan=False)  # or it would fail in the store, for ever
        found.events.append(event)
    found.watches += detector.watches
