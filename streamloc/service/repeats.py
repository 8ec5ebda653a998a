"""Reporting each pulse once, though a detector may go over its samples several times.

An event's id follows from its peak time, which moves a little when late samples join the pulse or
the network changes. So a pulse is also recognised by where its peak lies.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamloc.event import Event


class Report(NamedTuple):
    """An event that has been given out."""

    id: str
    kind: str
    peak_time: float

    @classmethod
    def of(cls, event: Event) -> "Report":
        return cls(event.id, event.kind, event.peak_time)


@dataclass
class Reports:
    """One sensor's reports that a detector could come upon again."""

    rate: float
    # Whether the running detector has found it. If not, it stands for at most one other event.
    found: dict[Report, bool]

    def recall(self, reports: Iterable[Report]) -> None:
        self.found = dict.fromkeys(reports, False) | self.found

    def reopen(self) -> None:
        """The detector has gone back."""
        self.found = dict.fromkeys(self.found, False)

    def admit(self, events: Sequence[Event], *, provisional: bool = False) -> list[Event]:
        """Those that are news. `provisional` ones are not the running detector's."""
        matches = self._match(events, [each for each, found in self.found.items() if not found])
        for event, report in zip(events, matches, strict=True):
            if report is None or not provisional:
                self.found[report or Report.of(event)] = not provisional
        new = {e.id: e for e, report in zip(events, matches, strict=True) if report is None}
        return list(new.values())

    def forget(self, events: Sequence[Event]) -> None:
        """No detector will go back as far as these."""
        for report in filter(None, self._match(events, list(self.found))):
            self.found.pop(report, None)

    def expire(self, now: float, seconds: float) -> None:
        """Forget those, that far from `now`, which no detector has come upon again."""
        self.found = {
            report: found
            for report, found in self.found.items()
            if found or abs(now - report.peak_time) < seconds
        }

    def _match(self, events: Sequence[Event], unclaimed: list[Report]) -> list[Report | None]:
        by_id, ids = {report.id: report for report in self.found}, {event.id for event in events}
        free = [report for report in unclaimed if report.id not in ids]
        return [by_id.get(event.id) or self._take_nearest(event, free) for event in events]

    def _take_nearest(self, event: Event, free: list[Report]) -> Report | None:
        first, last = core_of(event, self.rate)
        # A release is still news after an unexplained event, which names no source.
        alike = [
            r for r in free if first <= r.peak_time <= last and r.kind in ("release", event.kind)
        ]
        nearest = min(alike, key=lambda r: abs(r.peak_time - event.peak_time), default=None)
        if nearest:
            free.remove(nearest)
        return nearest


def core_of(event: Event, rate: float, level: float = 0.5) -> tuple[float, float]:
    """The times between which the pulse stands above that share of its height."""
    times = [event.peak_time - 2 / rate, event.peak_time + 2 / rate]
    if (waveform := event.waveform) is not None:
        curve = waveform.values if waveform.fit is None else waveform.fit
        known = np.isfinite(curve) & np.isfinite(waveform.times)
        if known.any():
            height = np.abs(curve[known] - curve[known][0])
            times += waveform.times[known][height > level * height.max()].tolist()
    return min(times), max(times)


def was_settled_by(event: Event, time: float) -> bool:
    """Whether the pulse was so long over at `time` that any detector had decided on it."""
    waveform = event.waveform
    span = 0.0 if waveform is None or not len(waveform.times) else np.ptp(waveform.times)
    return bool(abs(time - event.peak_time) > span)
