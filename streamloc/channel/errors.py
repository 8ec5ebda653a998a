"""One model of what a network file does not know, and the journeys that follow from it.

Arrays have a row for each way and a column for each of `DRAWS` draws. Column k is the same sewer
for every sensor and every release, so evidence is combined within a column, never across them.
On an ideal network all columns are equal.
"""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np
from scipy.special import ndtr

from streamloc.channel.draws import DRAWS, Draws, Passage, leg_terms, scores
from streamloc.channel.pumps import cycle
from streamloc.channel.routes import Routes
from streamloc.channel.tested import conditioned
from streamloc.channel.unsteady import Transport
from streamloc.channel.ways import Ways
from streamloc.channel.widths import Outline
from streamloc.network.model import Network
from streamloc.network.parts import Place, Sensor
from streamloc.samples import Floats, Ints
from streamloc.sighting import FlowRecord

__all__ = ["DRAWS", "Errors", "Expected", "Journeys", "shared_errors"]

RESOLVED = 2.5  # widths by which two humps must lie apart to show as two
_SURGE_SD = 0.3  # of ln(width): below a pump, a slug rides the surge of its own run
_BLOCK = 512  # ways worked on at once, to bound the memory
_SMALL_CHANGE = 0.2  # in ln(flow), for slopes


@dataclass(frozen=True)
class Expected:
    """The journeys of one release, at the flow to be expected then."""

    time: Floats  # (way, draw): from an instant release to its hump's peak
    log_width: Floats  # (way, draw)
    flow_sd: Floats  # (way): how far ln(flow) may be off. It is this release's own error.
    journey_flow: Floats  # (way): the mean flow factor while under way
    arrival_flow: float  # the factor at the sensor, as the hump peaked

    @cached_property
    def width_moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of `log_width` over the draws."""
        return self.log_width.mean(axis=1, dtype=float), self.log_width.var(axis=1, dtype=float)


class Journeys:
    """From every source above one sensor to it, at the stated flows.

    Row i is the fullest way of `sources[i]`, so `[journeys.main]` gives a row for each source.
    Above a pump they describe the first slug, whose width tells the distance from the pump.
    """

    def __init__(self, draws: Draws, sensor: Sensor) -> None:
        self._draws, self.sensor = draws, sensor
        self.ways = ways = Ways(Routes(draws.network, sensor), draws.network.file.decay)
        self.sources = ways.routes.sources
        self.sensor_flow = ways.routes.sensor_flow
        self.main = slice(len(self.sources))
        self.source, self.way_share, self.pumped = ways.source, ways.share, ways.pumped
        self.share: Floats = np.bincount(ways.source, ways.share, len(self.sources)).astype(float)

        self._terms = ways.summed(leg_terms(ways.legs))
        self.distance: Floats = self._terms[ways.step, 0]
        lengths = np.array([leg.length for leg in ways.legs])
        cumulants = ways.summed(draws.cumulants([leg.pipe for leg in ways.legs], lengths))
        self._typical = np.median(cumulants[ways.spreading], axis=2, keepdims=True)
        hump = self._humps(cumulants, ways.step)
        self._through_pumps(hump, cumulants)
        self._blend_ways(hump)
        self.time: Floats = hump.peak.astype(np.float32)
        self.log_width: Floats = np.log(hump.width, dtype=np.float32)

    def at(self, peak_time: float, record: FlowRecord | None = None) -> Expected:
        """For a hump that peaked then, under the meter's readings or else the daily pattern."""
        if record is None and not self._draws.network.file.daily_pattern:
            return self.stated
        trace = self._transport.trace(record, peak_time)
        slower, wider = self._draws.flow_response(np.log(trace.journey_flow)[:, None])
        widening = self._widening(trace.time_ratio, trace.variance_ratio)
        return Expected(
            time=self.time * trace.time_ratio[:, None] * np.exp(slower),
            log_width=self.log_width + widening[:, None] + wider,
            flow_sd=trace.flow_sd,
            journey_flow=trace.journey_flow,
            arrival_flow=trace.arrival_flow,
        )

    def skews(self, ways: Ints) -> Floats:
        """(way, draw): by how many widths the hump peaks before its mean, at the stated flows."""
        passage = Passage.from_sums(self._terms[self.ways.spreading[ways]])
        return self._draws.skew(self._typical[ways], passage, self._draws.lag(self.sensor))

    @cached_property
    def stated(self) -> Expected:
        ones = np.ones(len(self.source))
        flow_sd = self._draws.network.file.flow_uncertainty * ones
        return Expected(self.time, self.log_width, flow_sd, ones, 1.0)

    @cached_property
    def time_slope(self) -> Floats:
        """For each way, d ln(time) / d ln(flow)."""
        return np.log(self._transport.steady(_SMALL_CHANGE)[0]) / _SMALL_CHANGE

    @cached_property
    def width_slope(self) -> Floats:
        """For each way, d ln(width) / d ln(flow)."""
        return self._widening(*self._transport.steady(_SMALL_CHANGE)) / _SMALL_CHANGE

    @cached_property
    def _transport(self) -> Transport:
        return Transport(self._draws.network, self.ways)

    def _widening(self, time_ratio: Floats, variance_ratio: Floats) -> Floats:
        """The change in ln(width), of which the tail and the lag take their part."""
        ratios = np.column_stack([time_ratio, variance_ratio, variance_ratio**2 / time_ratio])
        passage = Passage.from_sums(self._terms[self.ways.spreading])
        middle = self._draws.middle()
        before, after = (
            middle.hump(cumulants, passage, middle.lag(self.sensor)).width[:, 0]
            for cumulants in (self._typical, self._typical * ratios[:, :, None])
        )
        return np.asarray(np.log(after / before))

    def _humps(self, cumulants: Floats, steps: Ints) -> Outline:
        peak, width = np.empty((2, len(steps), DRAWS))
        lag = self._draws.lag(self.sensor)
        for first in range(0, len(steps), _BLOCK):
            rows = slice(first, first + _BLOCK)
            passage = Passage.from_sums(self._terms[steps[rows]])
            peak[rows], width[rows] = self._draws.hump(cumulants[steps[rows]], passage, lag)
        return Outline(peak, width)

    def _through_pumps(self, hump: Outline, cumulants: Floats) -> None:
        """A release waits for the next run. Its slugs spread anew, unless they blur into one."""
        if self._draws.network.ideal:
            return
        for pipe in {pipe.id: pipe for pipe in self.ways.pumps if pipe}.values():
            assert pipe.pump is not None
            rows = np.flatnonzero([pump is pipe for pump in self.ways.pumps])
            period_score, phase_score, surge_score = scores(f"pump {pipe.id}", 3)
            known = cycle(pipe.pump)
            period = known.period * np.exp(known.period_sd * period_score)
            slug = self._humps(cumulants, self.ways.spreading[rows]).width
            slug *= np.exp(_SURGE_SD * surge_score)
            hump.peak[rows] += period * ndtr(phase_score)
            hump.width[rows] = np.where(period > RESOLVED * slug, slug, hump.width[rows])

    def _blend_ways(self, hump: Outline) -> None:
        """Ways that arrive too close together make one wider hump."""
        way, other = self.ways.pairs
        if not len(way):
            return
        apart = hump.peak[other] - hump.peak[way]
        overlaps = np.abs(apart) < RESOLVED * (hump.width[way] + hump.width[other]) / 2
        weight = overlaps * (self.way_share[other] / self.way_share[way])[:, None]
        total, offset, square = np.ones_like(hump.peak), np.zeros_like(hump.peak), hump.width**2
        np.add.at(total, way, weight)
        np.add.at(offset, way, weight * apart)
        np.add.at(square, way, weight * (hump.width[other] ** 2 + apart**2))
        hump.peak[:] += offset / total
        hump.width[:] = np.sqrt(square / total - (offset / total) ** 2)


class Errors:
    """The draws for one network, narrowed by the tracer tests in its file."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.draws = conditioned(Draws.untested(network))
        self._journeys: dict[str, Journeys] = {}

    def journeys(self, sensor: str | None = None) -> Journeys:
        """To one of the network's sensors. They are kept."""
        own = self.network.sensor(sensor)
        if own.id not in self._journeys:
            self._journeys[own.id] = Journeys(self.draws, own)
        return self._journeys[own.id]

    def journeys_to(self, node: str) -> Journeys:
        """To a probe in any manhole on a wet pipe. They are not kept."""
        return Journeys(self.draws, Sensor(node, Place(None, 0.0, node), None, 0.0))


_in_use: WeakValueDictionary[str, Errors] = WeakValueDictionary()


def shared_errors(network: Network) -> Errors:
    """One set of draws for all equal networks, for as long as somebody holds it."""
    errors = _in_use.get(network.fingerprint)
    if errors is None:
        errors = _in_use[network.fingerprint] = Errors(network)
    return errors
