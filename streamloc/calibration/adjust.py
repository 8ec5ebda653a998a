"""A network with other velocities, dispersions and storage: as a file, and as a quick trial."""

import copy
import dataclasses
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamloc.channel.routes import Routes, Transit
from streamloc.channel.shapes import Shapes
from streamloc.channel.tabulate import tabulate
from streamloc.channel.transforms import Exact, Might, Observed
from streamloc.channel.ways import Ways
from streamloc.network.file import rounded
from streamloc.network.model import Network, build_network
from streamloc.network.parts import Pipe, solved_pipe
from streamloc.network.places import default_sensor
from streamloc.network.schema import NetworkFile, PipeEntry


class Adjustment(NamedTuple):
    """Factors on every pipe's velocity and dispersion, and the network's storage zone."""

    velocity: float
    dispersion: float
    storage_ratio: float
    storage_time: float
    lag: float = 0.0  # of the tested probes; 0 leaves each its own

    @classmethod
    def none(cls, file: NetworkFile) -> "Adjustment":
        return cls(1.0, 1.0, file.storage_ratio, file.storage_time)


def adjusted(network: Network, change: Adjustment, tested: Collection[str] = ()) -> Network:
    """Flows stay. Every wet pipe gets a stated dispersion, and `tested` sensors the lag."""
    file = network.file
    pairs = zip(file.pipes, network.pipes, strict=True)
    keys: dict[str, object] = {"pipes": tuple(_entry(*pair, change, file) for pair in pairs)}
    if change[2:4] != (file.storage_ratio, file.storage_time):
        keys["storage_ratio"], keys["storage_time"] = map(rounded, change[2:4])
    if change.lag:
        keys["sensors"] = tuple(
            entry.model_copy(update={"lag": rounded(change.lag)}) if entry.id in tested else entry
            for entry in file.sensors or [default_sensor(network.graph)]
        )
    return build_network(file.model_copy(update=keys), network.origin)


def _entry(entry: PipeEntry, pipe: Pipe, change: Adjustment, file: NetworkFile) -> PipeEntry:
    if not pipe.flow:
        return entry
    keys = {"dispersion": rounded(pipe.dispersion * change.dispersion)}
    if change.velocity != 1:
        keys["velocity"] = rounded(pipe.velocity * change.velocity)
        # A faster pipe would otherwise pass for a part-full one, and answer flow differently.
        changed = solved_pipe(entry.model_copy(update=keys), pipe.flow, file)
        if changed.velocity_exponent != pipe.velocity_exponent:
            keys["velocity_exponent"] = pipe.velocity_exponent
    return entry.model_copy(update=keys)


def with_one_source(network: Network, source: str) -> Network:
    return dataclasses.replace(network, sources=tuple(s for s in network.sources if s.id == source))


class Trial(Routes):
    """The pulse that `adjusted` would give for one source, without solving a network for it."""

    def __init__(self, network: Network, source: str, sensor: str | None, flow: float) -> None:
        self._file, self._flow = network.file, flow
        super().__init__(with_one_source(network, source), network.sensor(sensor))
        self.ways = Ways(self, network.file.decay)
        entries = {entry.id: entry for entry in network.file.pipes}
        own = [entries[leg.pipe.id] for leg in self.legs]
        self._own_ratio = np.array([entry.storage_ratio is not None for entry in own])
        self._own_time = np.array([entry.storage_time is not None for entry in own])
        self._change = Adjustment.none(network.file)
        self.shapes = lru_cache(16)(self._tabulate)

    def transit(self, flow: float) -> Transit:
        stated, (velocity, dispersion, ratio, stay, _) = super().transit(flow), self._change
        return Transit(
            stated.mean / velocity,
            stated.variance * dispersion / velocity**3,
            np.where(self._own_ratio, stated.storage_ratio, ratio),
            np.where(self._own_time, stated.storage_time, stay),
        )

    def typical(self) -> tuple[float, float]:
        """Velocity and dispersion of the even pipe that would delay and spread as this way does."""
        stated, lengths = super().transit(1.0), np.array([leg.length for leg in self.legs])
        ones, zeros = np.ones_like(lengths), np.zeros_like(lengths)
        length, mean, variance = (
            float(list(self.moments(ones, along, zeros))[1][0])
            for along in (lengths, stated.mean, stated.variance)
        )
        return length / mean, variance * length**2 / (2 * mean**3)

    def fullest_hump(self, change: Adjustment) -> Shapes:
        """What an instant release would show of its fullest way."""
        alone, taken = copy.copy(self), self.ways.path(0)
        alone.legs = [leg._replace(share=float(leg in taken)) for leg in self.legs]
        return alone._tabulate(change, duration=0.0)

    def _tabulate(self, change: Adjustment, duration: float | None = None) -> Shapes:
        self._change = change
        kind = Might if self._file.model == "might" else Exact
        durations = np.array([self.sources[0].duration if duration is None else duration])
        model = kind(self, self._flow, self._file.decay)
        observed = Observed(model, durations, change.lag or self.sensor.lag)
        return Shapes(observed.arrivals, tabulate(observed))
