"""A worker's incident trackers: a cache of what the engine's store holds for each network.

    head           the snapshot's size and checksum, and the evidence since, which revised nothing
    snapshot/<n>   in pieces

A tracker ignores evidence that it has had, so Kafka may send any record again.
"""

import json
import zlib
from contextlib import suppress

from streamloc.errors import InputError
from streamloc.fleet import state
from streamloc.fleet.records import BadRecord
from streamloc.service.envelope import seal, unseal
from streamloc.service.networks import Networks
from streamloc.service.site import Site
from streamloc.service.status import IncidentCounts
from streamloc.service.tracking import Revision, Tracking

_MOST_HEAD_BYTES = 16_384  # it is rewritten for every record


class Trackers:
    def __init__(self, site: Site, networks: Networks) -> None:
        self.counts = IncidentCounts()
        self._site = site
        self._networks = networks
        # With each, the head as the store had it when that tracker was right.
        self._cache: dict[str, tuple[Tracking, bytes | None]] = {}

    def apply(self, name: str, evidence: str, store: state.Store) -> list[Revision]:
        stored, size, checksum, since = store.get_bytes("head"), 0, 0, []
        with suppress(InputError):
            head, _ = unseal(stored or b"")
            size, checksum, since = head["size"], head["checksum"], head["since"]
        tracking, right_at = self._cache.pop(name, (None, None))
        revisions = []
        if tracking is None or right_at != stored:
            tracking = self._new_tracking(name, evidence)
            tracking.restore(state.read_pieces(store, size))
            revisions += tracking.push(since)
        revisions += tracking.push([evidence])
        stored = seal({"size": size, "checksum": checksum, "since": [*since, evidence]})
        if revisions or len(stored) > _MOST_HEAD_BYTES:
            state.write_pieces(store, snapshot := tracking.snapshot())
            stored = seal({"size": len(snapshot), "checksum": zlib.crc32(snapshot), "since": []})
        store.set_bytes("head", stored)
        self._cache[name] = tracking, stored
        return revisions

    def _new_tracking(self, name: str, evidence: str) -> Tracking:
        sensor = self._site.sensor(str(json.loads(evidence).get("sensor")))
        if sensor is None or sensor.network_key != name:
            raise BadRecord(f"this worker's site file has no such sensor on the network {name!r}")
        try:
            return Tracking(name, self._networks.load(sensor.network), self.counts)
        except InputError as error:
            raise BadRecord(str(error)) from error
