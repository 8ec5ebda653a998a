"""Journeys under a flow that changes.

Dispersion spreads a cloud in space all along its journey, and the velocity on arrival turns that
into a width in time. So each way is traced back from the moment of the peak.

Upstream flows need not keep step with the sensor's. At one extreme they do; at the other the
inflows change together and the change runs down the pipes as a kinematic wave. Both are traced:
their mean is expected, and half their difference is added to the flow's uncertainty.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from streamloc.channel.family import FLOW_LIMIT
from streamloc.channel.flow_history import SensorFlow, wave_delays, wave_slowness
from streamloc.channel.model import Channel
from streamloc.channel.routes import Leg
from streamloc.channel.ways import Ways
from streamloc.network.model import Network
from streamloc.network.parts import Pipe, aris_taylor
from streamloc.samples import Floats
from streamloc.sighting import FlowRecord

_PIECE = 240.0  # s over which the flow is taken as changing evenly
_MOST_PIECES = 64  # of one leg
# Of the range of ln(flow) on a journey. A real rise steepens into a front, which neither extreme
# has: this is what they left of the widths under a dynamic-wave solver's morning flows.
_SWING_DOUBT = 0.7
_KEPT_TRACES = 32
_LOG_FLOWS = np.linspace(-FLOW_LIMIT, FLOW_LIMIT, 19)


class Trace(NamedTuple):
    """For each way. Ratios are to the steady journey at the stated flows."""

    time_ratio: Floats
    variance_ratio: Floats
    log_flow: Floats  # the steady flow that gives this variance
    flow_sd: Floats
    journey_flow: Floats
    arrival_flow: float


class SteadyEquivalent(NamedTuple):
    """For each source: the steady pulse that stands for the real one."""

    log_flow: Floats  # ln(flow factor) at which the tabled pulse has the right width
    flow_sd: Floats  # how far that may be off
    travel_time: Floats  # the true mean time spent flowing
    delay: Floats  # by which the true journey is longer than the tabled one at `log_flow`
    arrival_flow: float  # the factor at the sensor as the hump peaked, for the channel's `gain`


class Transport:
    def __init__(self, network: Network, ways: Ways) -> None:
        self._network, self._ways = network, ways
        self._time, self._variance = self._steady_sums(np.zeros(1))[:, :, 0]
        self.trace = lru_cache(_KEPT_TRACES)(self._trace)  # each sighting is asked about often

    @property
    def stated_time(self) -> Floats:
        return np.asarray(self._time)

    def steady(self, log_flow: float) -> tuple[Floats, Floats]:
        """The time's ratio and the variance's, under a constant flow."""
        time, variance = self._steady_sums(np.array([log_flow]))[:, :, 0]
        return time / self._time, variance / self._variance

    def steady_time_ratio(self, log_flow: Floats) -> Floats:
        """At a flow of each way's own."""
        table = self._log_ratios[0]
        flows = np.broadcast_to(_LOG_FLOWS, table.shape)
        return np.asarray(np.exp(_interpolate(log_flow, flows, table)))

    def _trace(self, record: FlowRecord | None, peak_time: float) -> Trace:
        file, ones = self._network.file, np.ones(len(self._time))
        if record is not None and not np.isfinite(record.factors).any():
            record = None
        sd = file.flow_uncertainty if record is None else record.uncertainty
        if not self._network.ideal:  # a meter says little of the flow in any one branch
            sd = max(sd, file.flow_uncertainty)
        if record is None and not file.daily_pattern:
            return Trace(ones, ones, 0 * ones, sd * ones, ones, 1.0)
        has_wave = any(leg.pipe.velocity_exponent < 1 for leg in self._ways.legs)
        cases = [self._traced(record, peak_time, wave) for wave in {False, has_wave}]
        time, variance, log_flow, journey, arrival, swing = np.mean(cases, axis=0)
        doubt = (cases[0][2] - cases[-1][2]) / 2
        if has_wave and not self._network.ideal:
            doubt = np.hypot(doubt, _SWING_DOUBT * swing)
        return Trace(
            np.exp(time),
            np.exp(variance),
            log_flow,
            np.hypot(sd, doubt),
            np.exp(journey),
            float(np.exp(arrival.mean())),
        )

    def in_step(self, record: FlowRecord, peak_time: float) -> tuple[Floats, Floats, Floats]:
        """Each way's time ratio, variance ratio and mean flow, where all flows keep step."""
        time, variance, _, journey, *_ = np.exp(self._traced(record, peak_time, wave=False))
        return time, variance, journey

    def _steady_sums(self, log_flows: Floats) -> Floats:
        """([time, variance], way, flow). Below a pump the variance starts anew."""
        ways, diffusion = self._ways, self._network.file.diffusion
        columns = [
            (
                leg.length,
                p.radius,
                p.velocity,
                p.velocity_exponent,
                p.dispersion_stated,
                p.dispersion,
            )
            for leg in ways.legs
            for p in [leg.pipe]
        ]
        length, radius, velocity, exponent, stated, dispersion = np.array(columns).T[:, :, None]
        velocity = velocity * np.exp(exponent * log_flows)
        dispersion = np.where(stated, dispersion, aris_taylor(radius, velocity, diffusion))
        time = length / velocity
        sums = ways.summed(np.stack([time, 2 * dispersion * time / velocity**2], axis=1))
        return np.asarray(np.stack([sums[ways.step, 0], sums[ways.spreading, 1]]) + 1e-12)

    @cached_property
    def _log_ratios(self) -> Floats:
        stated = np.stack([self._time, self._variance])[:, :, None]
        return np.asarray(np.log(self._steady_sums(_LOG_FLOWS) / stated))

    @cached_property
    def _delays(self) -> dict[str, float]:
        return wave_delays(self._network)

    def _delay(self, pipe: Pipe, before_end: float) -> float:
        """By which the flow lags the inflows, that far above the sensor or the pipe's end."""
        at = self._ways.routes.sensor.place
        position = (at.position if pipe is at.pipe else pipe.length) - before_end
        return self._delays[pipe.upstream] + position * wave_slowness(pipe)

    def _traced(self, record: FlowRecord | None, peak_time: float, wave: bool) -> Floats:
        """Logarithms, in the order of `Trace`'s fields without the sd; then the flow's swing."""
        ways, at = self._ways, self._ways.routes.sensor.place
        sensor_delay = wave * (self._delay(at.pipe, 0.0) if at.pipe else self._delays[at.node])
        span = math.exp(FLOW_LIMIT) * self._time.max()
        flow = SensorFlow(self._network.file, record, peak_time, span, sensor_delay)
        # For each step: its time, the stretch of a time span from there on, variance, ∫flow dt.
        states = [(0.0, 1.0, 1e-12, 0.0)]
        for leg, below in zip(ways.legs, ways.below[1:], strict=True):
            lead = wave * (sensor_delay - self._delay(leg.pipe, 0.0))
            states.append(self._up(leg, states[below], flow, lead, wave))
        time, _, variance, volume = np.array(states).T
        time = 1e-12 - time[ways.step]
        log_variance = np.log(variance[ways.spreading] / self._variance)
        journey = np.log((volume[ways.step] + 1e-12 * flow(0.0)) / time)
        falling = self._log_ratios[1]
        equivalent = _interpolate(
            -log_variance, -falling, np.broadcast_to(_LOG_FLOWS, falling.shape)
        )
        # Where no width depends on the flow, any flow gives the right one.
        equivalent = np.where(falling[:, 0] - falling[:, -1] > 1e-3, equivalent, journey)
        arrival = np.full(len(time), math.log(flow(0.0)))
        log_time = np.log(time / self._time)
        return np.stack([log_time, log_variance, equivalent, journey, arrival, flow.swing(time)])

    def _up(
        self, leg: Leg, state: tuple[float, ...], flow: SensorFlow, lead: float, wave: bool
    ) -> tuple[float, float, float, float]:
        """The state at a leg's start, from that at its end."""
        time, stretch, variance, volume = state
        pipe, power = leg.pipe, leg.pipe.velocity_exponent
        pieces = min(math.ceil(leg.length / pipe.velocity / _PIECE), _MOST_PIECES)
        for piece in range(pieces):
            length = leg.length / pieces
            ahead = lead + wave * (piece + 0.5) * length * wave_slowness(pipe)
            leaving = pipe.velocity * flow(time + ahead) ** power
            factor = flow(time + ahead - length / leaving / 2)
            velocity = pipe.velocity * factor**power
            dispersion = pipe.dispersion
            if not pipe.dispersion_stated:
                dispersion = aris_taylor(pipe.radius, velocity, self._network.file.diffusion)
            spent = length / velocity
            time -= spent
            volume += factor * spent
            variance += 2 * dispersion * spent * (stretch / leaving) ** 2
            stretch *= pipe.velocity * flow(time + ahead) ** power / leaving
        return time, stretch, variance, volume


_transports: WeakKeyDictionary[Channel, Transport] = WeakKeyDictionary()


def steady_equivalent(
    channel: Channel, record: FlowRecord | None, peak_time: float
) -> SteadyEquivalent:
    """For the whole-shape fit: from the meter's readings, or else the daily pattern, or neither."""
    if channel not in _transports:
        ways = Ways(channel.routes, channel.network.file.decay)
        _transports[channel] = Transport(channel.network, ways)
    transport, main = _transports[channel], slice(len(channel.sources))
    trace = transport.trace(record, peak_time)
    time = transport.stated_time * trace.time_ratio
    delay = time - transport.stated_time * transport.steady_time_ratio(trace.log_flow)
    return SteadyEquivalent(
        trace.log_flow[main], trace.flow_sd[main], time[main], delay[main], trace.arrival_flow
    )


def _interpolate(at: Floats, rising: Floats, values: Floats) -> Floats:
    """`np.interp` with a table for each row."""
    rows = np.arange(len(at))
    cell = ((rising < at[:, None]).sum(axis=1) - 1).clip(0, rising.shape[1] - 2)
    low, high = rising[rows, cell], rising[rows, cell + 1]
    beyond = ((at - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
    return np.asarray(values[rows, cell] * (1 - beyond) + values[rows, cell + 1] * beyond)
