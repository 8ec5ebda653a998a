"""A short look at what a site's inputs deliver, which disturbs no running service."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamloc.dates import is_date
from streamloc.ingest.batches import Batch, Part
from streamloc.ingest.inputs import Inputs
from streamloc.ingest.link import InputStatus
from streamloc.ingest.mailbox import Message
from streamloc.ingest.payloads.guessed_clock import NO_CLOCK, TOO_FAST
from streamloc.ingest.settings import SensorInput

_HOPELESS = 20  # rejected messages, with no sample among them
_TO_TRUST_A_CLOCK = 12  # samples whose times are no dates
_FAR_OFF = 100  # between seconds and milliseconds
_STOPPED_SECONDS = 2.0  # of samples under one stamp; a sender of whole seconds gives half as many
_STOPPED = "its clock has stopped, so no release can be seen. Set it, or use time = 'arrival'"


@dataclass(slots=True)
class Sighting:
    """What came for one sensor."""

    configured_rate: float
    first: list[tuple[Message, Part]] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    stamps: set[float | None] = field(default_factory=set)  # as sent, before any are spread
    arrivals: list[tuple[float, int]] = field(default_factory=list)  # when, and how many samples
    rejected: Counter[str] = field(default_factory=Counter)
    untimed: bool = False
    unkept: bool = False  # it comes over MQTT at QoS 0
    wants_flow: bool = False
    flows: int = 0
    details: dict[str, str] = field(default_factory=dict)  # the latest, for each reason
    readable: int = 0  # messages, those of a separate flow included

    @property
    def rate(self) -> float | None:
        if self.untimed:  # their times were made from the configured rate, so they prove nothing
            span = self.arrivals[-1][0] - self.arrivals[0][0]
            return sum(count for _, count in self.arrivals[1:]) / span if span > 0 else None
        steps = np.diff(np.unique(self.times))
        return 1 / float(np.median(steps)) if len(steps) else None

    @property
    def has_one_stamp(self) -> bool:
        """A date, or the 0 of a clock never set. Any other number may be a steady signal."""
        if self.untimed or len(self.stamps) != 1 or len(self.times) < 2:
            return False
        return is_date(self.times[0]) or self.times[0] == 0

    def doubt_of_clock(self) -> str | None:
        """Why its times are of no use. A running service needs more proof."""
        if self.has_one_stamp and len(self.times) > _STOPPED_SECONDS * max(self.configured_rate, 1):
            return _STOPPED
        if self.untimed or len(self.times) < 2 or is_date(self.times[-1]):
            return None
        steps = np.diff(self.times)
        waited = self.arrivals[-1][0] - self.arrivals[0][0]
        expected = max(waited, len(steps) / self.configured_rate)
        if (steps < 0).any():
            return NO_CLOCK
        if steps.sum() > _FAR_OFF * expected:
            return TOO_FAST
        # Whole seconds may lag by one.
        is_slow = steps.sum() + (self.times[-1] % 1 == 0) < waited / 2
        return NO_CLOCK if is_slow else None

    def is_enough(self, samples: int) -> bool:
        if not self.times:
            return self.rejected.total() >= _HOPELESS
        if self.rejected["not_a_clock"]:
            return True
        if self.has_one_stamp:
            return self.doubt_of_clock() == _STOPPED
        timed_enough = not self.untimed or len(self.arrivals) >= min(samples, 2)
        if not self.untimed and not is_date(self.times[-1]):
            timed_enough = len(self.times) >= _TO_TRUST_A_CLOCK
        return len(self.times) >= samples and timed_enough and self.flows >= self.wants_flow


@dataclass(slots=True)
class Survey:
    statuses: list[InputStatus] = field(default_factory=list)
    sightings: dict[str, Sighting] = field(default_factory=dict)
    strays: dict[str, str] = field(default_factory=dict)  # for each reason, its first detail
    heard: set[str] = field(default_factory=set)  # entries, named as in InputStatus.sensors

    def add(self, batch: Batch, shown: int) -> None:
        for message, parts, _ in batch.messages:
            for part in parts:
                if part.route is None:
                    self.strays.setdefault(part.problems[0].reason, part.problems[0].detail)
                    continue
                entry = part.route.tap.entry
                self.heard.add(entry.id or "+")
                sighting = self.sightings.setdefault(part.route.sensor, Sighting(entry.rate))
                sighting.wants_flow = entry.flow is not None
                reasons = [problem.reason for problem in part.problems]
                is_new_fault = bool(reasons) and reasons[0] not in sighting.rejected
                if is_new_fault or (part.readings and sighting.readable < shown):
                    sighting.first.append((message, part))
                sighting.rejected.update(reasons)
                sighting.details.update((p.reason, p.detail) for p in part.problems)
                sighting.readable += bool(part.readings)
                if part.readings and not part.route.is_flow:
                    sighting.untimed = sighting.untimed or part.untimed
                    sighting.unkept = message.session is None and entry.can_be_queued
                    sighting.stamps.update(stamp for stamp, *_ in part.readings)
                    sighting.arrivals.append((message.received, len(part.readings)))
        for sensor, (times, _, flows) in batch.samples.items():
            self.sightings[sensor].times += times.tolist()
            self.sightings[sensor].flows += 0 if flows is None else int(np.isfinite(flows).sum())

    def is_complete(self, samples: int) -> bool:
        working = [status for status in self.statuses if status.connected or not status.error]
        awaited = {name for status in working for name in status.sensors}
        enough = all(sighting.is_enough(samples) for sighting in self.sightings.values())
        return not working or (awaited <= self.heard and enough)


def survey_inputs(
    entries: Sequence[SensorInput], admit: Callable[[str], object], samples: int, timeout: float
) -> Survey:
    """Listen until each sensor has given `samples`, its input has failed, or time is up."""
    survey = Survey()
    deadline = time.monotonic() + timeout
    with Inputs(entries, identity=None, admit=admit) as inputs:
        while True:
            batch = inputs.take(0.1)
            survey.add(batch, samples)
            batch.acknowledge()
            survey.statuses = inputs.status()
            if survey.is_complete(samples) or time.monotonic() > deadline:
                return survey
