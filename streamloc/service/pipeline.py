"""The one thread that stores samples, acknowledges them, detects and stores events."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeVar

from streamloc.ingest.batches import Batch
from streamloc.ingest.inputs import Inputs
from streamloc.service.database import is_full
from streamloc.service.incidents import Incidents
from streamloc.service.lane import Lane
from streamloc.service.logs import LimitedLog, is_a_fault, log_event
from streamloc.service.memory import release_memory
from streamloc.service.networks import Networks
from streamloc.service.records import count_of, last_time, pack
from streamloc.service.rewinding import Findings
from streamloc.service.silence import Silence
from streamloc.service.site import Site
from streamloc.service.store import Checkpoint, Store, StoreUnwritable

_TICK = 0.25  # seconds
_PUSH_SECONDS_A_SENSOR = 0.002  # a push has a fixed cost, so many sensors are pushed less often
_LONGEST_BACKLOG = 4096  # samples that wait for a push
_MOST_SINCE_CHECKPOINT = 20_000  # samples, for one sensor
_MOST_SINCE_CHECKPOINTS = 4_000_000  # for all together
_LAST_CHECKPOINTS_SECONDS = 5.0  # at exit; for the sensors left over, the journal serves

T = TypeVar("T")


class Pipeline:
    """Call its methods in their order. Other threads may read `lanes` and the plain attributes."""

    def __init__(
        self, site: Site, store: Store, networks: Networks, stopping: threading.Event
    ) -> None:
        self.lanes: dict[str, Lane] = {}
        self.unrouted: Counter[str] = Counter()
        self.store_error: str | None = None
        self.heartbeat = self._looked_at = time.monotonic()
        self._site = site
        self._store = store
        self._networks = networks
        self._stopping = stopping
        self._limited = LimitedLog()
        self._silence = Silence(site, ())
        self._is_patient = False  # with a store that fails; not until somebody can stop us
        self._publishes = site.output.mqtt is not None
        self.incidents = Incidents(store, networks, self._write, self._publishes)

    def open_lanes(self) -> dict[str, float]:
        """Read the journal back. Returns the time of each sensor's last stored sample."""
        store, journal = self._store, self._store.journal()
        names = [*(sensor.id for sensor in self._site.fixed_sensors), *store.sensors()]
        self._add_lanes(dict.fromkeys(names))
        for name, key in store.sensors().items():
            records, lane = journal.get(key), self.lanes.get(name)
            if lane is None:
                if records:  # it has left the site file; its samples must not hold up the journal
                    self._write(partial(store.save_checkpoint, key, 0, b"", records, 2**40))
                continue
            lane.last_time = next(filter(None, map(last_time, store.history(key))), None)
            if records:
                lane.receive(records, 0)
        heard = {n: lane.last_time for n, lane in self.lanes.items() if lane.last_time is not None}
        self._silence.hear(heard)
        return heard

    def build_fixed(self) -> None:
        """For a sensor that the site file names, a detector that cannot be built is bad input."""
        for sensor in self._site.fixed_sensors:
            self.lanes[sensor.id].build()
        self.heartbeat = time.monotonic()

    def recover(self) -> None:
        """Bring every detector to where it stood, and store the events that were not yet."""
        self._is_patient = True
        for name, lane in self.lanes.items():
            self.incidents.open(lane.sensor)
            checkpoint = self._store.checkpoint(lane.key)
            if checkpoint is None:
                lost = next(self._store.history(lane.key), None) is not None
                checkpoint = Checkpoint(snapshot=None if lost else b"")
            is_restored = lane.restore(checkpoint)
            lane.recall(self._store.reports(name, since_checkpoint=is_restored))
            if is_restored:
                self._keep(lane, lane.resume())
            else:
                lane.generation = max(lane.generation, self._store.newest_generation(name)) + 1
                self._keep(lane, lane.warm_up(self._store.history(lane.key)))
            self._push(lane)
        self.incidents.track()
        for lane in self.lanes.values():
            lane.heard_at = self._looked_at = time.monotonic()
        self._prune()

    def run(self, inputs: Inputs) -> None:
        linger = self._site.store.commit_seconds
        while not self._stopping.is_set():
            self._accept(inputs.take(_TICK, linger))
            self.heartbeat = now = time.monotonic()
            if now - self._looked_at >= _TICK:
                if marks := self._silence.marks(inputs.status(), now):
                    self._journal({self.lanes[name]: mark for name, mark in marks.items()})
                self._looked_at = now
                self._push_due(now)
                self._checkpoint_due(now)
                self.incidents.track()
        inputs.stop_reading()
        while batch := inputs.take(0):
            self._accept(batch)
        # No flush: a pulse in progress must carry on after the restart.
        for lane in self.lanes.values():
            self._push(lane)
        self.incidents.track()
        self._checkpoint_some(self.lanes.values(), _LAST_CHECKPOINTS_SECONDS)

    def _accept(self, batch: Batch) -> None:
        rejected = {rejection.sensor for rejection in batch.rejections if rejection.sensor}
        if new := (batch.samples.keys() | rejected) - self.lanes.keys():
            self._add_lanes(sorted(new))
        for rejection in batch.rejections:
            lane = self.lanes.get(rejection.sensor or "")
            (lane.rejected if lane else self.unrouted)[rejection.reason] += 1
            if lane and is_a_fault(rejection):
                lane.complaint = rejection.detail
            self._limited.skipped(rejection)
        lanes = {self.lanes[n]: pack(s) for n, s in batch.samples.items() if n in self.lanes}
        if lanes or batch.receipts:
            self._journal(lanes, batch.receipts)
        batch.acknowledge()
        self._silence.hear(lane.sensor.id for lane in lanes)
        for lane, records in lanes.items():
            lane.samples += count_of(records)
            if lane.unpushed >= _LONGEST_BACKLOG:
                self._push(lane)

    def _add_lanes(self, names: Iterable[str]) -> None:
        sensors = [sensor for name in names if (sensor := self._site.sensor(name))]
        self._write(partial(self._store.add_sensors, [sensor.id for sensor in sensors]))
        keys = self._write(self._store.sensors)
        added = {s.id: Lane(s, keys[s.id], self._networks, self._limited) for s in sensors}
        self.lanes = {**self.lanes, **added}  # a new dict, as other threads walk the old one

    def _journal(self, lanes: Mapping[Lane, bytes], receipts: bytes = b"") -> None:
        before = self._store.journal_seq
        by_key = {lane.key: records for lane, records in lanes.items()}
        self._write(partial(self._store.append, by_key, receipts))
        for lane, records in lanes.items():
            lane.receive(records, before)

    def _push_due(self, now: float) -> None:
        latest = now - _PUSH_SECONDS_A_SENSOR * len(self.lanes)
        for lane in self.lanes.values():
            if lane.unpushed and lane.pushed_at <= latest:
                self._push(lane)

    def _push(self, lane: Lane) -> None:
        self._keep(lane, lane.catch_up())
        if lane.needs_checkpoint:
            self._checkpoint(lane)
            self._prune()
        self.heartbeat = time.monotonic()

    def _keep(self, lane: Lane, findings: Findings) -> None:
        """Events before watches, which vouch that their pulses have been reported."""
        store, sensor = self._store, lane.sensor
        if findings.events or findings.watches:
            self.incidents.open(sensor)
        for event in findings.events:
            sighted = lane.evidence(event.sighting)
            add = partial(store.add_event, event, lane.settings, lane.generation)
            evidence = (sensor.network_key, sighted) if sighted else None
            if self._write(partial(add, publish=self._publishes, evidence=evidence)):
                lane.events[event.kind] += 1
                log_event(event)
                release_memory()
                if sighted:
                    self.incidents.add(sensor, sighted)
        if watched := lane.evidence(watches=findings.watches):
            self._write(partial(store.add_evidence, sensor.network_key, watched))
            self.incidents.add(sensor, watched)

    def _checkpoint_due(self, now: float) -> None:
        latest = now - self._site.store.checkpoint_seconds
        most = min(_MOST_SINCE_CHECKPOINT, _MOST_SINCE_CHECKPOINTS / max(len(self.lanes), 1))
        due = [
            lane
            for lane in self.lanes.values()
            if lane.checkpointed_at <= latest or count_of(lane.records) >= max(most, lane.window)
        ]
        self._checkpoint_some(sorted(due, key=lambda lane: lane.checkpointed_at), _TICK)

    def _checkpoint_some(self, lanes: Iterable[Lane], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        if lanes := [lane for lane in lanes if lane.records]:
            for lane in lanes:
                self._checkpoint(lane)
                if time.monotonic() > deadline:
                    break
            self._prune()

    def _checkpoint(self, lane: Lane) -> None:
        # Events first: once the checkpoint is stored, nothing would find them again.
        self._keep(lane, lane.catch_up())
        snapshot = lane.snapshot()
        keep = round(min(self._site.retention.samples_days * 86400 * lane.sensor.rate, 2**40))
        save = self._store.save_checkpoint
        self._write(partial(save, lane.key, lane.generation, snapshot, lane.records, max(keep, 1)))
        lane.mark_checkpointed()

    def _prune(self) -> None:
        needed = [lane.journal_seq for lane in self.lanes.values() if lane.records]
        done = min(needed, default=self._store.journal_seq)
        self._write(partial(self._store.prune, done, self._site.retention))
        release_memory()

    def _write(self, write: Callable[[], T]) -> T:
        """Try until it works. Nothing is acknowledged meanwhile, so the broker keeps the rest."""
        has_failed = False
        while True:
            try:
                result = write()
            except StoreUnwritable as error:
                self.store_error = f"cannot be written ({error}). Free some space on its disk."
                self._limited("store", logging.ERROR, "store cannot be written", cause=str(error))
                self.heartbeat = time.monotonic()
                if has_failed and (not self._is_patient or self._stopping.wait(1.0)):
                    raise
                has_failed = True
                if is_full(error.__cause__):
                    self._store.make_room()
            else:
                if has_failed:
                    self.store_error = None
                    self._limited("store again", logging.INFO, "store is written again")
                return result
