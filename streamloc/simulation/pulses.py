"""One release's pulse at one sensor, and how it stands against the noise."""

import math
from abc import ABC, abstractmethod

import numpy as np

from streamloc.channel.model import Channel
from streamloc.samples import Floats
from streamloc.simulation.scenario import Faults

_VISIBLE = 1e-3  # of the peak: where a pulse is said to begin and end


class Pulse(ABC):
    """The reading for a release of amount 1. Times are seconds since the release."""

    flow: float  # the mean factor of its journey
    begin: float
    peak: float
    end: float
    sd: float
    norm: float
    support: tuple[float, float]  # outside it the reading is 0

    @abstractmethod
    def at(self, since_release: Floats) -> Floats: ...

    def z(self, rate: float, white_sd: float, faults: Faults) -> float:
        """What an ideal matched filter gets against white noise, red noise and rounding."""
        white = white_sd**2 + faults.rounding**2 / 12
        if not faults.red_noise:
            return self.norm * math.sqrt(rate / white) if white else math.inf
        times, step = np.linspace(*self.support, 2048, retstep=True)
        power = np.abs(np.fft.rfft(self.at(times), 8192)) ** 2
        power[0] /= 2
        angle = np.minimum(2 * np.pi * np.fft.rfftfreq(8192, float(step)) / rate, np.pi)
        kept = math.exp(-1 / (faults.red_noise_time * rate))
        lost = -math.expm1(-1 / (faults.red_noise_time * rate))
        red = lost * (1 + kept) / (lost**2 + 4 * kept * np.sin(angle / 2) ** 2)
        weight = np.average(1 / (white + faults.red_noise**2 * red), weights=power)
        return self.norm * math.sqrt(rate * weight)


class SteadyPulse(Pulse):
    """Of a channel's only source, at a steady flow."""

    def __init__(self, channel: Channel, flow: float) -> None:
        self._shapes = shapes = channel.shapes(flow)
        self._scale = float(shapes.arrivals.fraction[0]) * channel.gain(flow)
        self.flow = flow
        self.begin, self.peak = float(shapes.begin[0]), float(shapes.peak[0])
        self.end, self.sd = float(shapes.end[0]), float(shapes.arrivals.sd[0])
        self.norm = float(shapes.norm[0]) * self._scale
        # A strong pulse stands above the noise well beyond where it is said to begin and end.
        length = self.end - self.begin
        self.support = self.begin - length, self.end + 2 * length

    def at(self, since_release: Floats) -> Floats:
        flux: Floats = self._shapes.at(np.zeros(1, dtype=np.intp), since_release)[0]
        return flux * self._scale


class TracedPulse(Pulse):
    """From its values on an even grid."""

    def __init__(self, times: Floats, values: Floats, flow: float) -> None:
        self._values, self.flow = values.astype(np.float32), flow
        self.support, step = (float(times[0]), float(times[-1])), float(times[1] - times[0])
        visible = times[values > _VISIBLE * values.max()]
        self.begin, self.end = float(visible[0]), float(visible[-1])
        top = int(np.clip(values.argmax(), 1, len(values) - 2))
        before, highest, after = values[top - 1 : top + 2]
        beyond = (after - before) / max(2 * (2 * highest - before - after), 1e-300)
        self.peak = float(times[top] + step * np.clip(beyond, -1, 1))
        self.sd = math.sqrt(np.cov(times, aweights=np.maximum(values, 0), bias=True) + step**2 / 12)
        self.norm = math.sqrt(step * values @ values)

    def at(self, since_release: Floats) -> Floats:
        times = np.linspace(*self.support, len(self._values))
        return np.asarray(np.interp(since_release, times, self._values, left=0.0, right=0.0))
