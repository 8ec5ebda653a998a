"""From sightings to events: gather the humps of one release, locate it, and name the sources."""

import hashlib
import math
from dataclasses import dataclass, field, replace

import numpy as np

from streamloc.classify.scene import Outline
from streamloc.detect.cleaning import MISSING
from streamloc.detect.design import Design
from streamloc.detect.ring import Ring
from streamloc.detect.settings import DetectorSettings
from streamloc.event import Candidate, Event, Waveform
from streamloc.locate.locator import ENOUGH_HUMPS
from streamloc.locate.posterior import smallest_set
from streamloc.samples import Ints
from streamloc.sighting import Hump, Sighting

_REMEMBERED_EVENTS = 64
_MOST_GATHERINGS = 4
_MOST_HUMPS = 32
_TRAIN_LIFETIME = 7200.0  # s after its last hump in which a published release may get another
_TRAIN_GAPS = 3.5  # or that many of its gaps, if that is longer
_WORTH_HOLDING = 0.05  # the chance that a release is the start of the one after it
_LARGEST_RATIO = 1e30
_ALIKE = 4.0  # a factor in height or span
_MOST_POINTS = 2000  # of a waveform


@dataclass
class Gathering:
    """A release of which more humps may come, by another way or with a pump's next run."""

    sighting: Sighting
    waveform: Waveform | None  # None once its event is out
    awaited: float  # on the input's clock
    due: int  # when a hump that peaked by then has raised its alarm


@dataclass(frozen=True)
class Claim:
    """Samples that an event accounts for. A release accounts only for humps like its pulse."""

    first: float
    last: float
    pulse: Outline | None = None

    def covers(self, hump: Outline) -> bool:
        if self.last < hump.left - hump.span / 2 or self.first > hump.right + hump.span / 2:
            return False
        if self.pulse is None:
            return True
        return hump.height < _ALIKE * self.pulse.height and _ALIKE * hump.span > self.pulse.span


@dataclass
class Reports:
    claims: list[Claim] = field(default_factory=list)
    gatherings: list[Gathering] = field(default_factory=list)
    event_ids: list[str] = field(default_factory=list)

    @property
    def held(self) -> list[Gathering]:
        return [each for each in self.gatherings if each.waveform is not None]


@dataclass(frozen=True)
class Reporter:
    design: Design
    settings: DetectorSettings
    name: str
    reports: Reports

    def gather(self, sighting: Sighting, waveform: Waveform, peak: float) -> None:
        """Hold a new hump, which peaked at that sample, alone or with those that it follows."""
        (hump,), locator = sighting.humps, self.design.locator
        kept = [each for each in self.reports.gatherings if _is_open(each, hump)]
        own = next((each for each in kept[::-1] if locator.joins(each.sighting, hump)), None)
        if own is None:
            kept.append(own := Gathering(sighting, waveform, 0.0, 0))
        else:
            humps = (*own.sighting.humps[-_MOST_HUMPS:], hump)
            own.sighting = replace(own.sighting, humps=humps)
            own.waveform = own.waveform and _joined(own.waveform, waveform)
        rivals = self._absorb(own, kept)
        enough = len(own.sighting.humps) >= ENOUGH_HUMPS or sighting.ongoing
        own.awaited = hump.peak_time if enough else locator.awaited(own.sighting)
        wait = own.awaited - hump.peak_time
        own.due = math.ceil(peak + (wait + 4 * hump.width) * self.design.rate) if wait > 0 else 0
        for each in rivals:  # the new release's next hump may yet show that they are one
            each.awaited, each.due = max(each.awaited, own.awaited), max(each.due, own.due)
        published = [each for each in kept if each.waveform is None]
        forgotten = published[:-_MOST_GATHERINGS]
        self.reports.gatherings = [each for each in kept if all(each is not f for f in forgotten)]

    def _absorb(self, own: Gathering, kept: list[Gathering]) -> list[Gathering]:
        """Take in the held releases that prove to be part of this one. Gives those that yet may."""
        rivals = []
        for each in list(kept):
            if each is own or each.waveform is None or own.waveform is None:
                continue
            chance = self.design.locator.chance_of_one(each.sighting, own.sighting)
            if chance > 0.5:
                first = min(each.sighting, own.sighting, key=lambda s: s.humps[0].peak_time)
                own.sighting = replace(first, humps=each.sighting.humps + own.sighting.humps)
                own.waveform = _joined(each.waveform, own.waveform)
                kept[:] = [other for other in kept if other is not each]
            elif chance > _WORTH_HOLDING:
                rivals.append(each)
        return rivals

    def publish(self, gathering: Gathering) -> list[Event]:
        sighting, waveform, gathering.waveform = gathering.sighting, gathering.waveform, None
        assert waveform is not None
        if self.design.prior.ideal:  # whose later humps are part of the whole shape
            self.reports.gatherings = self.reports.held
        location = self.design.locator.locate(sighting)
        chosen = smallest_set(location.probabilities)
        names = map(self.design.channel.ids.__getitem__, chosen.tolist())
        probabilities = location.probabilities[chosen].clip(max=1).tolist()
        event = replace(
            self._event(sighting, waveform),
            duration=location.duration,
            candidates=tuple(map(Candidate, names, probabilities)),
        )
        return self.named(event, location.best, location.release_time, location.amount)

    def by_rule(
        self, sighting: Sighting, waveform: Waveform, source: int, released: float, amount: float
    ) -> list[Event]:
        """A release whose source the paper's rule has chosen."""
        return self.named(self._event(sighting, waveform), source, released, amount)

    def unexplained(self, sighting: Sighting, waveform: Waveform) -> list[Event]:
        return self._unseen(self._event(sighting, waveform))

    def named(self, event: Event, source: int, released: float, amount: float) -> list[Event]:
        if amount < (self.settings.min_amount or -math.inf):
            return []
        named = replace(
            event,
            source=self.design.channel.ids[source],
            cluster=self.design.cluster_of(source),
            release_time=float(released),
            amount=float(amount),
        )
        return self._unseen(named)

    def _event(self, sighting: Sighting, waveform: Waveform) -> Event:
        text = f"{self.name}|{sighting.kind}|{round(sighting.peak_time * self.design.rate)}"
        # A narrow and a wide pulse may share their peak; `event` then holds a suffix.
        event_id = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:20] + sighting.event
        return Event(
            id=event_id,
            sensor=self.name,
            kind=sighting.kind,
            peak_time=sighting.peak_time,
            peak_to_noise=min(sum(hump.strength**2 for hump in sighting.humps), _LARGEST_RATIO),
            method=self.settings.method,
            waveform=waveform,
            sighting=replace(sighting, event=event_id),
        )

    def _unseen(self, event: Event) -> list[Event]:
        """Samples that are sent again must not give their events again."""
        ids = self.reports.event_ids
        if event.id in ids:
            return []
        ids[:] = [*ids[1 - _REMEMBERED_EVENTS :], event.id]
        return [event]


def readings(ring: Ring, first: int, last: int) -> tuple[Ints, Waveform]:
    """Those to show with an event, and which of the samples they are."""
    shown = np.flatnonzero(ring.read("mark", first, last) != MISSING)
    shown = shown[:: len(shown) // _MOST_POINTS + 1]
    return shown, Waveform(*(ring.read(name, first, last)[shown] for name in ("time", "value")))


def _is_open(gathering: Gathering, hump: Hump) -> bool:
    peaks = [each.peak_time for each in gathering.sighting.humps]
    lifetime = max(_TRAIN_LIFETIME, _TRAIN_GAPS * (peaks[-1] - peaks[0]) / max(len(peaks) - 1, 1))
    # What lies wide under a train is fitted after its slugs.
    is_near = peaks[0] - hump.width < hump.peak_time < peaks[-1] + lifetime
    return gathering.waveform is not None or is_near


def _joined(first: Waveform, second: Waveform) -> Waveform:
    if second.times[0] < first.times[0]:
        first, second = second, first
    assert first.fit is not None and second.fit is not None
    earlier = first.times < second.times[np.argmax(second.times > first.times[-1])]
    later = second.times > first.times[earlier].max(initial=-math.inf)
    pairs = (first.times, second.times), (first.values, second.values), (first.fit, second.fit)
    return Waveform(*(np.append(old[earlier], new[later]) for old, new in pairs))
