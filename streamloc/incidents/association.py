"""Sorting sightings into releases. The result depends on the sightings, never on their order."""

from collections.abc import Iterable
from itertools import pairwise

from streamloc.incidents.evidence import Evidence
from streamloc.incidents.links import Link, is_remainder, link
from streamloc.incidents.stretches import Sensors
from streamloc.incidents.trains import Groups, Trains
from streamloc.sighting import Sighting

_LEAST_DOUBT = 0.01  # less would change no candidate set
LONGEST_DELAY = 86_400.0  # s from one sensor to another


class Association:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self.sightings: dict[str, Sighting] = {}  # by event, in order of arrival
        self._links: dict[str, dict[str, Link]] = {}
        self._larger: dict[str, set[str]] = {}  # the events that each may be a remainder of
        self._trains = Trains(sensors, self.sightings)

    def add(self, sighting: Sighting) -> None:
        links, peak = {}, sighting.humps[0].peak_time
        self._larger[sighting.event] = set()
        for event, other in self.sightings.items():
            if abs(other.humps[0].peak_time - peak) > LONGEST_DELAY:
                continue
            if found := link(self._sensors, sighting, other):
                links[event] = self._links[event][sighting.event] = found
            for small, large in (sighting, other), (other, sighting):
                if is_remainder(small, large):
                    self._larger[small.event].add(large.event)
                self._trains.compare(large, small)
        self.sightings[sighting.event], self._links[sighting.event] = sighting, links

    def remove(self, event: str) -> None:
        del self.sightings[event], self._larger[event]
        self._trains.remove(event)
        for larger in self._larger.values():
            larger.discard(event)
        for other in self._links.pop(event):
            del self._links[other][event]

    def linked(self, event: str) -> list[Sighting]:
        """The sightings that might hold the same release."""
        return [self.sightings[other] for other in self._links[event]]

    def around(self, event: str) -> set[str]:
        """The events that bear on this one's group: within two links, or in a train with those."""
        linked = self._links[event]
        near = {event, *linked}.union(*(self._links[other] for other in linked))
        parts = self._trains.around(near)
        return near.union(parts, *(self._links[part] for part in parts))

    def releases(self) -> dict[str, Evidence]:
        """Each under the event of its first sighting, and as yet without silences."""
        groups = self._groups()
        remainders = {first: self._host(first) for first in groups if self._larger[first]}
        groups = {first: events for first, events in groups.items() if first not in remainders}
        whole = self._trains.joined(groups)
        groups = {first: self._one_a_sensor(events) for first, events in whole.items()}
        shared = {first: self._shared(events) for first, events in groups.items()}
        # A release's first sighting is read as it stands, unless it is surely of two.
        blended = {
            event
            for first, events in shared.items()
            for event in events
            if event not in groups or self._is_joined((groups[first][-1], event))
        }
        releases = {}
        for first, events in groups.items():
            listed = [first, *self._upstream_first([*events[1:], *shared[first]])]
            left_over = (event for event, host in remainders.items() if host in whole[first])
            releases[first] = Evidence(
                sightings=tuple(self.sightings[event] for event in listed),
                blended=frozenset(blended.intersection(events).union(shared[first])),
                borrowed=frozenset(shared[first]),
                remainders=frozenset(whole[first]).difference(events).union(left_over),
                pump=self._trains.pump_of(whole[first]),
                doubt=self._doubt(events),
            )
        return releases

    def _groups(self) -> Groups:
        """Join the surest links first, as long as one source could have made the whole group."""
        group_of = {event: [event] for event in self.sightings}
        links = {each for links in self._links.values() for each in links.values() if each.odds > 1}
        for each in sorted(links, key=lambda each: (-each.odds, each.upper, each.lower)):
            joined = self._upstream_first(group_of[each.upper] + group_of[each.lower])
            if not self._possible(joined) or any(map(self._is_joined, pairwise(joined))):
                continue
            # A remainder begins no release, but may be the lower end of a small one.
            if not self._larger[joined[0]]:
                group_of |= dict.fromkeys(joined, joined)
        return {event: group for event, group in group_of.items() if event == group[0]}

    def _is_joined(self, pair: tuple[str, str]) -> bool:
        """Whether a release that no higher sensor saw has joined between the two."""
        upper, lower = pair
        links = self._links[lower]
        if upper not in links or not (links[upper].joined and links[upper].lower == lower):
            return False
        within = (e for e, each in links.items() if each.lower == lower and each.odds_within > 1)
        return all(other == upper or self._possible([upper, other]) for other in within)

    def _one_a_sensor(self, events: list[str]) -> list[str]:
        firsts = {self.sightings[event].sensor: event for event in reversed(events)}
        return [events[0], *self._upstream_first(set(firsts.values()) - {events[0]})]

    def _host(self, event: str) -> str:
        while self._larger[event]:
            event = min(self._larger[event])
        return event

    def _possible(self, events: list[str]) -> bool:
        sensors = [self.sightings[event].sensor for event in events]
        return len(set(sensors)) == len(sensors) and any(self._sensors.seen_by_all(sensors))

    def _shared(self, events: list[str]) -> list[str]:
        """Other releases' sightings in whose humps this release has arrived too."""
        links = [each for event in events for each in self._links[event].values()]
        lowest = self._sensors.above[self.sightings[events[-1]].sensor]
        shared: list[str] = []
        for each in sorted(links, key=lambda each: (-each.odds_within, each.lower)):
            within = each.odds_within > 1 and self.sightings[each.lower].sensor not in lowest
            if (
                within
                and not self._larger[each.lower]
                and self._possible([*events, *shared, each.lower])
            ):
                shared.append(each.lower)
        return shared

    def _doubt(self, events: list[str]) -> float:
        links = [self._links[events[0]][e] for e in events[1:] if e in self._links[events[0]]]
        if not links:
            return 0.0
        doubt = 1 / (1 + max(each.odds for each in links))
        return doubt if doubt >= _LEAST_DOUBT else 0.0

    def _upstream_first(self, events: Iterable[str]) -> list[str]:
        """By the pipes, since clocks may differ; side by side, by time."""
        sightings = [self.sightings[event] for event in events]
        sensors = {sighting.sensor for sighting in sightings}

        def place(sighting: Sighting) -> tuple[int, float, str]:
            above = self._sensors.above[sighting.sensor] & sensors
            return len(above), sighting.peak_time, sighting.event

        return [sighting.event for sighting in sorted(sightings, key=place)]
