"""False alarms and missed releases on faulty signals, and the detector's promptness."""

import argparse
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.accuracy import coverage
from benchmarks.common import (
    add_pulse,
    detect,
    nearest,
    print_head,
    print_row,
    reach,
    releases,
    village,
)
from benchmarks.field import BACKGROUNDS, real_record
from streamloc import Detector, Event, Network
from streamloc.channel.model import Channel
from streamloc.samples import Floats, Samples
from streamloc.simulation import Scenario, Simulation

DAY = 86_400.0
FAULTS = {
    "drift": 30.0,
    "red_noise": 2.0,
    "red_noise_time": 300.0,
    "rounding": 1.0,
    "spikes": {"per_day": 20, "size": (-200, 500), "duration": (0.5, 1.5)},
    "steps": {"per_day": 2, "size": (-40, 40)},
    "gaps": {"per_day": 4, "duration": (1, 600)},
}


def count_outcomes(
    events: list[Event], peaks: Floats, within: float
) -> tuple[list[bool], int, int]:
    """Which true pulses were found, the other releases, and the unexplained events."""
    matched = nearest(events, peaks, within)
    others = len(releases(events)) - len({event.id for event in matched if event})
    return [event is not None for event in matched], others, len(events) - len(releases(events))


def faulty_year(days: float, seed: int) -> None:
    columns = "Signal", "Days", "Set rate a month", "False releases", "Allowed", "Unexplained a day"
    print_head("The village at 2 Hz", *columns, "Found, z 15 to 20", "Found, z 15 to 300")
    rows = ("faulty", FAULTS, 1), ("white", {}, 1), ("white", {}, 30)
    for ideal, (label, faults, allowed) in product((True, False), rows):
        network = village(ideal=ideal)
        length = days / (6 if allowed > 1 else 1 if ideal else 3)
        scenario = Scenario(
            seed=seed,
            rate=2,
            duration=length * DAY,
            spacing=DAY / 8,
            z=(15, 300),
            baseline=500,
            faults=faults,
        )
        simulation = Simulation(network, scenario)
        events = detect(network, 2.0, simulation.chunks(), false_alarms_per_month=allowed)
        truth = simulation.releases
        found, false, odd = count_outcomes(events, np.array([r.peak_time for r in truth]), 30)
        weak = [hit for hit, release in zip(found, truth, strict=True) if release.z < 20]
        shares = (f"{np.mean(hits):.1%} of {len(hits)}" for hits in (weak, found))
        counts = allowed, false, f"{allowed * length / 30:.0f}", f"{odd / length:.2f}"
        print_row(label + ", not ideal" * (not ideal), round(length), *counts, *shares)


def noise_alone(days: int, seed: int) -> None:
    """A year allows only twelve false releases, too few to tell the rate from its scatter."""
    print_head(
        "White noise alone, one a month allowed", "Ideal", "Days", "False releases", "Allowed"
    )
    random, times = np.random.default_rng(seed), np.arange(2 * DAY) / 2
    for ideal in (True, False):
        chunks = (Samples(times + n * DAY, random.normal(size=len(times))) for n in range(days))
        print_row(ideal, days, len(releases(detect(village(ideal=ideal), 2.0, chunks))), days // 30)


def real_backgrounds(data: Path, seed: int) -> None:
    """Pulses are 3 to 8 samples wide, and sized against the record's own scatter at that width."""
    columns = "Record", "Scatter", "Other releases a day", "Unexplained a day"
    print_head("Pulses added to real records", *columns, "Found at 5 ×", "at 10 ×", "at 30 ×")
    for (name, column), ideal in product(BACKGROUNDS.items(), (True, False)):
        _, rate, times, values = real_record(data / "background" / name, column)
        network = reach([300, 600, 1000, 1500, 2100], 0.3, 4e-4 / rate**2, ideal=ideal)
        channel, random = Channel(network), np.random.default_rng(seed)
        changes = np.abs(values[10:] - values[:-10])
        live = values > 0
        scatter = float(np.quantile(changes[live[10:] & live[:-10]], 0.9))
        events = detect(network, rate, [Samples(times, values)], valid_min=0.0)
        days, shares = (times[-1] - times[0]) / DAY, []
        for factor in (5, 10, 30):
            spots = np.arange(300, len(times) - 300, 200) + random.integers(0, 50)
            spots = np.array([spot for spot in spots if live[spot - 30 : spot + 30].all()])
            added = np.zeros(len(times))
            for spot in spots:
                near = slice(spot - 100, spot + 100)
                add_pulse(added[near], times[near], channel, random.integers(5), times[spot], 1.0)
                added[near] *= factor * scatter / added[near].max()
            signal = Samples(times, np.where(live, values + added, values))
            found = nearest(detect(network, rate, [signal], valid_min=0.0), times[spots], 8 / rate)
            shares.append(f"{np.mean([event is not None for event in found]):.0%} of {len(spots)}")
        false = len(releases(events))
        print_row(
            name + ", not ideal" * (not ideal),
            f"{scatter:.3g}",
            f"{false / days:.2f}",
            f"{(len(events) - false) / days:.2f}",
            *shares,
        )


def pairs(network: Network, trials: int, seed: int, apart: float, z: tuple[float, float]) -> float:
    """The share of pairs from one source, `apart` sd apart, that give just their two releases."""
    random, channel = np.random.default_rng(seed), Channel(network)
    sds = channel.arrivals().sd
    spacing = 60 * sds.max()
    times = np.arange(int((trials + 2) * spacing * 2)) / 2
    values, peaks = 500 + random.normal(size=len(times)), []
    for trial in range(trials):
        source, first = trial % len(sds), (trial + 1.5) * spacing + random.random()
        peaks.append((first, first + apart * sds[source], sds[source]))
        for peak, strength in zip(peaks[-1][:2], z, strict=True):
            add_pulse(values, times, channel, source, peak, strength)
    found = np.array(
        [e.peak_time for e in releases(detect(network, 2.0, [Samples(times, values)]))]
    )
    right = 0
    for first, second, sd in peaks:
        own = np.sort(found[np.abs(found - first) < spacing / 2])
        right += len(own) == 2 and bool(np.abs(own - (first, second)).max() < sd)
    return right / trials


def delays(network: Network, rate: float, z: float, seed: int) -> Floats:
    """For each source, the time from its pulse's peak to its event, in that pulse's sd."""
    random, channel, late = np.random.default_rng(seed), Channel(network), []
    for source, sd in enumerate(channel.arrivals().sd):
        times = np.arange(int(60 * max(sd, 20) * rate)) / rate
        values, peak = random.normal(size=len(times)), times[-1] - 12 * sd
        add_pulse(values, times, channel, source, peak, z)
        detector, step = Detector(network, rate), max(int(sd * rate / 10), 1)
        start = int(peak * rate)
        detector.push(times[:start], values[:start])
        for first in range(start, len(times), step):
            if releases(detector.push(times[first : first + step], values[first : first + step])):
                late.append((times[first : first + step][-1] - peak) / sd)
                break
        else:
            late.append(np.inf)
    return np.array(late)


def hard_cases(trials: int, seed: int) -> None:
    print_head("Changing flow and close pulses, village", "Case", "Result")
    flow = {"swing": 3.0, "reading_error": 0.02}
    scenario = Scenario(seed=seed, rate=2.0, count=trials, spacing=1000, z=(50, 500), flow=flow)
    for model in ("might", "exact"):
        held, size = coverage(village(model=model), scenario)
        print_row(
            f"Threefold flow read to 2 %, {model}", f"set holds it {held:.1%}, size {size:.1f}"
        )
    for label, apart, z in (
        ("Equal pulses 3 sd apart, z = 100", 3, (100, 100)),
        ("Equal pulses 3 sd apart, z = 3,000", 3, (3000, 3000)),
        ("z = 20, 6 sd after z = 20,000", 6, (20_000, 20)),
    ):
        print_row(label, f"both and no more in {pairs(village(), trials // 2, seed, apart, z):.1%}")
    unlike = reach([10, 100, 1000, 10_000, 100_000], 0.5, 0.1, flow_uncertainty=0.0, ideal=True)
    networks = {"village": village(), "sd from 4 to 400 s": unlike}
    for label, network in (networks | {"village, not ideal": village(ideal=False)}).items():
        late = np.concatenate([delays(network, 2.0, z, seed) for z in (20, 100, 3000)])
        print_row(
            f"Delay after the peak, {label}",
            f"median {np.median(late):.1f} sd, most {late.max():.1f} sd",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=365)
    parser.add_argument("--trials", type=int, default=660)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--data", type=Path, help="the folder of real data; see docs/development.md"
    )
    options = parser.parse_args()
    if options.days:
        faulty_year(options.days, options.seed)
        noise_alone(round(10 * options.days), options.seed)
    if options.trials:
        hard_cases(options.trials, options.seed)
    if options.data:
        real_backgrounds(options.data, options.seed)


if __name__ == "__main__":
    main()
