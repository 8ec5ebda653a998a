"""Do placed sensors and a hunt find the source in a town as built? From samples to the answer.

python -m benchmarks.search [place small moves repeats bottles time] [--scale X] [--seed N]

Every trial has a true town of its own, since a town's errors do not average out. Releases have a
z of 50 to 500 at the outlet, and probes read at 0.2 Hz.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path

import networkx as nx
import numpy as np
import psutil

from benchmarks.common import print_head, print_row
from benchmarks.towns import RATE, TrueTown, draw_release, equal_zones, gravity_town
from benchmarks.towns.bellinge import DATA, bellinge, draw_time
from streamloc import Detector, load_network
from streamloc.channel.errors import shared_errors
from streamloc.importers import Options, import_model
from streamloc.incidents import final_incidents
from streamloc.network.file import dump_network
from streamloc.network.model import build_network
from streamloc.samples import Samples
from streamloc.search import hunt, place
from streamloc.search.bottles import Bottle
from streamloc.search.hunting import conclude
from streamloc.search.manholes import MIN_FLOW, usable_manholes, with_probes
from streamloc.search.measurements import Measurements
from streamloc.search.spans import Span

Z = 50, 500
FIRST_SEED = 100  # the product was developed on towns below it
HOUR, DAY = 3600.0, 86_400.0
APART = 2 * DAY  # between an offender's releases
MOST_MOVES = 20
KINDS = {"instant": False, "1 to 15 min": True}


class Trial:
    """One true town with one offender in it."""

    def __init__(self, network, random, options, real=False):
        seed = int(random.integers(2**31))
        file, self.random = network.file, random
        self.town = bellinge(file, seed, data=options.data) if real else TrueTown(file, seed)
        self.source = str(random.choice(self.town.sources))
        self.outlet, self.days = self.town.outlet, 0
        self._before = (24 if real else 6) * HOUR

    def release(self, nodes, lasting):
        """What probes at these nodes record of the offender's next release."""
        town, random = self.town, self.random
        release = draw_release(random, [self.source], draw_time(random), lasting)
        while town.pulse(release, self.outlet) is None:  # SWMM's run ended before it came
            release = replace(release, time=draw_time(random))
        release = town.sized(release, np.exp(random.uniform(*np.log(Z))), self.outlet)
        # Probes stay in for far longer than any journey, as they do between a crew's visits.
        times = town.times_around([release], [self.outlet], self._before, after=2 * HOUR)
        self.days += 1
        later = times + self.days * APART
        return {
            node: Samples(later, town.reading([release], node, times, random)) for node in nodes
        }

    def passes(self, node):
        return (
            self.town.pulse(draw_release(self.random, [self.source], draw_time(self.random)), node)
            is not None
        )


class Record(Measurements):
    """What `hunt` makes of its file's recordings, added to one release at a time."""

    def __init__(self, network):
        super().__init__(network)
        self._bare = network

    def add(self, recordings):
        self.network, sensors = with_probes(self.network, recordings)
        self._errors = shared_errors(self.network)  # held, so that the next round reuses them
        for node, samples in recordings.items():
            network, _ = _watching(self._bare, node)
            detector = Detector(network, RATE, sensor=sensors[node])
            for call in partial(detector.push, *samples), detector.flush:
                self.sightings += [event.sighting for event in call() if event.sighting]
                self.watches += detector.watches
        return self


@lru_cache(64)
def _watching(network, node):
    """A network with that probe, and a detector whose tables later ones share while it lives."""
    probed, sensors = with_probes(network, [node])
    return probed, Detector(probed, RATE, sensor=sensors[node])


def networks(options, towns):
    """Each kind's name, its networks, and whether its truth is SWMM's."""
    seeds = range(options.seed, options.seed + towns)
    if "towns" in options.on:
        yield "400 manholes", [build_network(gravity_town(400, seed)) for seed in seeds], False
    if "bellinge" in options.on:
        yield "Bellinge", [_bellinge(options.bellinge, options.data)], True


@cache
def _bellinge(imported, data):
    if imported:
        return load_network(imported)
    return build_network(import_model(data / "swmm" / "bellinge.inp", Options())[0])


def trials(options, real, in_towns, in_bellinge):
    """Bellinge's changing flows take four times as long."""
    return round(options.scale * (in_bellinge if real else in_towns))


def candidates(network, sightings, watches):
    """Of the incident with the most sightings; None if there is none."""
    found = [i for i in final_incidents(network, sightings, watches) if i.kind == "release"]
    if not found:
        return None
    return [each.source for each in max(found, key=lambda i: len(i.sightings)).candidates]


def mean(values, digits=1):
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def share(values):
    return f"{100 * np.mean(values):.0f} %"


def placed(options):
    """All layouts meet the same releases, half of them lasting. A missed one leaves all sources."""
    print_head("Eight sensors", "Network", "Sensors", "Releases", "Candidates", "Held", "Planned")
    random = np.random.default_rng(options.seed)
    for name, group, real in networks(options, towns=4):
        sizes, held, planned = defaultdict(list), defaultdict(list), []
        for network in group:
            placement = place(network, 8)
            planned.append(placement.sensors[-1].candidates)
            outlet, *equal = equal_zones(network.file, 8)
            layouts = {"placed": [s.node for s in placement.sensors if s.new], "equal zones": equal}
            reached = set().union(
                *(nx.descendants(network.graph, s.place.node) for s in network.sources)
            )
            deep = sorted(usable_manholes(network, reached, [outlet], MIN_FLOW))
            probed = {key: Record(network) for key in layouts}
            for number in range(trials(options, real, 64, 32) // len(group)):
                if number % 4 == 0:
                    layouts["random"] = random.choice(deep, 7, replace=False).tolist()
                    probed["random"] = Record(network)
                trial = Trial(network, random, options, real)
                recordings = trial.release(sorted({outlet}.union(*layouts.values())), number % 2)
                for key, nodes in layouts.items():
                    seen = probed[key]
                    seen.sightings, seen.watches = [], []
                    seen.add({node: recordings[node] for node in (outlet, *nodes)})
                    found = candidates(seen.network, seen.sightings, seen.watches)
                    sizes[key].append(len(found or network.sources))
                    held[key].append(trial.source in (found or ()))
        for key, each in sizes.items():
            plan = f"{np.mean(planned):.1f}" if key == "placed" else ""
            print_row(name, key, len(each), mean(each), share(held[key]), plan)
        print_row(
            name,
            "placed less equal zones",
            "",
            mean(np.subtract(sizes["placed"], sizes["equal zones"])),
            "",
            "",
        )


def small(options):
    """Every pair of manholes meets the same releases, so the best pair has had some luck too."""
    columns = "Town", "Choices", "Releases", "Placed", "Best", "Worst", "Over the best"
    print_head("The outlet and two more sensors among 12 manholes", *columns)
    random = np.random.default_rng(options.seed)
    for seed in range(options.seed, options.seed + 2):
        network = build_network(gravity_town(12, seed))
        nodes = [source.id for source in network.sources]
        chosen = {each.node for each in place(network, 3, min_flow=0).sensors if each.new}
        seen, sizes = Record(network), defaultdict(list)
        for number in range(round(48 * options.scale)):
            trial = Trial(network, random, options)
            trial.source = nodes[number // 2 % len(nodes)]
            seen.sightings, seen.watches = [], []
            seen.add(trial.release([trial.outlet, *nodes], number % 2))
            for pair in itertools.combinations(nodes, 2):
                kept = [
                    [r for r in each if r.sensor in ("outlet", *pair)]
                    for each in (seen.sightings, seen.watches)
                ]
                sizes[frozenset(pair)].append(len(candidates(seen.network, *kept) or nodes))
        means = {pair: np.mean(each) for pair, each in sizes.items()}
        ours, best, worst = means[frozenset(chosen)], min(means.values()), max(means.values())
        figures = (f"{size:.2f}" for size in (ours, best, worst))
        print_row(seed, len(means), number + 1, *figures, f"{100 * (ours / best - 1):.1f} %")


@cache
def halving(network):
    """The mean moves of a search by seen or not seen that never errs, over all sources."""
    above = defaultdict(set)
    for source in network.sources:
        for node in nx.descendants(network.graph, source.place.node) | {source.place.node}:
            above[node].add(source.id)

    def total(left, cuts):
        cuts = {part for cut in cuts if 0 < len(part := left & cut) < len(left)}
        if not cuts:
            return 0
        half = min(cuts, key=lambda part: (abs(2 * len(part) - len(left)), min(part), len(part)))
        return len(left) + total(half, cuts) + total(left - half, cuts)

    everyone = frozenset(source.id for source in network.sources)
    return total(everyone, above.values()) / len(network.sources)


def moves(options):
    """The first release is seen at the outlet alone. Each move is one more, with the probe."""
    columns = "Network", "Release", "Hunts", "Moves", "Halving", "Right", "Most moves"
    print_head("The outlet's sensor and one probe, moved as told", *columns)
    random = np.random.default_rng(options.seed)
    for (name, group, real), kind in itertools.product(networks(options, towns=10), KINDS):
        counts, right = [], []
        for number in range(trials(options, real, *((20, 6) if KINDS[kind] else (40, 12)))):
            network = group[number % len(group)]
            trial, seen, probe = Trial(network, random, options, real), Record(network), []
            while trial.days <= MOST_MOVES:
                found = conclude(seen.add(trial.release([trial.outlet, *probe], KINDS[kind])))
                if not found.next:
                    break
                probe = [found.next[0].node]
            counts.append(trial.days - 1)
            right.append([each.source for each in found.candidates] == [trial.source])
        halved = np.mean([halving(network) for network in group])
        print_row(name, kind, len(counts), mean(counts), f"{halved:.1f}", share(right), max(counts))


def repeats(options):
    columns = "Network", "Offenders", "Held after 1", "Candidates", "Held after 20", "Candidates"
    print_head(
        "Releases at the outlet alone; half the offenders' releases last",
        *columns,
        "Taken as several",
    )
    random = np.random.default_rng(options.seed)
    for name, group, real in networks(options, towns=10):
        rows = []
        for number in range(trials(options, real, 40, 10)):
            network = group[number % len(group)]
            trial, seen, row = Trial(network, random, options, real), Record(network), []
            for count in range(1, 21):
                seen.add(trial.release([trial.outlet], (number + number // 10) % 2))
                if count in (1, 20):
                    found = conclude(seen, only=())
                    row += [
                        trial.source in [c.source for c in found.candidates],
                        len(found.candidates),
                    ]
            rows.append([*row, bool(found.others)])
        first, wide, last, narrow, split = np.transpose(rows)
        print_row(
            name, len(rows), share(first), mean(wide, 0), share(last), mean(narrow, 0), share(split)
        )


def bottles(options):
    """After one release at the outlet, two-day samples as told. One of the first eight is wrong."""
    columns = "Network", "Hunts", "Held after eight", "Candidates", "Right in the end", "Bottles"
    print_head("One wrong bottle among eight", *columns)
    random = np.random.default_rng(options.seed)
    for name, group, real in networks(options, towns=10):
        rows = []
        for number in range(trials(options, real, 32, 16)):
            network = group[number % len(group)]
            trial = Trial(network, random, options, real)
            recording = trial.release([trial.outlet], lasting=False)
            seen, start = (
                Record(network).add(recording),
                recording[trial.outlet].times[-1],
            )
            for count in range(2 * MOST_MOVES + 1):
                found = conclude(seen, bottles=True)
                names = [each.source for each in found.candidates]
                if count <= 8:
                    row = [trial.source in names, len(names)]
                if not found.next:
                    break
                node, span = (
                    found.next[0].node,
                    Span(start + count * APART, start + (count + 1) * APART),
                )
                seen.bottles.append(Bottle(node, span, trial.passes(node) != (count == number % 8)))
            rows.append([*row, names == [trial.source], count])
        held, size, right, used = np.transpose(rows)
        print_row(name, len(rows), share(held), mean(size, 0), share(right), mean(used))


def timing(options):
    """Whole commands, from the start of Python."""
    print_head("Processor time", "Command", "Seconds")
    random = np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(title, *arguments):
            before = sum(psutil.Process().cpu_times()[2:4])
            command = [sys.executable, "-m", "streamloc", *map(str, arguments)]
            subprocess.run(command, check=True, capture_output=True)
            print_row(title, f"{sum(psutil.Process().cpu_times()[2:4]) - before:.1f}")

        town, hunt_file = folder / "town.toml", folder / "hunt.toml"
        town.write_text(dump_network(gravity_town(5000, options.seed)))
        run(
            "place: 20 sensors among 5,000 manholes",
            "place",
            town,
            "--count",
            20,
            "-o",
            folder / "20.toml",
        )

        network = build_network(gravity_town(1000, options.seed))
        town.write_text(dump_network(network.file))
        trial, entries, probe = Trial(network, random, options), [], []
        for move in range(MOST_MOVES):
            for node, samples in trial.release([trial.outlet, *probe], lasting=False).items():
                file = f"{move}-{node}.csv"
                np.savetxt(
                    folder / file,
                    np.transpose(samples[:2]),
                    "%.2f",
                    ",",
                    header="time,value",
                    comments="",
                )
                entries.append(f'[[recordings]]\nnode = "{node}"\nfile = "{file}"\n')
            hunt_file.write_text("\n".join(entries))
            probe = [each.node for each in hunt(network, hunt_file).next[:1]]
            if not move or not probe:
                title = f"hunt: 1,000 manholes, {len(entries)} recordings, with the sheet"
                run(title, "hunt", town, hunt_file, "--report", folder / "sheet.html")
            if not probe:
                break


PARTS = {
    "place": placed,
    "small": small,
    "moves": moves,
    "repeats": repeats,
    "bottles": bottles,
    "time": timing,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--scale", type=float, default=1.0, help="on the number of trials")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--on", nargs="+", default=["towns", "bellinge"])
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real data")
    parser.add_argument("--bellinge", type=Path, help="its network file, if already imported")
    arguments = parser.parse_args()
    for part in arguments.parts:
        started = time.process_time()
        PARTS[part](arguments)
        print(f"\n{time.process_time() - started:.0f} s of processor time")
