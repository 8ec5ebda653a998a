"""Releases, and what probes record of them, in any town that can give a release's pulse."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.interpolate import CubicSpline

RATE = 0.2  # Hz
BASELINE = 800.0  # the noise's sd is 1 unless stated
LASTING = 60.0, 900.0  # s
FLOW_UNCERTAINTY = 0.1


@dataclass(frozen=True)
class Release:
    source: str
    time: float = 0.0  # when it starts to enter
    amount: float = 1.0  # the reading's unit × m³
    profile: Literal["instant", "even", "dying"] = "instant"
    duration: float = 0.0  # of an even release; three time constants of one that dies away
    flow: float = 1.0  # true flows over stated flows, throughout its journey

    def spectrum(self, s: np.ndarray) -> np.ndarray:
        """The Laplace transform of a unit amount's entry. No `s` may be 0."""
        if self.profile == "instant" or not self.duration:
            return np.ones_like(s)
        if self.profile == "even":
            return -np.expm1(-s * self.duration) / (s * self.duration)
        return 1 / (1 + s * self.duration / 3)

    def entered(self, since: np.ndarray, shortest: float = 1e-9) -> np.ndarray:
        """The share that has entered, so long after it starts. None takes under `shortest`."""
        if self.profile == "dying" and self.duration:
            return -np.expm1(-3 * np.maximum(since, 0.0) / self.duration)
        duration = self.duration if self.profile == "even" else 0.0
        return np.clip(since / max(duration, shortest), 0.0, 1.0)

    @property
    def over_after(self) -> float:
        """Seconds until all but a millionth has entered."""
        durations = {"instant": 0.0, "even": 1.0, "dying": math.log(1e6) / 3}
        return durations[self.profile] * self.duration


def draw_release(
    random: np.random.Generator, sources: Sequence[str], time: float = 0.0, lasting: bool = False
) -> Release:
    """From any source, at a new flow. A lasting one is even or dying, for 1 to 15 minutes."""
    source = sources[random.integers(len(sources))]
    release = Release(source, time, flow=random.lognormal(0.0, FLOW_UNCERTAINTY))
    if not lasting:
        return release
    profile = "even" if random.random() < 0.5 else "dying"
    return replace(release, profile=profile, duration=random.uniform(*LASTING))


@dataclass(frozen=True)
class Pulse:
    """A probe's reading of one release, with no noise, on a grid that resolves it."""

    times: np.ndarray
    values: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        values = np.zeros(len(times))
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        values[inside] = CubicSpline(self.times, self.values)(times[inside])
        return values

    @property
    def peak_time(self) -> float:
        return float(self.times[self.values.argmax()])

    @property
    def span(self) -> tuple[float, float]:
        """When it first and last stands above a thousandth of its height."""
        times = self.times[self.values > 1e-3 * self.values.max()]
        return float(times[0]), float(times[-1])

    def z(self, rate: float = RATE, noise: float = 1.0) -> float:
        """Its norm over samples at this rate, in sds of the noise."""
        return math.sqrt(rate * np.trapezoid(self.values**2, self.times)) / noise


class World(ABC):
    sources: list[str]

    @abstractmethod
    def pulse(self, release: Release, node: str) -> Pulse | None:
        """None if the release does not pass that node."""

    def sized(self, release: Release, z: float, node: str, rate: float = RATE) -> Release:
        """The release with the amount that gives this z at the node, in noise of sd 1."""
        pulse = self.pulse(release, node)
        if pulse is None:
            raise ValueError(f"{release.source} does not drain to {node}")
        return replace(release, amount=release.amount * z / pulse.z(rate))

    def times_around(
        self,
        releases: Iterable[Release],
        nodes: Sequence[str],
        before: float = 7200.0,
        after: float = 3600.0,
        rate: float = RATE,
    ) -> np.ndarray:
        """Sample times from `before` the first pulse at these nodes until `after` the last."""
        pulses = (self.pulse(release, node) for release in releases for node in nodes)
        spans = np.array([pulse.span for pulse in pulses if pulse is not None])
        first, last = (spans.min() - before) * rate, (spans.max() + after) * rate
        return np.arange(math.floor(first), math.ceil(last)) / rate

    def reading(
        self,
        releases: Iterable[Release],
        node: str,
        times: np.ndarray,
        random: np.random.Generator,
        noise: float = 1.0,
    ) -> np.ndarray:
        """What a probe at the node records: a baseline, the pulses and white noise."""
        values = random.normal(BASELINE, noise, len(times))
        for release in releases:
            if (pulse := self.pulse(release, node)) is not None:
                values += pulse.at(times)
        return values
