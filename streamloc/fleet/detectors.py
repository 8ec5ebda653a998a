"""A worker's detectors: a cache of what the engine's store holds, and never more than that."""

import logging
import time
from collections import OrderedDict
from dataclasses import dataclass

from streamloc.fleet import state
from streamloc.fleet.records import BadRecord, SampleRecord
from streamloc.fleet.state import Head, Store
from streamloc.service.lane import Lane
from streamloc.service.logs import LimitedLog, log_state
from streamloc.service.networks import Networks
from streamloc.service.records import count_of, ends_in_a_mark
from streamloc.service.repeats import Report, was_settled_by
from streamloc.service.rewinding import Findings
from streamloc.service.site import Site
from streamloc.service.status import SensorState, SensorStatus
from streamloc.service.store import Checkpoint

_PUSH_SECONDS = 4.0  # of samples are gathered first, since a push costs the same for one
_LONGEST_BACKLOG = 1024  # samples
_IDLE_SECONDS = 600.0  # then a detector leaves the cache; its sensor may be another worker's now


@dataclass(slots=True)
class _Cached:
    lane: Lane
    head: Head
    stored: bytes | None  # the head as the store had it when this detector was right
    used_at: float = 0.0
    fault: SensorState | None = None  # the last one logged, while it lasts


class Detectors:
    def __init__(self, site: Site) -> None:
        self.networks = Networks()
        self.networks.check(site)
        self._site = site
        self._cache: OrderedDict[str, _Cached] = OrderedDict()
        self._limited = LimitedLog()

    def apply(
        self, name: str, record: SampleRecord, offset: int, stamp: int, store: Store
    ) -> Findings:
        """Take the record at Kafka's `offset` and `stamp`, unless `store` has had it already."""
        stored, cached = store.get_bytes("head"), self._cache.get(name)
        found = Findings()
        # After a rebalance the store may be ahead of us, or behind. Its head then differs.
        if cached is None or cached.stored != stored:
            cached, found = self._load(name, stored, store)
        lane, head, cached.stored = cached.lane, cached.head, b""  # no store's, until it is saved
        if not head.has_applied(record, offset, stamp):
            head.add(record, offset, stamp)
            lane.samples += count_of(record.rows) - ends_in_a_mark(record.rows)
            enough = min(_PUSH_SECONDS * lane.sensor.rate, _LONGEST_BACKLOG)
            if count_of(waiting := head.tail[head.pushed :]) >= enough or ends_in_a_mark(waiting):
                lane.receive(waiting, 0)
                found.extend(lane.catch_up())
                head.pushed = len(head.tail)
        self._save(cached, found, store)
        self._remember(name, cached)
        _log_fault(cached)
        return found

    def lane(self, name: str) -> Lane:
        """Of a sensor whose record has just been applied."""
        return self._cache[name].lane

    def statuses(self) -> tuple[SensorStatus, ...]:
        """For any thread. A silent sensor is left to its bridge, as it may be another worker's."""
        statuses = (cached.lane.status() for cached in list(self._cache.values()))
        return tuple(status for status in statuses if status.state != "silent")

    def _load(self, name: str, stored: bytes | None, store: Store) -> tuple[_Cached, Findings]:
        if (sensor := self._site.sensor(name)) is None:
            raise BadRecord(f"this worker's site file has no sensor {name!r}")
        lane = Lane(sensor, 0, self.networks, self._limited)
        if stored is None or (head := Head.unpack(stored)) is None:
            if stored is not None:
                message = "state has a later format or is damaged, so the detector starts afresh"
                self._limited("format", logging.WARNING, message, sensor=name)
            return _Cached(lane, Head(), stored), Findings()
        snapshot, since = state.read_snapshot(store, head)
        is_restored = lane.restore(Checkpoint(snapshot=snapshot))
        lane.recall(head.reports)
        if is_restored:
            found = lane.resume()
            lane.receive(since, 0)
            found.extend(lane.catch_up())
            if head.is_from_format_1:
                end, lane.needs_checkpoint = lane.last_time or 0.0, True
                found.events = [event for event in found.events if not was_settled_by(event, end)]
        else:
            found = lane.warm_up(state.read_history(store, head))
        return _Cached(lane, head, stored), found

    def _save(self, cached: _Cached, found: Findings, store: Store) -> None:
        lane, head = cached.lane, cached.head
        head.reports += tuple(map(Report.of, found.events))
        for event in found.events:
            lane.events[event.kind] += 1
        # After a failure too, so that no recovery runs into the samples that caused it.
        if lane.needs_checkpoint or head.wants_snapshot:
            state.write_snapshot(store, head, lane.snapshot())
        else:
            state.write_page(store, head)
        lane.mark_checkpointed()
        cached.stored = head.pack()
        store.set_bytes("head", cached.stored)

    def _remember(self, name: str, cached: _Cached) -> None:
        self._cache[name], cached.used_at = cached, time.monotonic()
        self._cache.move_to_end(name)
        while next(iter(self._cache.values())).used_at < cached.used_at - _IDLE_SECONDS:
            self._cache.popitem(last=False)


def _log_fault(cached: _Cached) -> None:
    """At its start and its end. Silence is the bridge's to log."""
    now = cached.lane.state
    fault = None if now in ("warming_up", "ok") else now
    if fault not in (cached.fault, "silent"):
        cached.fault = fault
        log_state(cached.lane.status())
