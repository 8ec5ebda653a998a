"""Incidents as their evidence comes in.

An incident is a function of the records, whatever their order. So is its id, which comes from its
first sighting, and its revision, which counts the records that bear on it.
"""

from collections.abc import Iterable
from dataclasses import replace

from streamloc.incidents.association import Association
from streamloc.incidents.evidence import Silence
from streamloc.incidents.incident import Incident
from streamloc.incidents.report import Reporter, incident_id
from streamloc.incidents.silence import Window, is_telling, silence_in, window
from streamloc.incidents.snapshot import State, dump, load
from streamloc.incidents.watches import Watches, span_of
from streamloc.network.model import Network
from streamloc.sighting import Sighting, Watch

LATEST = 2 * 86_400.0  # s by which one sensor's records may lag another's
SETTLED = 6 * 3600.0  # s that an incident stays open after every sensor has reported on it
MOST_SIGHTINGS = 300  # of open incidents
_MOST_CLOSED = 1000  # events of closed incidents, which are remembered so as to drop repeats


class Tracker:
    """Turns the sightings and watches of one network's sensors into incidents.

    It has no I/O and no clock, and its state is bounded.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._reporter = Reporter(network)
        self._sensors = self._reporter.likelihood.sensors
        self._start(State([], {}, {}, []))

    def push(
        self, sightings: Iterable[Sighting] = (), watches: Iterable[Watch] = ()
    ) -> list[Incident]:
        """The new revisions. Each sensor's sightings must come no later than its watches."""
        sightings, watches = list(sightings), list(watches)
        for sensor in {s.sensor for s in sightings} | {w.sensor for w in watches}:
            self.network.sensor(sensor)  # raises before anything has changed
        changed = self._add_sightings(sightings) | self._add_watches(watches)
        in_order = sorted(changed, key=lambda e: (self._association.sightings[e].peak_time, e))
        revisions = [incident for event in in_order if (incident := self._revise(event))]
        revisions += self._withdraw()
        self._forget()
        return revisions

    def flush(self) -> list[Incident]:
        """End the input and close every incident. No revision is held back, so none is left."""
        self._close(list(self._releases))
        return []

    def snapshot(self) -> bytes:
        spans = {sensor: list(watches.spans) for sensor, watches in self._watches.items()}
        sightings = list(self._association.sightings.values())
        state = State(sightings, spans, self._published, list(self._closed))
        return dump(state, self.network.fingerprint)

    def restore(self, data: bytes) -> None:
        self._start(load(data, self.network.fingerprint))

    def _start(self, state: State) -> None:
        self._association = Association(self._sensors)
        for sighting in state.sightings:
            self._association.add(sighting)
        self._watches = {s: Watches(state.spans.get(s, ())) for s in self._sensors.ids}
        # These three are keyed by the event of an incident's first sighting.
        self._releases = self._association.releases()
        self._published = state.published
        self._windows: dict[str, dict[str, Window]] = {}
        self._closed = dict.fromkeys(state.closed)

    def _add_sightings(self, sightings: list[Sighting]) -> set[str]:
        """Returns the incidents that they may change, as does `_add_watches`."""
        known, added = self._association.sightings, set()
        for sighting in sightings:
            if sighting.humps and not (sighting.event in known or sighting.event in self._closed):
                self._association.add(sighting)
                added.add(sighting.event)
        if not added:
            return set()
        before, self._releases = self._releases, self._association.releases()
        return {
            first
            for first, now in self._releases.items()
            if now != before.get(first) or added & self._association.around(first)
        }

    def _add_watches(self, watches: list[Watch]) -> set[str]:
        news: dict[str, tuple[float, float]] = {}  # the times of which more is known now
        for watch in watches:
            kept, span = self._watches[watch.sensor], span_of(watch)
            if span is not None and span not in kept.spans:
                start, end = news.get(watch.sensor, (kept.reached, span.end))
                news[watch.sensor] = min(start, span.start), max(end, span.end)
                kept.add(span)
        return {
            first
            for first in self._releases
            for sensor, (start, end) in news.items()
            if (due := self._due(first).get(sensor))
            and start <= due.end <= self._watches[sensor].reached
            and end >= due.start
        }

    def _due(self, first: str) -> dict[str, Window]:
        if first not in self._windows:
            sighting = self._association.sightings[first]
            others = (sensor for sensor in self._sensors.ids if sensor != sighting.sensor)
            self._windows[first] = {s: window(self._sensors, sighting, s) for s in others}
        return self._windows[first]

    def _revise(self, first: str) -> Incident | None:
        release, linked = self._releases[first], self._association.linked(first)
        quiet = [s for sensor in self._due(first) if (s := self._silence(first, sensor, linked))]
        unsure = [s for s in linked if not self._has_passed(s, release.sightings[0].sensor)]
        saw_something = {sighting.sensor for sighting in (*release.sightings, *unsure)}
        silences = tuple(silence for silence in quiet if silence.sensor not in saw_something)
        # Neither term ever falls, and whatever changes the incident raises one of them.
        revision = len(self._association.around(first)) + len(quiet)
        incident = self._reporter.incident(replace(release, silences=silences), revision)
        last = self._published.get(first)
        if last is not None and revision <= last.revision:
            if replace(incident, revision=last.revision) == last:
                return None
            incident = replace(incident, revision=last.revision + 1)  # as after a gap was filled
        self._published[first] = incident
        return incident

    def _has_passed(self, sighting: Sighting, sensor: str) -> bool:
        """Whether its release has a sighting of its own at that sensor."""
        release = next(r for r in self._releases.values() if sighting.event in r.events)
        return any(s.sensor == sensor and s.event in release.events for s in release.sightings)

    def _silence(self, first: str, sensor: str, linked: list[Sighting]) -> Silence | None:
        due, sightings = self._due(first)[sensor], self._association.sightings
        if any(s.sensor == sensor and due.start <= s.humps[0].peak_time <= due.end for s in linked):
            return None
        unrelated = (sighting for sighting in sightings.values() if sighting.sensor == sensor)
        silence = silence_in(due, sensor, self._watches[sensor], unrelated)
        return silence if silence and is_telling(self._sensors, sightings[first], silence) else None

    def _withdraw(self) -> list[Incident]:
        """Incidents whose first sighting has turned out to be a later one of another."""
        withdrawn = []
        for event, last in self._published.items():
            if event not in self._releases:
                heir = min(first for first, r in self._releases.items() if event in r.events)
                if last.replaced_by != incident_id(heir):
                    last = replace(last, revision=last.revision + 1, replaced_by=incident_id(heir))
                    self._published[event] = last
                    withdrawn.append(last)
        return withdrawn

    def _forget(self) -> None:
        self._watches = {sensor: kept.trimmed() for sensor, kept in self._watches.items()}
        self._close([first for first in self._releases if self._is_over(first)])
        while (excess := len(self._association.sightings) - MOST_SIGHTINGS) > 0:
            oldest = set(list(self._association.sightings)[:excess])
            self._close([f for f, r in self._releases.items() if oldest.intersection(r.events)])

    def _is_over(self, first: str) -> bool:
        release = self._releases[first]
        parts = (self._association.sightings[event] for event in release.remainders)
        ends = [(s.sensor, s.humps[-1].peak_time) for s in (*release.sightings, *parts)]
        if all(self._watches[sensor].latest > end + LATEST for sensor, end in ends):
            return True
        ends += [(sensor, due.end) for sensor, due in self._due(first).items()]
        return all(self._watches[sensor].latest > end + SETTLED for sensor, end in ends)

    def _close(self, firsts: list[str]) -> None:
        if not firsts:
            return
        for event in [event for first in firsts for event in sorted(self._releases[first].events)]:
            self._association.remove(event)
            self._published.pop(event, None)
            self._windows.pop(event, None)
            self._closed[event] = None
        self._closed = dict.fromkeys(list(self._closed)[-_MOST_CLOSED:])
        self._releases = self._association.releases()


def final_incidents(
    network: Network, sightings: Iterable[Sighting], watches: Iterable[Watch] = ()
) -> list[Incident]:
    """For whole recordings: each incident at its last revision, in order of time."""
    return Tracker(network).push(sightings, watches)
