"""The study's signal: well-spaced releases on a zero baseline, in white noise."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamloc.channel.model import Channel
from streamloc.samples import Floats, Ints
from streamloc.simulation.chance import stream

_HELD_ENERGY = 0.99  # the paper's "most of its energy"
_SLOT_WIDTHS, _SLOT_LENGTHS, _SLOT_SAMPLES = 30, 3, 100  # the least of each in a release's slot
_LEAD_IN_SLOTS = 3  # for the detector to learn the noise
_PEAK_PLACES = 0.4, 0.6  # of the slot
# Each flow costs a table of pulses, so true flows are drawn from these normal quantiles.
_FLOW_SCORES = np.array([NormalDist().inv_cdf((step + 0.5) / 15) for step in range(15)])
_FLOW_SCORES /= _FLOW_SCORES.std()


@dataclass(frozen=True)
class Amounts:
    """Log-normal amounts (M): `spread` is the sd of their logarithm."""

    median: float
    spread: float

    @property
    def mean(self) -> float:
        return self.median * math.exp(self.spread**2 / 2)


class Stream(NamedTuple):
    """Release i tops at `peaks[i]`, and an event within `reaches[i]` of that is its event."""

    times: Floats
    values: Floats
    peaks: Floats
    reaches: Floats
    clear: float  # seconds on either side of a peak that hold no other release


def signal_power(channel: Channel, amounts: Amounts) -> float:
    """The numerator of the paper's mean SNR: the power of a mean release, over the sources.

    In a real town it is the median source's, since the few beside the sensor would outweigh all.
    """
    shapes, sources = channel.shapes(1.0), np.arange(len(channel.ids))
    times = np.linspace(shapes.begin, shapes.end, 2048, axis=1)
    power = shapes.at(sources, times) ** 2
    passed = power.cumsum(axis=1) / power.sum(axis=1, keepdims=True)
    held = np.abs(passed - 0.5) <= _HELD_ENERGY / 2
    scale = amounts.mean * shapes.arrivals.fraction * channel.gain()
    powers = scale**2 * np.average(power, weights=held, axis=1)
    return float(powers.mean() if channel.network.ideal else np.median(powers))


def slot_seconds(channel: Channel, rate: float) -> float:
    """The time given to each release, a whole number of samples."""
    shapes = channel.shapes(1.0)
    wide, longest = np.quantile(shapes.width, 0.9), (shapes.end - shapes.begin).max()
    seconds = max(_SLOT_WIDTHS * wide, _SLOT_LENGTHS * longest)
    return max(math.ceil(seconds * rate), _SLOT_SAMPLES) / rate


def make_stream(
    channel: Channel, rate: float, sources: Ints, amounts: Amounts, noise: float, key: str
) -> Stream:
    """One `key` gives the same releases at any noise and rate, so that curves compare closely."""
    random, count, slot = stream(0, key), len(sources), slot_seconds(channel, rate)
    slots = _LEAD_IN_SLOTS + np.arange(count)
    peaks = (slots + random.uniform(*_PEAK_PLACES, count)) * slot
    sizes = amounts.median * np.exp(amounts.spread * random.standard_normal(count))
    flows = np.exp(channel.network.file.flow_uncertainty * random.choice(_FLOW_SCORES, count))

    times = np.arange(round((slots[-1] + 2) * slot * rate), dtype=float) / rate
    values, reaches = noise * random.standard_normal(len(times)), np.zeros(count)
    for number, source in enumerate(sources.tolist()):
        peak, flow = peaks[number], float(flows[number])
        shapes = channel.shapes(flow)
        near = slice(*np.searchsorted(times, [peak - slot, peak + slot]))
        since_release = times[near] - peak + shapes.peak[source]
        values[near] += sizes[number] * channel.reading(source, since_release, flow)
        reaches[number] = 3 * shapes.arrivals.sd[source] + 1 / rate
    return Stream(times, values, peaks, reaches, _PEAK_PLACES[0] * slot)
