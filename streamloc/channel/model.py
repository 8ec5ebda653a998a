"""What one sensor sees of a release at each source."""

from functools import lru_cache
from weakref import WeakValueDictionary

import numpy as np

from streamloc.channel.routes import Routes
from streamloc.channel.shapes import Shapes
from streamloc.channel.tabulate import tabulate
from streamloc.channel.transforms import Arrivals, Exact, Might, Observed
from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.samples import Floats

_MOST_PATHS = 20_000  # beyond one a source, under MIGHT
_KEPT_FLOWS = 32


class Channel:
    """Sources are numbered as in `sources`. `flow` is always a factor on the stated flows."""

    def __init__(self, network: Network, sensor: str | None = None) -> None:
        self.network, self.sensor = network, network.sensor(sensor)
        self.routes = Routes(network, self.sensor)
        self.sources = self.routes.sources
        self.ids = tuple(source.id for source in self.sources)
        self.sensor_flow = self.routes.sensor_flow
        if network.file.model == "might":
            self._check_might()
        self.shapes = lru_cache(_KEPT_FLOWS)(self._tabulate)

    def arrivals(self, flow: float = 1.0) -> Arrivals:
        return self._observed(flow).arrivals

    def gain(self, flow: float = 1.0) -> float:
        """Reading per unit of flux: l/ū for a counting receiver, 1/Q for concentration."""
        return self.routes.gain(flow)

    def reading(self, source: int, since_release: Floats, flow: float = 1.0) -> Floats:
        """The sensor's reading for a release of amount 1."""
        shapes = self.shapes(flow)
        flux = shapes.at(np.array([source]), np.asarray(since_release, dtype=float))[0]
        return np.asarray(flux * shapes.arrivals.fraction[source] * self.gain(flow))

    def _observed(self, flow: float) -> Observed:
        file = self.network.file
        model = (Might if file.model == "might" else Exact)(self.routes, flow, file.decay)
        return Observed(model, np.array([s.duration for s in self.sources]), self.sensor.lag)

    def _tabulate(self, flow: float) -> Shapes:
        observed = self._observed(flow)
        lost = np.flatnonzero(observed.arrivals.fraction < 1e-200)
        if lost.size:
            raise InputError(
                f"{self.network.origin}: decay: nothing of a release at '{self.ids[lost[0]]}' "
                "reaches the sensor. Give decay in 1/s, or remove that source."
            )
        return Shapes(observed.arrivals, tabulate(observed))

    def _check_might(self) -> None:
        origin, counts = self.network.origin, self.routes.path_counts()
        if sum(counts) - len(counts) > _MOST_PATHS:
            raise InputError(
                f"{origin}: model: 'might' needs a term for each path, and this network has over "
                f'{_MOST_PATHS:,} paths. Set model = "exact", which does not list them.'
            )
        zones = {(leg.pipe.storage_ratio, leg.pipe.storage_time) for leg in self.routes.legs}
        if len(zones) > 1 and any(ratio for ratio, _ in zones):
            raise InputError(
                f"{origin}: model: 'might' takes one storage zone for the whole network. "
                'Set model = "exact" to give pipes their own.'
            )


_in_use: WeakValueDictionary[tuple[str, str], Channel] = WeakValueDictionary()


def shared_channel(network: Network, sensor: str | None = None) -> Channel:
    """One channel, and so one set of tables, for all equal networks."""
    key = network.fingerprint, network.sensor(sensor).id
    channel = _in_use.get(key)
    if channel is None:
        channel = _in_use[key] = Channel(network, sensor)
    return channel
