"""The service's incident trackers: evidence is stored, then tracked, and revisions are stored."""

from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from streamloc.errors import InputError
from streamloc.service.logs import log_incident
from streamloc.service.networks import Networks
from streamloc.service.site import Sensor
from streamloc.service.status import IncidentCounts
from streamloc.service.store import Store
from streamloc.service.tracking import Tracking

_MOST_SINCE_SNAPSHOT = 256  # pieces of evidence that revised nothing


class Incidents:
    """`write` carries out a write to the store."""

    def __init__(
        self,
        store: Store,
        networks: Networks,
        write: Callable[[Callable[[], Any]], Any],
        publishes: bool,
    ) -> None:
        self.counts = IncidentCounts()
        self._store = store
        self._networks = networks
        self._write = write
        self._publishes = publishes
        self._trackings: dict[str, Tracking] = {}
        self._waiting: dict[str, list[str]] = defaultdict(list)
        self._unsaved: Counter[str] = Counter()

    def open(self, sensor: Sensor) -> None:
        """Restore the tracker of its network, if that has one. Do so before storing evidence."""
        name = sensor.network_key
        with suppress(InputError):  # the sensor's state tells of a broken network
            if name not in self._trackings and self._networks.has_incidents(sensor):
                snapshot, self._waiting[name] = self._write(partial(self._store.tracker, name))
                network = self._networks.load(sensor.network)
                self._trackings[name] = Tracking(name, network, self.counts)
                self._trackings[name].restore(snapshot)

    def add(self, sensor: Sensor, evidence: str) -> None:
        """It has been stored."""
        self._waiting[sensor.network_key].append(evidence)

    def track(self) -> None:
        while self._waiting:
            name, evidence = self._waiting.popitem()
            revisions = self._trackings[name].push(evidence)
            self._unsaved[name] += len(evidence)
            if revisions or self._unsaved[name] >= _MOST_SINCE_SNAPSHOT:
                save = partial(self._store.save_tracker, name, self._trackings[name].snapshot())
                self._write(partial(save, revisions, self._publishes))
                del self._unsaved[name]
            for revision in revisions:
                log_incident(revision)
