"""A town as built with several sensors, as they would send it, and the incidents of a replay."""

import json
from functools import cached_property

import numpy as np
import pytest

from benchmarks.towns import RATE, TrueTown, draw_release, equal_zones, gravity_town, with_sensors
from streamloc import Detector, load_network
from streamloc.incidents import final_incidents
from streamloc.network.file import dump_network

START = 1_790_000_000.0
_APART = 2 * 3600.0  # s between releases


class Town:
    """Its sensors are named as their manholes. `size` is the number of samples in a message."""

    def __init__(self, folder, manholes=60, sensors=3, releases=2, seed=1, size=30, rate=RATE):
        self.rate = rate
        file = gravity_town(manholes, seed)
        self.sensors = equal_zones(file, sensors)
        file, random = with_sensors(file, self.sensors), np.random.default_rng(seed)
        self.network = folder / "town.toml"
        self.network.write_text(dump_network(file))
        world, outlet = TrueTown(file, seed), self.sensors[0]
        # From above another sensor, so that each incident has a second sighting to wait for.
        sources = [
            source
            for source in world.sources
            if any(world.pulse(draw_release(random, [source]), n) for n in self.sensors[1:])
        ]
        drawn = (draw_release(random, sources, START + n * _APART) for n in range(releases))
        self.releases = [world.sized(release, 100, outlet, rate) for release in drawn]
        self.times = world.times_around(self.releases, self.sensors, before=3600, rate=rate)
        self.values = {
            node: world.reading(self.releases, node, self.times, random).round(3)
            for node in self.sensors
        }
        self.outlet_peaks = [world.pulse(release, outlet).peak_time for release in self.releases]
        self._size = size

    def entries(self, broker, **keys):
        """For a site file."""
        keys |= {"rate": self.rate, "network": str(self.network)}
        return [{"id": n, "input": broker.url(f"town/{n}"), **keys} for n in self.sensors]

    @cached_property
    def messages(self):
        """(topic, payload), with the sensors in step."""
        messages = []
        for first in range(0, len(self.times), self._size):
            part = slice(first, first + self._size)
            for node, values in self.values.items():
                pairs = zip(self.times[part].tolist(), values[part].tolist(), strict=True)
                rows = [{"t": time, "value": value} for time, value in pairs]
                messages.append((f"town/{node}", json.dumps(rows)))
        return messages

    def messages_before(self, time):
        return int(self.times.searchsorted(time)) // self._size * len(self.sensors)

    @cached_property
    def findings(self):
        """Sightings and watches, from the library alone."""
        network, sightings, watches = load_network(self.network), [], []
        for node, values in self.values.items():
            detector = Detector(network, self.rate, sensor=node)
            events = detector.push(self.times, values)
            watches += detector.watches
            events += detector.flush()
            watches += detector.watches
            sightings += [event.sighting for event in events]
        return sightings, watches

    @cached_property
    def incidents(self):
        """Each at its last revision, by id."""
        incidents = final_incidents(load_network(self.network), *self.findings)
        found = [incident.to_dict() for incident in incidents]
        assert sum(len(incident["sightings"]) > 1 for incident in found) >= len(self.releases) / 2
        return last_revisions(json.loads(json.dumps(found)))

    def unlike(self, incidents):
        """How these differ from a replay's, for a failure's message."""
        lines = []
        for name in sorted(incidents.keys() | self.incidents.keys()):
            found, wanted = incidents.get(name, {}), self.incidents.get(name, {})
            keys = [key for key in found | wanted if found.get(key) != wanted.get(key)]
            lines += [f"{name} {key}: {found.get(key)}, not {wanted.get(key)}" for key in keys]
        return "the incidents of a replay:\n" + "\n".join(line[:500] for line in lines)


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    return Town(tmp_path_factory.mktemp("town"))


def last_revisions(revisions):
    """By id, without those that another has replaced. A repeat must equal its first copy."""
    numbered = {}
    for each in revisions:
        assert numbered.setdefault((each["id"], each["revision"]), each) == each
    latest = {name: each for (name, _), each in sorted(numbered.items())}
    return {name: each for name, each in latest.items() if not each["replaced_by"]}


def published_incidents(messages):
    return last_revisions(json.loads(message.payload) for message in list(messages))


def stored_incidents(site):
    return last_revisions(stored.incident for stored in site.reader.all_incidents())
