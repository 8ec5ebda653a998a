"""From a message's topic to the sensors that it feeds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from streamloc.ingest.addresses import count_wildcards
from streamloc.ingest.connections import Tap
from streamloc.ingest.payloads import Decoder, Malformed
from streamloc.ingest.settings import SensorInput, is_usable_id

Entry = TypeVar("Entry", bound=SensorInput)


class Directory(Generic[Entry]):
    """Finds the entry that a sensor's id belongs to, from the id alone."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.fixed = {entry.id: entry for entry in entries if entry.id and not entry.wildcards}
        wild = [entry for entry in entries if entry.id not in self.fixed]
        self._wild = sorted(wild, key=lambda entry: -len(_prefix(entry)))

    def find(self, sensor: str) -> tuple[Entry, str] | None:
        """The entry, and the part of the id that stands for its wildcards."""
        if sensor in self.fixed:
            return self.fixed[sensor], sensor
        if is_usable_id(sensor):
            for entry in self._wild:
                if sensor.startswith(_prefix(entry)) and sensor != _prefix(entry):
                    return entry, sensor.removeprefix(_prefix(entry))
        return None


class Roster:
    """The sensors that wildcards have brought, up to each entry's `max_sensors`."""

    def __init__(
        self, entries: Sequence[SensorInput], admit: Callable[[str], object], known: Iterable[str]
    ) -> None:
        self._directory = Directory(entries)
        self._admit = admit
        # For each entry, what each sensor's wildcards matched; None until it is heard from.
        self._members: dict[str | None, dict[str, list[str] | None]] = {e.id: {} for e in entries}
        for sensor in known:
            if found := self._directory.find(sensor):
                self._members[found[0].id][sensor] = None

    def enrol(self, entry: SensorInput, matched: list[str]) -> str:
        sensor = _prefix(entry) + "-".join(matched)
        found, members = self._directory.find(sensor), self._members[entry.id]
        if found is None or found[0] is not entry or members.get(sensor) not in (None, matched):
            raise Malformed("bad_sensor_id", "the topic gives an id that is unusable or taken")
        if not self._admit(sensor):
            raise Malformed("unknown_sensor", f"there is no network file for {sensor!r}")
        if sensor not in members and len(members) >= entry.max_sensors:
            raise Malformed("too_many_sensors", f"over max_sensors = {entry.max_sensors}")
        members[sensor] = matched
        return sensor


@dataclass(frozen=True, slots=True)
class Route:
    sensor: str
    tap: Tap
    decoder: Decoder
    is_flow: bool


class Router:
    """The routes of one connection. A topic that is named exactly is not left to a wildcard."""

    def __init__(
        self, taps: Sequence[Tap], roster: Roster, last_times: Mapping[str, float] | None = None
    ) -> None:
        self._roster = roster
        self._last_times = last_times or {}
        self._routes: dict[str, list[Route]] = {}
        self._wild: list[Tap] = []
        for tap in taps:
            if count_wildcards(tap.topic):
                self._wild.append(tap)
            else:
                self._routes.setdefault(tap.topic, []).append(self._route(tap.entry.id or "", tap))

    def routes(self, topic: str) -> list[Route]:
        return self._routes.get(topic) or self._discover(topic)

    def _route(self, sensor: str, tap: Tap) -> Route:
        shares_payload = not tap.is_flow and tap.entry.separate_flow() is None
        flow = tap.entry.flow if shares_payload else None
        decoder = Decoder(tap.feed, tap.entry.rate, flow, self._last_times.get(sensor))
        return Route(sensor, tap, decoder, tap.is_flow)

    def _discover(self, topic: str) -> list[Route]:
        routes = []
        refusal = Malformed("unknown_topic", "no sensor of the site file has this topic")
        for tap in self._wild:
            if (matched := match_topic(tap.topic, topic)) is not None:
                try:
                    sensor = self._roster.enrol(tap.entry, matched)
                except Malformed as problem:
                    refusal = problem
                else:
                    routes.append(self._route(sensor, tap))
        if not routes:
            raise Malformed(refusal.reason, f"{refusal.detail}: {topic[:120]!r}")
        self._routes[topic] = routes
        return routes


def match_topic(pattern: str, topic: str) -> list[str] | None:
    """The levels of `topic` that the wildcards of `pattern` stand for, or None for no match."""
    wanted, levels = pattern.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted[-1:] = ["+"] * (len(levels) - len(wanted) + 1)
    if len(wanted) != len(levels):
        return None
    pairs = list(zip(wanted, levels, strict=True))
    if any(want not in ("+", level) for want, level in pairs):
        return None
    return [level for want, level in pairs if want == "+"]


def _prefix(entry: SensorInput) -> str:
    return f"{entry.id}-" if entry.id else ""
