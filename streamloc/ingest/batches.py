"""From queued messages to dated samples for each sensor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamloc.ingest.clock import ArrivalClock, WholeSeconds
from streamloc.ingest.mailbox import Message, Session
from streamloc.ingest.payloads import FromArrival, Malformed, Reading
from streamloc.ingest.receipts import Receipts
from streamloc.ingest.routes import Route, Router
from streamloc.samples import Samples

_NOT_FINITE = Malformed("missing_value", "the sender has no reading, or a mark such as -9999")
_REDELIVERED = Malformed("redelivered", "this message has been read before")


class Rejection(NamedTuple):
    sensor: str | None  # None where the topic belongs to no sensor
    reason: str  # one of a few fixed labels
    detail: str  # short, with the sender's text quoted


@dataclass(slots=True)
class Part:
    """What one message holds for one sensor."""

    route: Route | None
    readings: list[Reading]
    problems: list[Malformed]
    untimed: bool = False  # or timed only from its arrival
    followed: bool = False  # by another untimed message, too soon to have been measured since


class Decoded(NamedTuple):
    message: Message
    parts: list[Part]
    receipt: bytes


@dataclass(slots=True)
class Batch:
    """Store `samples` and `receipts` in one transaction, then acknowledge the batch."""

    samples: dict[str, Samples] = field(default_factory=dict)  # finite, in order of arrival
    rejections: list[Rejection] = field(default_factory=list)
    receipts: bytes = b""
    messages: list[Decoded] = field(default_factory=list)
    owed: dict[Session, list[int]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.messages)

    def acknowledge(self) -> None:
        """Let the broker forget these messages. Batches must be acknowledged in their order."""
        owed, self.owed = self.owed, {}
        for session, packet_ids in owed.items():
            session.acknowledge(packet_ids)


class _Stream:
    """What is remembered of one sensor between batches."""

    def __init__(self, route: Route, last_time: float | None, now: float) -> None:
        entry = route.tap.entry
        self.clock = ArrivalClock(entry.rate, last_time, now)
        self.stamps = WholeSeconds(entry.rate)
        self.has_flow = entry.flow is not None
        self.new_flow = math.nan  # from a separate input, until a sample carries it
        self._latest_untimed: tuple[Part, float] | None = None
        self._newest = self._latest = -math.inf if last_time is None else last_time
        self._shares_stamps = False

    @property
    def set_back(self) -> bool:
        return self._latest < self._newest

    def is_unique(self, part: Part) -> bool:
        """Whether its stamp tells it from the next message, should that have equal readings."""
        if part.untimed or (stamp := part.readings[-1][0]) is None:
            return False
        is_coarse = self.stamps.possible and stamp % 1 == 0
        return not (is_coarse or (self._shares_stamps and stamp == self._latest))

    def note(self, part: Part, received: float) -> None:
        """Remember a new message for the sake of the next."""
        if part.untimed:
            if self._latest_untimed is not None:
                before, then = self._latest_untimed
                before.followed = self.clock.in_burst(len(part.readings), received - then)
            self._latest_untimed = part, received
        elif (stamp := part.readings[-1][0]) is not None:
            self.stamps.possible = self.stamps.possible and stamp % 1 == 0
            self._shares_stamps = stamp == self._latest
            self._latest, self._newest = stamp, max(stamp, self._newest)


class Batcher:
    def __init__(
        self, routers: Sequence[Router], last_times: Mapping[str, float], receipts: bytes
    ) -> None:
        self._routers = routers
        self._last_times = dict(last_times)
        self._receipts = Receipts(receipts)
        self._streams: dict[str, _Stream] = {}
        self._waiting: list[Decoded] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, messages: Sequence[Message]) -> None:
        self._waiting += map(self._decode, messages)

    def release(self, now: float) -> Batch:
        """The messages up to the first whose time depends on what comes next."""
        batch = Batch()
        rows: dict[str, list[Reading]] = {}
        for decoded in self._waiting:
            message, parts, _ = decoded
            if any(part.untimed and self._in_doubt(part, message, now) for part in parts):
                break
            for part in parts:
                sensor = part.route.sensor if part.route else None
                if part.route and part.readings:
                    self._date(part, part.route, message, rows.setdefault(part.route.sensor, []))
                for problem in part.problems:
                    batch.rejections.append(Rejection(sensor, problem.reason, problem.detail))
            if message.session is not None:
                batch.owed.setdefault(message.session, []).append(message.packet_id)
            batch.messages.append(decoded)
        del self._waiting[: len(batch.messages)]
        batch.receipts = b"".join([decoded.receipt for decoded in batch.messages])
        for name, readings in rows.items():
            if readings:
                times, values, flows = np.array(readings, dtype=np.float64).T.copy()
                with_flow = self._streams[name].has_flow
                batch.samples[name] = Samples(times, values, flows if with_flow else None)
        return batch

    def _decode(self, message: Message) -> Decoded:
        try:
            routes = self._routers[message.link].routes(message.topic)
        except Malformed as problem:
            return Decoded(message, [Part(None, [], [problem.with_traceback(None)])], b"")
        if message.problem is not None:
            return Decoded(message, [Part(route, [], [message.problem]) for route in routes], b"")
        parts = []
        any_readings, unique, set_back = False, True, False
        for route in routes:
            try:
                part = Part(route, *route.decoder.decode(message.payload, message.received))
            except Exception as error:  # the broker would send it again after every restart
                part = Part(route, [], [Malformed("undecodable", f"{error!r:.200}")])
            parts.append(part)
            if part.readings:
                stream = self._streams.get(route.sensor) or self._open(route, message.received)
                part.untimed = any(type(reading[0]) is not float for reading in part.readings)
                any_readings = True
                unique = unique and stream.is_unique(part)
                set_back = set_back or stream.set_back
        receipt: bytes | None = b""
        if message.session is not None and any_readings:
            receipt = self._receipts.issue(message, unique=unique, set_back=set_back)
        if receipt is None:
            return Decoded(message, [Part(route, [], [_REDELIVERED]) for route in routes], b"")
        for part in parts:
            if part.readings and part.route and not part.route.is_flow:
                self._streams[part.route.sensor].note(part, message.received)
        return Decoded(message, parts, receipt)

    def _open(self, route: Route, now: float) -> _Stream:
        last_time = self._last_times.pop(route.sensor, None)
        return self._streams.setdefault(route.sensor, _Stream(route, last_time, now))

    def _in_doubt(self, part: Part, message: Message, now: float) -> bool:
        if part.followed or part.route is None or part.route.is_flow:
            return False
        clock = self._streams[part.route.sensor].clock
        return message.received <= now < clock.doubtful_until(len(part.readings), message.received)

    def _date(self, part: Part, route: Route, message: Message, rows: list[Reading]) -> None:
        stream, readings = self._streams[route.sensor], part.readings
        if part.untimed and not route.is_flow:
            # A missing reading is dated too: it took its turn, so it keeps the others apart.
            times = stream.clock.date(len(readings), message.received, part.followed)
            early = message.received - times[-1]  # a backlog was sent before it arrived
            readings = [
                (made if own is None else own - early * isinstance(own, FromArrival), value, flow)
                for made, (own, value, flow) in zip(times, readings, strict=True)
            ]
        is_own_stamp = not (part.untimed or route.is_flow)
        for seconds, value, flow in readings:
            if stream.stamps.possible and seconds is not None and is_own_stamp:
                seconds = stream.stamps.spread(seconds)
            if not math.isfinite(value):
                if len(part.problems) < 100:
                    part.problems.append(_NOT_FINITE)
            elif route.is_flow:
                stream.new_flow = value
            else:
                if stream.has_flow and math.isnan(flow):
                    flow, stream.new_flow = stream.new_flow, math.nan
                rows.append((seconds, value, flow))
