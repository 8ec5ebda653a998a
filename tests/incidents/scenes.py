"""Sightings and watches as a detector would give them, measured on the benchmarks' true towns."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.towns import TrueTown, with_sensors
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.sighting import Fit, Hump, Sighting, Watch

START = 1_780_000_200.0
WIDTHS = (2.0, 20.0, 200.0, 2000.0)
SEEN, SURE = 8.0, 14.0  # z


def pipe(start, end, flow, length=100.0, **more):
    sizes = {"length": length, "radius": 0.15, "flow": flow, "velocity": 0.4, "dispersion": 0.1}
    return {"id": f"{start}-{end}", "from": start, "to": end} | sizes | more


def street(name, count, end, flow, **more):
    """Manholes `name1`, the lowest, to `name{count}`."""
    nodes = [end] + [f"{name}{number}" for number in range(1, count + 1)]
    return [pipe(nodes[n + 1], nodes[n], flow, **more) for n in range(count)]


def file_of(pipes, sensors, **keys):
    sources = [{"id": node, "node": node} for node in dict.fromkeys(p["from"] for p in pipes)]
    file = NetworkFile.model_validate({"pipes": pipes, "sources": sources, "model": "exact"} | keys)
    return with_sensors(file, sensors)


def fork(**keys):
    """Streets a and b join the main m. Sensors stand at a1, b1, m6 and the outlet."""
    pipes = street("m", 10, "out", 0.01)
    pipes += street("a", 12, "m10", 0.002) + street("b", 12, "m10", 0.002)
    return file_of(pipes, ["out", "m6", "a1", "b1"], **keys)


def area_for(z, width, noise=1.0):
    return z * noise * math.sqrt(2 * math.sqrt(math.pi) * width / 0.2)


def _width(times, values):
    return np.ptp(times[values > values.max() / 2]) / 2.355 + (times[1] - times[0]) / 2.355


class Scene:
    def __init__(self, file, seed=0, errors=1.0, network=None):
        self.network = network or build_network(file)
        self.town = TrueTown(file, seed, errors)
        self.sensors = [sensor.id for sensor in self.network.sensors]
        self.random = np.random.default_rng(seed)

    def sighting(self, releases, sensor, gain=1.0, clock=0.0):
        """Several releases are taken as one hump. None if it is too faint."""
        pulses = [pulse for r in releases if (pulse := self.town.pulse(r, sensor))]
        if not pulses:
            return None
        times = np.arange(min(p.span[0] for p in pulses), max(p.span[1] for p in pulses), 0.5)
        values = sum(pulse.at(times) for pulse in pulses)
        z = math.sqrt(0.2 * np.trapezoid(values**2, times))
        if z < SEEN:
            return None
        release, width = releases[0], _width(times, values)
        instant = self.town.pulse(replace(release, duration=0.0), sensor)
        journey = _width(instant.times, instant.values) if len(releases) == 1 else width
        peak = float(times[values.argmax()]) + clock
        arrival = instant.peak_time + clock if len(releases) == 1 else peak
        error = math.hypot(2 / z, 0.1 if release.duration else 0.03)
        measured = journey * self.random.lognormal(0, error)
        hump = Hump(
            peak_time=peak,
            centre=float(np.average(times, weights=values.clip(0))) + clock,
            width=float(width),
            area=gain * float(np.trapezoid(values, times)),
            area_error=2 / z,
            strength=z,
            fits=(Fit(release.profile, release.duration, float(measured), error, arrival, 1.0),),
        )
        return Sighting(event=f"{sensor}@{peak:.0f}", sensor=sensor, kind="release", humps=(hump,))

    def sightings(self, *releases):
        found = (self.sighting([r], sensor) for r in releases for sensor in self.sensors)
        return [sighting for sighting in found if sighting]

    def watches(self, sensors=None, start=START - 7200, end=START + 14_400, noise=1.0):
        areas = tuple(area_for(SURE, width, noise) for width in WIDTHS)
        return [
            Watch(sensor=sensor, start=time, end=time + 600, widths=WIDTHS, least_areas=areas)
            for sensor in (self.sensors if sensors is None else sensors)
            for time in np.arange(start, end, 600.0).tolist()
        ]
