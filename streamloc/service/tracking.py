"""One network's incident tracker, as the service and the fleet keep it.

Its input is evidence: JSON text with what one sensor's detector has found.
"""

import json
import logging
import time
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

from streamloc.errors import InputError
from streamloc.incidents import Incident, Tracker
from streamloc.network.model import Network
from streamloc.service.envelope import seal, unseal
from streamloc.service.logs import LimitedLog
from streamloc.service.status import IncidentCounts
from streamloc.sighting import Sighting, Watch

_SIGHTINGS_KEPT = 100  # from which a tracker is made anew; the latest hold the open incidents
_REVISIONS_KEPT = 4096  # incidents

Revision = dict[str, Any]  # an incident, as published


def evidence_of(
    sensor: str, place: str, sightings: Iterable[Sighting] = (), watches: Iterable[Watch] = ()
) -> str:
    """`sensor` is the site's id for the network's sensor `place`."""
    seen, watched = [each.to_dict() for each in sightings], [each.to_dict() for each in watches]
    return json.dumps({"sensor": sensor, "place": place, "sightings": seen, "watches": watched})


class Tracking:
    """No error of the tracker gets out. Evidence that is given again changes nothing."""

    def __init__(self, name: str, network: Network, counts: IncidentCounts) -> None:
        self._name = name
        self._network = network
        self._counts = counts
        self._limited = LimitedLog()
        self._tracker = Tracker(network)
        self._sightings: dict[str, Sighting] = {}  # by event, oldest first
        self._sensors: dict[str, str] = {}  # the site's ids, by the network's
        self._revisions: dict[str, int] = {}  # the last given out, by incident

    def push(self, evidence: Sequence[str]) -> list[Revision]:
        """The revisions that it brings about."""
        sightings, watches = self._read(evidence)
        for sighting in sightings:
            self._sightings[sighting.event] = sighting
        try:
            incidents = _checked(self._tracker.push(sightings, watches))
        except Exception as error:
            self._report("incident tracker failed", error)
            new = {sighting.event for sighting in sightings}
            incidents = [each for each in self._start_anew() if new & _events_of(each)]
        _keep_latest(self._sightings, _SIGHTINGS_KEPT)
        return [self._as_published(incident) for incident in incidents]

    def snapshot(self) -> bytes:
        sightings = json.dumps([each.to_dict() for each in self._sightings.values()]).encode()
        head = {"sensors": self._sensors, "revisions": self._revisions}
        return seal(head, self._tracker.snapshot(), zlib.compress(sightings, 1))

    def restore(self, data: bytes) -> None:
        """Empty `data` is a new tracker's."""
        if not data:
            return
        try:
            head, (state, packed) = unseal(data)
            self._sensors, self._revisions = head["sensors"], head["revisions"]
            sightings = map(Sighting.from_dict, json.loads(zlib.decompress(packed)))
            self._sightings = {sighting.event: sighting for sighting in sightings}
            self._tracker.restore(state)
        except Exception as error:
            message = "incident tracker starts anew from the latest sightings"
            self._limited("anew", logging.WARNING, message, network=self._name, cause=str(error))
            self._start_anew()

    def _read(self, evidence: Sequence[str]) -> tuple[list[Sighting], list[Watch]]:
        sightings: list[Sighting] = []
        watches: list[Watch] = []
        for text in evidence:
            try:
                found = json.loads(text)
                self._sensors[self._network.sensor(found["place"]).id] = str(found["sensor"])
                sightings += map(Sighting.from_dict, found["sightings"])
                watches += map(Watch.from_dict, found["watches"])
            except (ValueError, KeyError, TypeError, InputError) as error:
                self._report("evidence skipped", error)
        return sightings, watches

    def _start_anew(self) -> list[dict[str, Any]]:
        """Without the watches, so that no earlier silence rules a source out."""
        self._tracker = Tracker(self._network)
        latest: dict[str, dict[str, Any]] = {}
        for sighting in list(self._sightings.values()):
            before = self._tracker.snapshot()
            try:
                latest |= {each["id"]: each for each in _checked(self._tracker.push([sighting]))}
            except Exception as error:
                self._report("evidence skipped", error)
                self._tracker.restore(before)
                del self._sightings[sighting.event]
        return list(latest.values())

    def _as_published(self, incident: dict[str, Any]) -> Revision:
        """With the site's ids for sensors, and a number that rises even after a new start."""
        last = self._revisions.pop(incident["id"], None)
        if last is not None:
            incident["revision"] = max(incident["revision"], last + 1)
        self._revisions[incident["id"]] = incident["revision"]
        _keep_latest(self._revisions, _REVISIONS_KEPT)
        for sighting in incident["sightings"]:
            sighting["sensor"] = self._sensors.get(sighting["sensor"], sighting["sensor"])
        incident["silent"] = [self._sensors.get(place, place) for place in incident["silent"]]
        self._counts.opened += last is None
        self._counts.revisions[incident["kind"]] += 1
        return incident

    def _report(self, message: str, error: Exception) -> None:
        self._counts.failures += 1
        self._counts.failed_at = time.monotonic()
        trace = None if isinstance(error, InputError) else error
        fields = {"network": self._name, "cause": str(error), "exc_info": trace}
        self._limited(message, logging.ERROR, message, **fields)


def _checked(incidents: Iterable[Incident]) -> list[dict[str, Any]]:
    revisions = [incident.to_dict() for incident in incidents]
    json.dumps(revisions, allow_nan=False)  # or it would fail in the store, for ever
    return revisions


def _events_of(incident: dict[str, Any]) -> set[str]:
    return {sighting["event"] for sighting in incident["sightings"]}


def _keep_latest(entries: dict[str, Any], most: int) -> None:
    for key in list(entries)[:-most]:
        del entries[key]
