"""Is "90 %" true in a sewer that differs from its file? The detector, on signals made elsewhere.

python -m benchmarks.as_built [towns calibrated bellinge pump real time] [--scale X] [--seed N]

A release that gives no event, or no release, counts as a miss. Where it gives several, the
strongest is judged.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.calibration import creek, reach, read
from benchmarks.common import detect, print_head, print_row, releases
from benchmarks.towns import RATE, Release, TrueTown, draw_release, gravity_town
from benchmarks.towns.bellinge import DATA, DAY, NIGHT, above_pump, bellinge, draw_time
from streamloc import load_network
from streamloc.calibration import TracerTest, calibrate
from streamloc.importers import Options, import_model
from streamloc.locate.locator import Locator
from streamloc.locate.posterior import smallest_set
from streamloc.network.model import build_network
from streamloc.samples import Samples

LEVELS = 0.5, 0.7, 0.9
Z = 50, 500
TEST_Z = 300
FIRST_SEED = 200  # the product was developed on towns below it
HOUR = 3600.0
COLUMNS = "Releases", "One event", "50 % set", "70 % set", "90 % set", "Sources in it"


class Outcome(NamedTuple):
    events: int
    held: tuple[bool, ...]  # by the set of each level
    size: float


def trial(locator, town, release, random, meter=False, before=2 * HOUR, after=HOUR):
    """One release, from the samples to the event."""
    release = town.sized(release, np.exp(random.uniform(*np.log(Z))), town.outlet)
    times = town.times_around([release], [town.outlet], before, after)
    values = town.reading([release], town.outlet, times, random)
    samples = Samples(times, values, town.meter(times) if meter else None)
    found = releases(detect(locator.network, RATE, [samples]))
    if not found:
        return Outcome(0, (False,) * len(LEVELS), np.nan)
    event = max(found, key=lambda event: event.peak_to_noise)
    chances = locator.locate(event.sighting).probabilities
    sets = [[locator.sources[i].id for i in smallest_set(chances, level)] for level in LEVELS[:-1]]
    sets.append([candidate.source for candidate in event.candidates])
    return Outcome(len(found), tuple(release.source in each for each in sets), len(sets[-1]))


def report(name, outcomes, *more):
    held = np.mean([outcome.held for outcome in outcomes], axis=0)
    single = np.mean([outcome.events == 1 for outcome in outcomes])
    size = np.nanmean([outcome.size for outcome in outcomes])
    shares = (f"{100 * share:.1f} %" for share in (single, *held))
    print_row(name, len(outcomes), *shares, f"{size:.0f}", *more)


def towns(options):
    """Errors do not average out within a town, so every release has a true town of its own."""
    print_head("Gravity towns of 400 manholes, as imported", "Errors and release", *COLUMNS)
    random, outcomes = np.random.default_rng(options.seed), defaultdict(list)
    cases = {
        "Usual, instant": (1.0, False),
        "Usual, 1 to 15 min": (1.0, True),
        "Half as large again, instant": (1.5, False),
        "Half as large again, 1 to 15 min": (1.5, True),
    }
    for seed in options.seed + np.arange(10):
        file = gravity_town(400, int(seed))
        locator = Locator(build_network(file))
        for name, (errors, lasting) in cases.items():
            for _ in range(round((50 if errors == 1 else 30) * options.scale)):
                town = TrueTown(file, int(random.integers(2**31)), errors)
                release = draw_release(random, town.sources, lasting=lasting)
                outcomes[name].append(trial(locator, town, release, random))
    for name, each in outcomes.items():
        report(name, each)


def calibrated(options):
    print_head("The same after three tracer tests at random manholes", "Release", *COLUMNS)
    random, outcomes = np.random.default_rng(options.seed), defaultdict(list)
    for seed in range(options.seed, options.seed + round(40 * options.scale)):
        file = gravity_town(400, seed)
        town, tests = TrueTown(file, seed), []
        for _ in range(3):
            slug = town.sized(draw_release(random, town.sources), TEST_Z, town.outlet)
            times = town.times_around([slug], [town.outlet], HOUR / 2, HOUR / 2)
            samples = Samples(times, town.reading([slug], town.outlet, times, random))
            tests.append(TracerTest(samples, slug.source, release_time=slug.time))
        locator = Locator(calibrate(build_network(file), tests).network)
        for name, lasting in ("Instant", False), ("1 to 15 min", True):
            for _ in range(8):
                release = draw_release(random, town.sources, lasting=lasting)
                outcomes[name].append(trial(locator, town, release, random))
    for name, each in outcomes.items():
        report(name, each)


def _bellinge_locator(options):
    if options.bellinge:
        return Locator(load_network(options.bellinge))
    file = import_model(options.data / "swmm" / "bellinge.inp", Options())[0]
    return Locator(build_network(file))


def _on_bellinge(options, locator, errors, hours, choose, meters, count):
    """The outcomes for each of `meters`, of the same releases."""
    random, outcomes = np.random.default_rng([options.seed, *map(int, hours)]), []
    while len(outcomes) < round(count * options.scale):
        town = bellinge(locator.network.file, int(random.integers(2**31)), errors, options.data)
        release = Release(str(random.choice(choose(town))), draw_time(random, hours))
        pulse = town.pulse(release, town.outlet)
        if pulse is None or pulse.times[-1] > town.hydraulics.times[-1] - HOUR:
            continue  # it is still under way when SWMM's run ends
        before = max(pulse.peak_time - release.time, 6 * HOUR)
        outcomes.append(
            [trial(locator, town, release, random, m, before, 4 * HOUR) for m in meters]
        )
    return zip(*outcomes, strict=True)


def unsteady(options):
    print_head("Bellinge under SWMM's daily flows", "Errors, time and meter", *COLUMNS)
    locator = _bellinge_locator(options)
    for errors, size in (0.0, "None"), (1.0, "Usual"):
        for name, hours in ("day", DAY), ("night", NIGHT):
            both = _on_bellinge(
                options, locator, errors, hours, lambda town: town.sources, (False, True), 100
            )
            for outcomes, meter in zip(both, ("no meter", "meter"), strict=True):
                report(f"{size}, {name}, {meter}", outcomes)


def pump(options):
    print_head("Bellinge, from above its cycling pump, at any hour", "Errors", *COLUMNS, "Both")
    locator = _bellinge_locator(options)
    for errors, size in (0.0, "None"), (1.0, "Usual"):
        (outcomes,) = _on_bellinge(options, locator, errors, (0, 24), above_pump, (False,), 80)
        both = np.mean([outcome.events == 1 and outcome.held[-1] for outcome in outcomes])
        report(size, outcomes, f"{100 * both:.1f} %")


def real(options):
    """Each logger is given the other's test, and no more."""
    print_head("Real slugs", "Calibrated on", "Release time", "Truth", "Best", "90 % set", "Holds")
    folder = options.data / "stream-tracer"
    slugs = {metres: read(folder / f"kings-creek-{metres}m.csv") for metres in (30, 120)}
    timings = {
        "0 s": {"release_time": 0.0},
        "0 ± 60 s": {"release_time": 0.0, "release_time_error": 60.0},
        "None": {},
    }
    for known, other in (30, 120), (120, 30):
        for label, timing in timings.items():
            test = TracerTest(slugs[known], f"{known}m", **timing)
            network = calibrate(creek(), [test]).network
            _cross(f"Kings Creek, {known} m", label, network, slugs[other], 0.1, other)

    # The place of release is not published: 550 m suits the upper curve's width.
    folder, near, far = options.data / "sewer-tracer", 550, 550 + 469
    slugs = {near: read(folder / "upstream.csv"), far: read(folder / "downstream.csv")}
    sewer = reach(sorted({*range(25, 3001, 25), far}), velocity=0.38, dispersion=0.07)
    for known, other in (near, far), (far, near):
        network = calibrate(sewer, [TracerTest(slugs[known], f"{known}m")]).network
        rate = 1 / np.median(np.diff(slugs[other].times))
        _cross(f"Sewer, {known} m", "None", network, slugs[other], rate, other)


def _cross(name, timing, network, samples, rate, truth):
    found = releases(detect(network, rate, [samples]))
    if not found:
        return print_row(name, timing, f"{truth} m", "no release", "-", "no")
    event = max(found, key=lambda event: event.peak_to_noise)
    metres = [int(candidate.source[:-1]) for candidate in event.candidates]
    span, holds = f"{min(metres)} to {max(metres)} m", "yes" if truth in metres else "no"
    return print_row(name, timing, f"{truth} m", f"{metres[0]} m", span, holds)


def locating_time(options):
    print_head("Processor time at 1,000 sources", "Flow", "Once, s", "Each event, ms")
    random, pattern = np.random.default_rng(options.seed), (0.4, 0.6, 1.5, 1.2, 1.3, 1.0)
    for name, keys in ("Steady", {}), ("Daily pattern", {"daily_pattern": pattern}):
        file = gravity_town(1000, options.seed, **keys)
        town, network = TrueTown(file, options.seed), build_network(file)
        release = town.sized(draw_release(random, town.sources), 200, town.outlet)
        times = town.times_around([release], [town.outlet])
        samples = Samples(times, town.reading([release], town.outlet, times, random))
        locator, start = Locator(network), time.process_time()
        assert locator.widths
        once = time.process_time() - start
        sighting = releases(detect(network, RATE, [samples]))[0].sighting
        start = time.process_time()
        for hour in range(10):  # each at a time of its own, since the traced flows are kept
            later = replace(sighting.humps[0], peak_time=hour * HOUR)
            locator.awaited(replace(sighting, humps=(later,)))
            locator.locate(replace(sighting, humps=(later,)))
        print_row(name, f"{once:.2f}", f"{100 * (time.process_time() - start):.0f}")


PARTS = {
    "towns": towns,
    "calibrated": calibrated,
    "bellinge": unsteady,
    "pump": pump,
    "real": real,
    "time": locating_time,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="on the numbers of releases")
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of real data")
    parser.add_argument("--bellinge", type=Path, help="its network file, to save importing it")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part '{min(unknown)}'; choose from {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        if name in ("bellinge", "pump", "real") and not options.data.is_dir():
            print(f"\n{name} is left out: give the folder of real data with --data.")
        else:
            PARTS[name](options)


if __name__ == "__main__":
    main()
