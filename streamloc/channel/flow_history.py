"""The flow before a peak: at the sensor, and how much earlier it changed upstream."""

import math

import networkx as nx
import numpy as np

from streamloc.channel.family import FLOW_LIMIT
from streamloc.network.daily import daily_factor
from streamloc.network.model import Network
from streamloc.network.parts import Pipe
from streamloc.network.schema import NetworkFile
from streamloc.samples import Floats
from streamloc.sighting import FlowRecord

_TICK = 60.0  # s between the tabled flows
_PIECE = 240.0  # s over which readings are averaged
_LONGEST = 3 * 86_400.0  # s; before that, the flow is taken as constant


class SensorFlow:
    """The factor on the stated flow, against seconds after the peak, for `span` before it.

    It is the daily pattern, `delay` late and scaled to the readings. Beyond the readings it keeps
    their nearest scale.
    """

    def __init__(
        self, file: NetworkFile, record: FlowRecord | None, peak: float, span: float, delay: float
    ) -> None:
        first, last = -math.ceil(min(span, _LONGEST) / _TICK), min(delay, _LONGEST) / _TICK + 2
        offsets = _TICK * np.arange(first, last)
        factors = daily_factor(file, peak + offsets - delay)
        if record is not None:
            times, readings = _averaged(np.array(record.times) - peak, np.array(record.factors))
            scale = readings / daily_factor(file, peak + times - delay)
            factors = factors * np.interp(offsets, times, scale)
        self._first, self._last = float(offsets[0]), len(offsets) - 2
        limit = math.exp(FLOW_LIMIT)
        self._factors: list[float] = factors.clip(1 / limit, limit).tolist()

    def swing(self, spans: Floats) -> Floats:
        """The range of ln(flow) over each of these spans before the peak."""
        backwards = np.log(self._factors[round(-self._first / _TICK) :: -1])
        ranges = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
        return np.asarray(np.interp(spans, _TICK * np.arange(len(ranges)), ranges))

    def __call__(self, time: float) -> float:
        position = min(max((time - self._first) / _TICK, 0.0), self._last)
        tick = int(position)
        before = self._factors[tick]
        return before + (position - tick) * (self._factors[tick + 1] - before)


def _averaged(times: Floats, readings: Floats) -> tuple[Floats, Floats]:
    """Means over short pieces, and at the last reading the value that its piece's trend gives."""
    read = np.isfinite(readings)
    times, readings = times[read], readings[read]
    _, piece = np.unique(np.ceil((times - times[-1]) / _PIECE), return_inverse=True)
    counts = np.bincount(piece)
    middles, means = np.bincount(piece, times) / counts, np.bincount(piece, readings) / counts
    if len(means) == 1 or middles[-1] >= times[-1]:
        return middles, means
    trend = (means[-1] - means[-2]) / (middles[-1] - middles[-2])
    return np.append(middles, times[-1]), np.append(
        means, means[-1] + trend * (times[-1] - middles[-1])
    )


def wave_slowness(pipe: Pipe) -> float:
    """Seconds a metre: dA/dQ. A full pipe passes a change on at once."""
    return (1 - pipe.velocity_exponent) / pipe.velocity


def wave_delays(network: Network) -> dict[str, float]:
    """The mean time that a change of the inflows takes to reach each node."""
    delays: dict[str, float] = {}
    for node in nx.topological_sort(network.graph):
        arriving = [pipe for *_, pipe in network.graph.in_edges(node, data="pipe")]
        leaving = sum(pipe.flow for *_, pipe in network.graph.out_edges(node, data="pipe"))
        late = sum(p.flow * (delays[p.upstream] + p.length * wave_slowness(p)) for p in arriving)
        delays[node] = late / max(sum(pipe.flow for pipe in arriving), leaving, 1e-300)
    return delays
