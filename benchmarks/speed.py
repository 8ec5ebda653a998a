"""The whole detector beside filter banks alone, on one thread and the same day of signal."""

import argparse
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal import oaconvolve
from threadpoolctl import threadpool_limits

from benchmarks.common import add_pulse, detect, print_head, print_row, releases, village
from benchmarks.networks import random_network
from streamloc import Detector, Network
from streamloc.channel.model import Channel
from streamloc.detect.design import shared_design
from streamloc.detect.low_pass import Octaves
from streamloc.detect.ring import Ring
from streamloc.detect.trigger import outputs
from streamloc.locate.background import Background
from streamloc.samples import Floats, Samples

RATE, DAY, TAPS = 2.0, 172_800, 512


def signal(network: Network, days: int = 1, pulses: int = 10, seed: int = 1) -> Samples:
    """White noise on a baseline, with `pulses` a day at z from 30 to 1,000."""
    random, channel = np.random.default_rng(seed), Channel(network)
    times = np.arange(days * DAY) / RATE
    values = 500 + random.normal(size=len(times))
    for slot in range(days * pulses):
        peak = (slot + random.uniform(0.4, 0.9)) * DAY / RATE / pulses
        z = np.exp(random.uniform(np.log(30), np.log(1000)))
        add_pulse(values, times, channel, int(random.integers(len(channel.ids))), peak, z)
    return Samples(times, values)


def whole_bank(network: Network) -> Floats:
    shapes = Channel(network).shapes(1.0)
    times = shapes.peak[:, None] + (np.arange(TAPS) - TAPS * 0.45) / RATE
    return shapes.at(np.arange(len(times)), times).astype(np.float32)


def scipy_bank(values: Floats, bank: Floats, group: int) -> None:
    """In float32, `group` filters a call."""
    for first in range(0, len(bank), group):
        oaconvolve(values[None], bank[first : first + group, ::-1], mode="valid", axes=1)


def eqcorrscan_bank() -> Callable[[Floats, Floats], object] | None:
    try:
        from eqcorrscan.utils.correlate import fftw_normxcorr
    except ImportError:
        return None
    return lambda values, bank: fftw_normxcorr(bank, values, pads=[0] * len(bank), threaded=False)


def best_times(jobs: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The least CPU time of each job, with the jobs taking turns."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            began = time.process_time()
            job()
            best[name] = min(best[name], time.process_time() - began)
    return best


def against_peers(rounds: int) -> None:
    columns = "Network", "Events", "Detector, s", "SciPy's bank, s", "Times as fast"
    print_head("A day at 2 Hz with ten pulses", *columns, "As EQcorrscan")
    networks = {"village, 33 sources": village()}
    networks |= {f"{count:,} sources": random_network(count, 1) for count in (100, 1000, 10_000)}
    for count in (100, 1000, 10_000):
        networks[f"{count:,} sources, flow to 10 %"] = random_network(
            count, 1, flow_uncertainty=0.1
        )
    for count in (100, 1000):
        networks[f"{count:,} sources, not ideal"] = random_network(count, 1, ideal=False)
    for name, network in networks.items():
        samples, bank = signal(network), whole_bank(network)
        found = len(releases(detect(network, RATE, [samples])))
        values = (samples.values - 500).astype(np.float32)
        jobs = {"ours": partial(detect, network, RATE, [samples])}
        # The fewer filters a call, the more stays in the cache.
        groups = {f"scipy {n}": partial(scipy_bank, values, bank, n) for n in (2, 10, 50)}
        if len(bank) <= 1000 and (peer := eqcorrscan_bank()):
            jobs["eqcorrscan"] = partial(peer, values, bank)
        best = best_times(jobs | groups, rounds if len(bank) <= 1000 else 1)
        ours, scipy = best["ours"], min(map(best.get, groups))
        other = f"{best['eqcorrscan'] / ours:.2f}" if "eqcorrscan" in best else "not run"
        print_row(name, found, f"{ours:.3f}", f"{scipy:.3f}", f"{scipy / ours:.2f}", other)


def longer_recording(rounds: int) -> None:
    print_head("A longer recording, village", "Days", "Seconds", "Peak memory of the detector, MB")
    network = village()
    recordings = {days: signal(network, days) for days in (1, 10)}
    jobs = {str(days): partial(detect, network, RATE, [s]) for days, s in recordings.items()}
    for days, seconds in best_times(jobs, rounds).items():
        detector, samples = Detector(network, RATE), recordings[int(days)]
        tracemalloc.start()
        for first in range(0, len(samples.times), DAY):
            detector.push(samples.times[first : first + DAY], samples.values[first : first + DAY])
        print_row(days, f"{seconds:.3f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.2f}")
        tracemalloc.stop()


def trigger_loss(network: Network, pulses: int, seed: int = 1) -> Floats:
    """The fast bank's loss in dB against the reference, for noiseless pulses at random times."""
    random, design = np.random.default_rng(seed), shared_design(network, None, RATE)
    banks = [design.bank(Background(1.0), 0, whole) for whole in (False, True)]
    count, losses = int(48 * design.prior.widest), []
    for source in random.permutation(len(design.channel.ids))[:pulses]:
        level, peak = np.zeros(count), (count * 0.8 + random.uniform(0, 32)) / RATE
        add_pulse(level, np.arange(count) / RATE, design.channel, source, peak, 1.0)
        ring, octaves = Ring(count, end=count, columns={"residual": level}), Octaves()
        octaves.advance(ring, count, design.octaves)
        fast, plain = (
            max(outputs(ring, octaves, each, 1, count >> each.octave).max() for each in bank)
            for bank in banks
        )
        losses.append(20 * np.log10(plain / fast))
    return np.array(losses)


def against_reference() -> None:
    columns = "Network", "Mean loss, dB", "Worst loss, dB", "Events", "With the same source"
    print_head("The fast trigger against the whole bank", *columns)
    for network in (village(), village(model="exact"), random_network(1000, 1)):
        losses = trigger_loss(network, 100)
        samples = Samples(*(column[: DAY // 4] for column in signal(network, pulses=160)[:2]))
        fast, plain = (detect(network, RATE, [samples], trigger=t) for t in ("fast", "reference"))
        same = sum(
            any(a.source == b.source and abs(a.peak_time - b.peak_time) < 1 for a in fast)
            for b in plain
        )
        name = f"{network.origin}, {len(network.sources):,} sources, {network.file.model}"
        print_row(name, f"{losses.mean():.2f}", f"{losses.max():.2f}", len(plain), same)


def start_up(sources: int) -> None:
    """In a process of its own, so that its peak memory is this network's alone."""
    began = time.perf_counter()
    network = random_network(sources, 2, model="exact", flow_uncertainty=0.1)
    detector = Detector(network, RATE)
    ready, slowest = time.perf_counter() - began, 0.0
    times, values, _ = signal(network)
    for first in range(0, DAY, 256):
        began = time.perf_counter()
        detector.push(times[first : first + 256], values[first : first + 256])
        slowest = max(slowest, time.perf_counter() - began)
    with open("/proc/self/status") as status:  # getrusage would count the parent's peak too
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    print_row(f"{sources:,}", f"{ready:.1f}", f"{slowest:.3f}", f"{peak:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--start-up", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    with threadpool_limits(1):
        if options.start_up:
            return start_up(options.start_up)
        against_peers(options.rounds)
        longer_recording(options.rounds)
        against_reference()
    columns = "Sources", "Ready, s", "Slowest push, with its event, s", "Peak memory, MB"
    print_head("Large networks: exact model, flow known to 10 %", *columns)
    for sources in ("1000", "10000"):
        subprocess.run(
            [sys.executable, "-m", "benchmarks.speed", "--start-up", sources], check=True
        )


if __name__ == "__main__":
    main()
