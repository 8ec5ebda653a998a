"""Do several sensors give one true answer? Detectors and tracker, on signals made elsewhere.

python -m benchmarks.incidents [towns rough pairs bellinge real time] [--scale X] [--seed N]

A release gives the incidents that have a sighting while its pulse passes that sensor; any others
of kind "release" are false. Of several, the one with the strongest sighting is judged. None,
or one that is unexplained, is a miss. "Amount" is the median of the estimate over the truth.
"""

import argparse
import math
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np

from benchmarks.calibration import read
from benchmarks.common import print_head, print_row
from benchmarks.towns import (
    RATE,
    Release,
    TrueTown,
    draw_release,
    equal_zones,
    gravity_town,
    with_sensors,
)
from benchmarks.towns.bellinge import DATA, above_pump, bellinge, draw_time
from benchmarks.towns.drainage import drainage
from benchmarks.towns.zones import zone_numbers
from streamloc import Detector, load_network
from streamloc.importers import Options, import_model
from streamloc.incidents import Tracker, final_incidents
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.sighting import Sighting

Z = 50, 500
FIRST_SEED = 200  # the product was developed on towns below it
TOWNS, SENSORS = 10, 8
HOUR = 3600.0
CLOCK_ERROR = 120.0
LEVELS = 0.5, 0.7, 0.9
SETS = "50 % set", "70 % set", "90 % set", "Sources in it"
COLUMNS = "Releases", "One incident", "And no false release", *SETS, "Amount"
MARGIN = 600.0  # s either side of a pulse


class Outcome(NamedTuple):
    incidents: int
    false_releases: int
    held: tuple[bool, ...]  # by the set of each level
    size: float = np.nan
    amount: float = np.nan  # over the true one


class Site:
    """A network with sensors for equal zones."""

    def __init__(self, file, count=SENSORS, seed=0):
        self.seed = seed
        self.sensors = equal_zones(file, count)
        self.file = with_sensors(file, self.sensors)
        self.network = build_network(self.file)
        self.zones = zone_numbers(self.file, self.sensors)
        self._in_use = {}  # a detector's tables are kept only while one exists

    def detect(self, sensor, times, values, rate=RATE):
        """Its sightings and its watches."""
        detector = self._in_use[sensor, rate] = Detector(self.network, rate, sensor=sensor)
        events, watches = detector.push(times, values), detector.watches
        events += detector.flush()
        return [event.sighting for event in events], [*watches, *detector.watches]

    def record(self, town, releases, random, before=3 * HOUR, after=2 * HOUR):
        """The times, each sensor's readings, and what its detector makes of them."""
        times = town.times_around(releases, self.sensors, before, after)
        readings = {s: town.reading(releases, s, times, random) for s in self.sensors}
        return times, readings, {s: self.detect(s, times, readings[s]) for s in self.sensors}

    def incidents(self, records):
        sightings, watches = ([r for some in records.values() for r in some[i]] for i in (0, 1))
        return final_incidents(self.network, sightings, watches)


def sites(options):
    for seed in range(options.seed, options.seed + TOWNS):
        yield Site(gravity_town(400, seed), seed=seed)


def trials(options, site, count, salt):
    """Errors do not average out within a town, so every trial has a true town of its own."""
    for number in range(max(round(count * options.scale), 1)):
        random = np.random.default_rng([site.seed, salt, number])
        yield TrueTown(site.file, int(random.integers(2**31))), random


def sized(town, release, random):
    return town.sized(release, np.exp(random.uniform(*np.log(Z))), town.outlet)


def given_by(incidents, town, releases):
    def is_passing(seen):
        spans = (pulse.span for r in releases if (pulse := town.pulse(r, seen.sensor)))
        return any(start - MARGIN < seen.peak_time < end + MARGIN for start, end in spans)

    return [incident for incident in incidents if any(map(is_passing, incident.sightings))]


def judge(incidents, town, release):
    def strength(incident):
        return max(hump.strength for s in incident.evidence.sightings for hump in s.humps)

    own = given_by(incidents, town, [release])
    counts, best = (len(own), false_releases(incidents, own)), max(own, key=strength, default=None)
    if best is None or best.kind != "release":
        return Outcome(*counts, (False,) * len(LEVELS))
    amount = best.amount / release.amount
    return Outcome(*counts, holds(best, release.source), len(best.candidates), amount)


def false_releases(incidents, own):
    return sum(incident.kind == "release" for incident in incidents if incident not in own)


def holds(incident, source):
    """The smaller sets are the first part of the published one."""
    before = 0.0
    for candidate in incident.candidates or ():
        if candidate.source == source:
            return tuple(before < level for level in LEVELS)
        before += candidate.probability
    return (False,) * len(LEVELS)


def report(name, outcomes):
    held = np.mean([outcome.held for outcome in outcomes], axis=0)
    single = np.mean([outcome.incidents == 1 for outcome in outcomes])
    clean = np.mean([outcome[:2] == (1, 0) for outcome in outcomes])
    size = np.nanmean([outcome.size for outcome in outcomes])
    shares = (f"{100 * share:.1f} %" for share in (single, clean, *held))
    amount = np.nanmedian([outcome.amount for outcome in outcomes])
    print_row(name, len(outcomes), *shares, f"{size:.1f}", f"{amount:.2f}")


def towns(options):
    print_head("Gravity towns of 400 manholes, with eight sensors", "Case", *COLUMNS)
    outcomes, zones = defaultdict(list), []
    for site in sites(options):
        for name, lasting in ("Instant", False), ("1 to 15 min", True):
            for town, random in trials(options, site, 20, lasting):
                release = sized(town, draw_release(random, town.sources, lasting=lasting), random)
                times, readings, records = site.record(town, [release], random)
                outcomes[name].append(judge(site.incidents(records), town, release))
                zones.append(list(site.zones.values()).count(site.zones[release.source]))
                passed = [s for s in site.sensors if town.pulse(release, s)]
                for fault, faulty in _faults(site, passed, times, readings, random):
                    outcomes[fault].append(judge(site.incidents(records | faulty), town, release))
    for name in sorted(outcomes, key=lambda name: name not in ("Instant", "1 to 15 min")):
        report(name, outcomes[name])
    print(f"\nNine tenths of the release's zone: {0.9 * np.mean(zones):.1f} sources.")


def _faults(site, passed, times, readings, random):
    """A dead probe repeats its last reading. With the only one passed dead, nothing is seen."""

    def dead(sensor):
        stuck = readings[sensor][np.arange(len(times)).clip(max=round(HOUR * RATE))]
        return {sensor: site.detect(sensor, times, stuck)}

    if others := [sensor for sensor in site.sensors if sensor not in passed]:
        yield "One dead that it does not pass", dead(str(random.choice(others)))
    if len(passed) > 1:
        yield "One dead of several that it passes", dead(str(random.choice(passed)))
    sensor, error = str(random.choice(passed)), random.choice([-1, 1]) * CLOCK_ERROR
    late = site.detect(sensor, times + error, readings[sensor])
    yield "A clock on its way is 2 min off", {sensor: late}


def rough(options):
    """Half of the releases are instant."""
    print_head("Rougher conditions", "Case", *COLUMNS)
    outcomes = defaultdict(list)
    for site in sites(options):
        for town, random in trials(options, site, 8, 2):
            release = draw_release(random, town.sources, lasting=random.random() < 0.5)
            peaks = {s: pulse.peak_time for s in site.sensors if (pulse := town.pulse(release, s))}
            faint = town.sized(release, random.uniform(15, 40), min(peaks, key=peaks.get))
            found = site.incidents(site.record(town, [faint], random)[2])
            outcomes["z of 15 to 40 at the nearest sensor"].append(judge(found, town, faint))
            release = sized(town, release, random)
            found = site.incidents(_unlike_probes(site, town, release, random))
            outcomes["Unlike rates, gains, noise and clocks"].append(judge(found, town, release))
            times, readings, records = site.record(town, [release], random)
            nearest = min(peaks, key=peaks.get)
            for name, sensor, values in _troubles(nearest, peaks[nearest], times, readings, random):
                found = site.incidents(records | {sensor: site.detect(sensor, times, values)})
                outcomes[name].append(judge(found, town, release))
            night = sized(town, replace(release, flow=0.4), random)
            found = site.incidents(site.record(town, [night], random)[2])
            outcomes["Flows at 0.4 of the file's"].append(judge(found, town, night))
        split = Site(_with_splits(site.file, np.random.default_rng(site.seed)), seed=site.seed)
        for town, random in trials(options, split, 8, 5):
            release = draw_release(random, town.sources, lasting=random.random() < 0.5)
            release = sized(town, release, random)
            found = split.incidents(split.record(town, [release], random)[2])
            outcomes["Flow splits at ten manholes"].append(judge(found, town, release))
    for name, each in outcomes.items():
        report(name, each)


def _troubles(nearest, peak, times, readings, random):
    """Each is a name, a sensor and what it reads instead. The outlet is `readings`' first."""
    values, noise = readings[nearest], random.normal(size=len(times))
    if nearest != next(iter(readings)):
        dry = np.where(np.abs(times - peak) < HOUR, 5 + 0.3 * noise, values)
        yield "The nearest is dry for two hours", nearest, dry
        yield "The nearest is 300 times as noisy", nearest, values + 300 * noise
    yield "The nearest saturates at half height", nearest, values.clip(max=_half_height(values))
    sensor = str(random.choice(list(readings)))
    width, time = random.uniform(20, 200), peak + random.uniform(-0.5, 0.5) * HOUR
    bump = np.exp(-0.5 * ((times - time) / width) ** 2)
    false = bump * random.uniform(15, 100) / np.linalg.norm(bump)
    yield "A false pulse at one sensor, within 30 min", sensor, readings[sensor] + false


def _half_height(values):
    return (np.median(values) + values.max()) / 2


def _with_splits(file, random, count=10):
    """Manholes on the larger sewers send 20 to 50 % of their flow to the nearest other street."""
    graph, pipes = drainage(file), {pipe.start: [pipe] for pipe in file.pipes}
    order = list(file.nodes)  # each drains to an earlier one
    mains = [node for node in pipes if len(nx.ancestors(graph, node)) >= 20]
    shares = {}
    for node in random.choice(mains, count, replace=False).tolist():
        others = set(order[: order.index(node)]) - nx.descendants(graph, node)
        if others:
            length, end = min((math.dist(file.nodes[node], file.nodes[o]), o) for o in others)
            keys = {"id": f"{node}-relief", "end": end, "length": length}
            pipes[node].append(pipes[node][0].model_copy(update=keys))
            shares[node] = random.uniform(0.2, 0.5)
    flows, filed = defaultdict(float, file.inflows), []
    for node in order[:0:-1]:
        parts = 1 - shares.get(node, 0.0), shares.get(node)
        for pipe, part in zip(pipes[node], parts, strict=False):
            filed.append(pipe.model_copy(update={"flow": part * flows[node]}))
            flows[pipe.end] += part * flows[node]
    return file.model_copy(update={"pipes": tuple(filed)})


def _unlike_probes(site, town, release, random):
    records = {}
    for number, sensor in enumerate(site.sensors):
        rate = (0.2, 0.1, 0.5)[number % 3]
        gain, noise = np.exp(random.uniform(-np.log(2), np.log(2), 2))
        times = town.times_around([release], site.sensors, 3 * HOUR, 2 * HOUR, rate)
        values = gain * town.reading([release], sensor, times, random, noise)
        clock = random.uniform(-0.5, 0.5) * CLOCK_ERROR
        records[sensor] = site.detect(sensor, times + clock, values, rate)
    return records


def pairs(options):
    columns = "Pairs", "Two incidents", "And no false release", "One", "A 90 % set holds the source"
    print_head("Two releases within ten minutes, in different zones", "Releases", *columns)
    counts, held = defaultdict(list), defaultdict(list)
    for site in sites(options):
        for name, lasting in ("Instant", False), ("1 to 15 min", True):
            for town, random in trials(options, site, 15, 3 + lasting):
                first = draw_release(random, town.sources, 0.0, lasting)
                others = [s for s in town.sources if site.zones[s] != site.zones[first.source]]
                second = draw_release(random, others, random.uniform(0, 600), lasting)
                both = [sized(town, replace(r, flow=first.flow), random) for r in (first, second)]
                found = site.incidents(site.record(town, both, random)[2])
                own = given_by(found, town, both)
                counts[name].append((len(own), false_releases(found, own)))
                held[name] += [any(holds(i, r.source)[-1] for i in found) for r in both]
    for name, each in counts.items():
        own, false = np.array(each).T
        shares = map(np.mean, (own == 2, (own == 2) & (false == 0), own < 2, held[name]))
        print_row(name, len(each), *(f"{100 * share:.1f} %" for share in shares))


def unsteady(options):
    print_head("Bellinge under SWMM's daily flows, with eight sensors", "Release", *COLUMNS)
    if options.bellinge:
        file = load_network(options.bellinge).file
    else:
        file = import_model(options.data / "swmm" / "bellinge.inp", Options())[0]
    site, random = Site(file), np.random.default_rng(options.seed)
    for name, count, pumped in ("Anywhere", 80, False), ("Above the cycling pump", 40, True):
        outcomes = []
        while len(outcomes) < max(round(count * options.scale), 1):
            town = bellinge(file, int(random.integers(2**31)), 1.0, options.data)
            source = random.choice(above_pump(town) if pumped else town.sources)
            release = Release(str(source), draw_time(random, (0, 24)))
            pulse = town.pulse(release, town.outlet)
            if pulse is None or pulse.times[-1] > town.hydraulics.times[-1] - HOUR:
                continue  # it is still under way when SWMM's run ends
            release = sized(town, release, random)
            records = site.record(town, [release], random, 8 * HOUR, 4 * HOUR)[2]
            outcomes.append(judge(site.incidents(records), town, release))
        report(name, outcomes)


def sewer_reach(velocity=0.38, dispersion=0.07):
    """The published flow, velocity and dispersion. Sources are named by their metres to `upper`."""
    pipe = {"id": "reach", "from": "head", "to": "outlet", "length": 2469.0, "radius": 0.45}
    pipe |= {"flow": 0.028, "velocity": velocity, "dispersion": dispersion}
    metres = range(-450, 2001, 50)
    sources = [{"id": f"{d}m", "pipe": "reach", "position": 2000.0 - d} for d in metres]
    places = {"upper": 2000.0, "lower": 2469.0}
    sensors = [{"id": name, "pipe": "reach", "position": at} for name, at in places.items()]
    return build_network(NetworkFile(pipes=[pipe], sources=sources, sensors=sensors))


def real(options):
    print_head("A slug in a real sewer", "Filed velocity", "Incidents", "Seen by", "90 % set")
    folder = options.data / "sewer-tracer"
    slugs = {"upper": read(folder / "upstream.csv"), "lower": read(folder / "downstream.csv")}
    for velocity in 0.38, 0.25, 0.55:
        network, sightings = sewer_reach(velocity), []
        for sensor, samples in slugs.items():
            detector = Detector(network, 1 / np.median(np.diff(samples.times)), sensor=sensor)
            sightings += [event.sighting for event in detector.push(*samples) + detector.flush()]
        found = final_incidents(network, sightings)
        metres = [int(candidate.source[:-1]) for candidate in found[0].candidates]
        seen = ", ".join(seen.sensor for seen in found[0].sightings)
        print_row(f"{velocity} m/s", len(found), seen, f"{min(metres)} to {max(metres)} m")


def update_time(options):
    columns = "Revisions", "Median, s", "Slowest, s", "Snapshot, s", "Snapshot, kB"
    print_head("Processor time with 20 sensors and 1,000 sources", "Flow", *columns)
    pattern = 0.4, 0.6, 1.5, 1.2, 1.3, 1.0
    for name, keys in ("Steady", {}), ("Daily pattern", {"daily_pattern": pattern}):
        site, spent = Site(gravity_town(1000, options.seed, **keys), 20), []
        town, random = TrueTown(site.file, options.seed), np.random.default_rng(options.seed)
        starts = enumerate(2 * HOUR * np.arange(10))
        releases = [draw_release(random, town.sources, t, lasting=n % 2) for n, t in starts]
        records = site.record(town, [sized(town, r, random) for r in releases], random)[2]
        in_order = [r for sightings, watches in records.values() for r in (*sightings, *watches)]
        in_order.sort(key=lambda r: r.peak_time if isinstance(r, Sighting) else r.end)
        tracker = Tracker(site.network)
        for record in in_order:
            start, is_sighting = time.process_time(), isinstance(record, Sighting)
            if tracker.push([record] * is_sighting, [record] * (not is_sighting)):
                spent.append(time.process_time() - start)
        start, size = time.process_time(), len(tracker.snapshot())
        seconds = np.median(spent), max(spent), time.process_time() - start
        print_row(name, len(spent), *(f"{s:.3f}" for s in seconds), f"{size / 1000:.0f}")


PARTS = {
    "towns": towns,
    "rough": rough,
    "pairs": pairs,
    "bellinge": unsteady,
    "real": real,
    "time": update_time,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of releases")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--bellinge", type=Path, help="its network file, if already imported")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part {', '.join(sorted(unknown))}")
    for name in options.parts or PARTS:
        if name in ("bellinge", "real") and not options.data.is_dir():
            print(f"\n{name}: skipped, since {options.data} is absent.")
        else:
            PARTS[name](options)


if __name__ == "__main__":
    main()
