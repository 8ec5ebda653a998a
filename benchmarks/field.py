"""The detector on records as the field has them. A trial is seeded, and true if it went right."""

import argparse
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.stats import invgauss

from benchmarks.common import detect, print_head, print_row, reach, releases, village
from benchmarks.field_signals import bottles, damaged, deployment, hump, slug
from streamloc import Event, Network
from streamloc.recordings import RecordingOptions, open_recording
from streamloc.samples import Floats, Samples

VELOCITY, DISPERSION = 0.4, 0.1  # of the sewer, in m/s and m²/s
FAR = 30  # widths from a pulse, beyond which nothing may change its kind
# Each real record's slug: the sample at its peak, its width in samples, and its height.
SLUGS = {
    "stream-tracer/hobo-slug.csv": (1985, 170, 12.0),
    "stream-tracer/kings-creek-30m.csv": (883, 4, 260.0),
    "stream-tracer/kings-creek-120m.csv": (938, 17, 75.0),
    "stream-tracer/leconte-creek.csv": (1387, 12, 24.0),
}
BACKGROUNDS = {"waterworks-97-days.csv": "Leit", "treatment-plant-30-days.txt": "Cond_line2"}


class Record(NamedTuple):
    network: Network
    rate: float
    times: Floats
    values: Floats

    def events(self) -> list[Event]:
        return detect(self.network, self.rate, [Samples(self.times, self.values)])


@cache
def sewer(ideal: bool = False) -> Network:
    return reach([100, 200, 400, 800, 1500, 3000], VELOCITY, DISPERSION, ideal=ideal)


@cache
def creek() -> Network:
    return reach([10, 30, 60, 120, 250, 500], 0.15, 0.2)


def noise_record(random: np.random.Generator, count: int, network: Network, rate: float) -> Record:
    """Noise of sd 1 from sample to sample: white, or rounded, or with a little wander."""
    values = 500 + random.normal(size=count)
    match random.integers(3):
        case 1:
            values = values.round()
        case 2:
            values += lfilter([0.03], [1, -0.995], random.normal(size=count))
    return Record(network, rate, np.arange(count) / rate, values)


@cache
def real_record(path: Path, column: str | None = None) -> Record:
    with open_recording(path, RecordingOptions(column=column)) as recording:
        parts, rate = list(recording.chunks()), recording.rate
    times, values = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
    return Record(creek(), rate, times, values)


def one_slug(seed: int) -> bool:
    """A skewed, tailed and ragged slug of 20 to 1,000 noise sd gives one event, a release."""
    random = np.random.default_rng([1, seed])
    record = noise_record(random, 3000, creek(), 0.2)
    peak, width = random.uniform(7000, 9000), 10 ** random.uniform(1.4, 2.5)
    shape = slug(random, record.times, peak, width, *random.uniform(0, (0.04, 0.03)))
    values = record.values + 10 ** random.uniform(1.3, 3) * shape
    return _is_one_release(record._replace(values=values).events(), peak, 1.5 * width)


def deployed_logger(seed: int) -> bool:
    """A raw record, from the logger's switching on to its download, gives one release."""
    random = np.random.default_rng([6, seed])
    width, rate = 4 * 10 ** random.random(), random.choice([0.1, 0.2, 0.5])
    entry = random.integers(2) * random.integers(3, 300)
    peak = entry + 100 + width * random.uniform(6, 40)
    leaving = round(peak + width * random.uniform(12, 40))
    index, level = np.arange(leaving + random.integers(400)), 100 * 30 ** random.random()
    values = deployment(random, len(index), entry, leaving, level) + random.normal(size=len(index))
    shape = slug(random, index, peak, width, *random.uniform(0, (0.04, 0.02)))
    values += 30 * 30 ** random.random() * shape * (index < leaving)
    step = random.choice([0.01, 1, 3])
    record = Record(creek(), rate, index / rate, step * (values / step).round())
    return _is_one_release(releases(record.events()), peak / rate, 1.5 * width / rate)


def hand_sampled(seed: int) -> bool:
    """14 to 40 bottles with no baseline and a lab error of 1 to 5 % give one release."""
    random = np.random.default_rng([2, seed])
    peak, width = 3000.0, 10 ** random.uniform(2.0, 2.7)
    times = bottles(random, peak, width)
    shape = slug(random, times, peak, width, 0.02, random.uniform(0.01, 0.05))
    values = 8 + 100 * shape + 0.3 * random.normal(size=len(times))
    record = Record(creek(), 1 / float(np.median(np.diff(times))), times, values)
    return _is_one_release(releases(record.events()), peak, 1.5 * width)


def lasting_release(seed: int) -> tuple[list[Event], float]:
    """The events of a release of 1 to 60 minutes, even or dying away, with z from 50 to 500."""
    random = np.random.default_rng([3, seed])
    record = noise_record(random, 6000, sewer(), 0.2)
    duration, z = 60 * 60 ** random.random(), 50 * 10 ** random.random()
    velocity, dispersion = np.array([VELOCITY, DISPERSION]) * random.lognormal(0, (0.2, 0.5))
    metres, seconds = 100 * 30 ** random.random(), np.arange(18_000.0)
    mean, shape = metres / velocity, metres**2 / (2 * dispersion)
    journey = invgauss.pdf(seconds + 0.5, mean / shape, scale=shape)
    entering = seconds < duration if seed % 2 else np.exp(-3 * seconds / duration)
    arriving = fftconvolve(journey, entering * 1.0)
    since = record.times - 12_000 + mean
    pulse = np.interp(since, np.arange(len(arriving)), arriving, left=0)
    values = record.values + z * pulse / np.linalg.norm(pulse)
    return record._replace(values=values).events(), duration


def lasting(seed: int) -> bool:
    return len(releases(lasting_release(seed)[0])) == 1


def never_silent(seed: int, real: Record | None = None) -> bool:
    """A hump of any shape, of 20 noise sd or more and wider than a spike, gives an event then."""
    random = np.random.default_rng([4, seed])
    if real is None:
        network, rate = ((village(), 2.0), (sewer(), 0.2), (sewer(True), 0.2))[seed % 3]
        record = noise_record(random, 3000, network, rate)
    else:
        first = random.integers(max(len(real.times) - 3000, 1))
        record = real._replace(times=real.times[first:][:3000], values=real.values[first:][:3000])
    count, width = len(record.times), 2 * 30 ** random.random()
    peak = random.uniform(8 * width + 20, count - 12 * width - 20)
    under = slice(int(peak - 8 * width), int(peak + 12 * width))
    if np.diff(record.times[under]).max() > 3 / record.rate or np.isnan(record.values[under]).any():
        return never_silent(seed + 1_000_003, real)  # a flank would not be measured
    sd = 1.0 if real is None else max(float(record.values[under].std()), _least_step(real))
    shape = hump(random, np.arange(count), peak, width)
    values = record.values + 20 * sd * 30 ** random.random() * shape
    when = np.interp(peak, np.arange(count), record.times)
    found = [event.peak_time for event in record._replace(values=values).events()]
    return any(abs(time - when) * record.rate < 3 * width + 2 for time in found)


def local(seed: int, real: Record | None = None, its_slug: tuple[float, ...] = ()) -> bool:
    """A cut or a fault more than 30 widths from a clear pulse does not change its kind."""
    random = np.random.default_rng([5, seed])
    if real is None:
        network, rate = ((village(), 2.0), (sewer(), 0.2))[seed % 2]
        record = noise_record(random, 4000, network, rate)
        peak, width = random.uniform(1500, 2500), random.uniform(4, 25)
        height = 20 * 30 ** random.random()
        shape = slug(random, np.arange(4000), peak, width, 0.02, 0.01)
        record = record._replace(values=record.values + height * shape)
    else:
        record, (peak, width, height) = real, its_slug
    far = np.abs(np.arange(len(record.times)) - peak) > FAR * width
    times, values, _ = damaged(random, record.times, record.values, far, height)

    def kinds(record: Record, when: float = record.times[round(peak)]) -> list[str]:
        near = 3 * width / record.rate
        return [event.kind for event in record.events() if abs(event.peak_time - when) < near]

    whole = kinds(record)
    return bool(whole) and kinds(record._replace(times=times, values=values)) == whole


def _is_one_release(events: list[Event], peak: float, within: float) -> bool:
    kinds = [event.kind for event in events]
    return kinds == ["release"] and abs(events[0].peak_time - peak) < within


def _least_step(record: Record) -> float:
    changes = np.abs(np.diff(record.values))
    return float(np.median(changes[changes > 0]))


def trials_on(data: Path | None) -> dict[str, Callable[[int], bool]]:
    trials: dict[str, Callable[[int], bool]] = {
        "slug": one_slug,
        "deployed logger": deployed_logger,
        "hand-sampled": hand_sampled,
        "lasting": lasting,
        "never silent": never_silent,
        "local": local,
    }
    if data:
        slugs = {name: real_record(data / name) for name in SLUGS}
        others = [real_record(data / "background" / name, c) for name, c in BACKGROUNDS.items()]
        records, names = [*slugs.values(), *others], list(SLUGS)

        def local_on_real(seed: int) -> bool:
            name = names[seed % len(names)]
            return local(seed, slugs[name], SLUGS[name])

        trials["never silent, real"] = lambda seed: never_silent(seed, records[seed % len(records)])
        trials["local, real"] = local_on_real
    return trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--seed", type=int, default=10_000, help="the first trial's")
    parser.add_argument("--only", default="", help="the rows whose name begins so")
    parser.add_argument("--data", type=Path, help="the real data; see docs/development.md")
    options = parser.parse_args()
    print_head("Field records", "Trial", "Right", "Seeds that went wrong")
    seeds = range(options.seed, options.seed + options.trials)
    for name, trial in trials_on(options.data).items():
        if name.startswith(options.only):
            wrong = [seed for seed in seeds if not trial(seed)]
            print_row(name, f"{len(seeds) - len(wrong)} of {len(seeds)}", wrong[:20])


if __name__ == "__main__":
    main()
