"""What `calibrate` achieves, on real tracer tests and on simulated ones whose truth is known.

python -m benchmarks.calibration [--data FOLDER] [--trials N]
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from streamloc.calibration import TracerTest, calibrate
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.recordings import open_recording
from streamloc.samples import Samples
from streamloc.simulation import Scenario, Simulation


def reach(distances, *, velocity, dispersion, flow=0.028, **keys):
    """One even pipe, with a source named "<d>m" at each distance above the sensor."""
    length = float(max(distances))
    pipe = {"id": "reach", "from": "head", "to": "outlet", "length": length, "radius": 1.0}
    pipe |= {"flow": flow, "velocity": velocity, "dispersion": dispersion}
    sources = [{"id": f"{d}m", "pipe": "reach", "position": length - d} for d in distances]
    return build_network(NetworkFile(pipes=[pipe], sources=sources, **keys))


def sewer():
    """With the velocity and dispersion that Rieckermann et al. published for this test."""
    return reach(range(100, 2001, 50), velocity=0.38, dispersion=0.07)


def creek():
    """Round figures, as one might guess them from the bank."""
    return reach(range(5, 601, 5), velocity=0.2, dispersion=0.2, flow=0.1, model="exact")


def read(path):
    with open_recording(path) as recording:
        return Samples(*np.hstack([chunk[:2] for chunk in recording.chunks()]))


def sewer_residuals(data):
    """The release's place is not published, so each curve gets the sources that suit it best."""
    print("Sewer curves: r.m.s. residual over the height")
    files = {"upstream": (500, 550, 600), "downstream": (950, 1000, 1050)}
    samples = {name: read(data / "sewer-tracer" / f"{name}.csv") for name in files}
    runs = [[(name, d)] for name, distances in files.items() for d in distances]
    for run in [*runs, [("upstream", 550), ("downstream", 1000)]]:
        tests = [TracerTest(samples[name], f"{d}m", name=name) for name, d in run]
        how = "together" if len(run) > 1 else "alone"
        for c in calibrate(sewer(), tests, same_release=len(run) > 1).comparisons:
            print(
                f"  {c.test.name:<10} {c.test.source:>5} {how:<8}"
                f" {c.before.residual / c.height:.2%} -> {c.after.residual / c.height:.2%}"
                f"  ratio {c.after.residual / c.before.residual:.2f}"
            )


def recovery(trials):
    """A long record with spikes and a dry probe, from a reach that differs from the stated one."""
    print(f"Simulated reaches, {trials} trials: median error, and share inside the 95 % range")
    random, errors, inside = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for seed in range(trials):
        lows, highs = np.log([[0.19, 0.02, 0.05, 30, 100], [0.76, 0.25, 0.3, 200, 3000]])
        velocity, dispersion, ratio, stay, z = np.exp(random.uniform(lows, highs)).tolist()
        truth = {"velocity": velocity, "dispersion": dispersion}
        truth |= {"storage_ratio": ratio, "storage_time": stay}
        faults = {"spikes": {"per_day": 50}, "dry": {"at": [0, 12_000], "duration": 3000}}
        releases = [{"source": "300m", "time": 5000, "z": z}]
        keys = {"rate": 0.5, "duration": 20_000, "baseline": 800, "faults": faults}
        run = Simulation(reach([300], **truth), Scenario(seed=seed, releases=releases, **keys))
        test = TracerTest(run.samples(), "300m", release_time=5000)
        for e in calibrate(reach([300], velocity=0.38, dispersion=0.07), [test]).estimates:
            true = truth.get(e.parameter, np.inf)  # there is no lag
            errors[e.parameter].append(abs(e.after / true - 1))
            inside[e.parameter].append(bool(e.interval and e.interval[0] < true < e.interval[1]))
    for name, error in errors.items():
        print(f"  {name:<14} {np.median(error):6.1%} {np.mean(inside[name]):5.0%}")
    print(f"  a lag was fitted in {len(errors['lag'])} trials")
    print(f"  no tail found in {errors['storage_ratio'].count(1.0)} trials")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with sewer-tracer")
    parser.add_argument("--trials", type=int, default=100)
    options = parser.parse_args(arguments)
    if options.data:
        sewer_residuals(options.data)
    else:
        print("The real tracer tests are left out: give their folder with --data.")
    if options.trials:
        recovery(options.trials)


if __name__ == "__main__":
    main()
