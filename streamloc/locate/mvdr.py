"""The paper's localiser: low-pass, normalise, MVDR matched filters, closest to one."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from streamloc.channel.model import Channel
from streamloc.errors import InputError
from streamloc.samples import Floats

PAPER_THRESHOLD = 20.0
MOST_TAPS = 4096
_ORDER = 4
_KEPT_ENERGY = 0.999  # of every response's spectrum lies below the cut-off
_HIGHEST_CUTOFF = 0.4  # of the sampling rate
_LOADING = 1e-2  # R_nn is numerically singular without it


class Decision(NamedTuple):
    source: int
    release: float  # in samples from the first
    amount: float
    peak_to_noise: float  # the paper's: peak power over the variance of the output around it


class LowPass:
    """A Butterworth filter in second-order sections, with its cut-off from the responses."""

    def __init__(self, channel: Channel, rate: float) -> None:
        shapes, highest = channel.shapes(1.0), 0.0
        for source in np.argsort(shapes.sharpness)[:8]:
            times = np.linspace(shapes.begin[source], shapes.end[source], 1024)
            power = np.abs(np.fft.rfft(shapes.at(np.array([source]), times)[0], 16_384)) ** 2
            edge = np.searchsorted(power.cumsum(), _KEPT_ENERGY * power.sum())
            highest = max(highest, float(edge / (16_384 * (times[1] - times[0]))))
        self.cutoff = min(highest, _HIGHEST_CUTOFF * rate)
        self.ring_down = int(np.ceil(3 * rate / self.cutoff))  # samples
        self._sections = signal.butter(_ORDER, self.cutoff, fs=rate, output="sos")

    def __call__(self, values: Floats) -> Floats:
        """Filter along the last axis, from rest."""
        return np.asarray(signal.sosfilt(self._sections, values))


class MvdrBank:
    """`filters` has one row (v) for each source, oldest sample first, without the travel time."""

    def __init__(self, channel: Channel, rate: float, flow: float = 1.0) -> None:
        shapes, self.low_pass = channel.shapes(flow), LowPass(channel, rate)
        self._silence = np.floor(shapes.begin * rate)
        taps = int((shapes.end * rate - self._silence).max()) + self.low_pass.ring_down
        if taps > MOST_TAPS:
            raise InputError(
                f"{channel.network.origin}: at {rate:g} Hz, method 'mvdr' needs filters of "
                f"{taps:,} taps, over the limit of {MOST_TAPS:,}. Use method 'likelihood', or a "
                "lower rate."
            )
        times = (self._silence[:, None] + np.arange(taps)) / rate
        expected = self.low_pass(shapes.at(np.arange(len(times)), times))
        heights = np.maximum(expected.max(axis=1), 1e-300)
        self.templates: Floats = expected / heights[:, None]
        self._unit_heights = heights * shapes.arrivals.fraction * channel.gain(flow)

        impulse = self.low_pass(np.eye(1, taps)[0])
        correlation = np.correlate(impulse, impulse, "full")[taps - 1 :]
        correlation[0] *= 1 + _LOADING
        weights = linalg.solve(linalg.toeplitz(correlation), self.templates.T, assume_a="pos").T
        response = (weights * self.templates).sum(axis=1, keepdims=True)
        self.filters: Floats = weights / np.maximum(response, 1e-300)

    def decide(self, low_passed: Floats) -> Decision:
        """Name the source of the one pulse in a low-passed trace whose baseline is zero."""
        height = max(float(low_passed.max()), 1e-300)
        outputs = signal.fftconvolve(low_passed[None] / height, self.filters[:, ::-1], axes=1)
        source = int(np.argmin(np.abs(outputs.max(axis=1) - 1)))
        output, taps = outputs[source], self.filters.shape[1]
        top = int(output.argmax())
        # Outputs are centred on the template's peak, so that the window spans the trace.
        first = taps - 1 - int(self.templates[source].argmax())
        low = np.flatnonzero(output < 0.1 * output[top])
        left, right = low[low < top].max(initial=0), low[low > top].min(initial=len(output))
        noise = np.concatenate([output[first : left + 1], output[right : first + len(low_passed)]])
        ratio = output[top] ** 2 / max(noise.var(), 1e-30) if len(noise) > 1 else 0.0
        release = top - (taps - 1) - self._silence[source]
        return Decision(source, release, height / self._unit_heights[source], float(ratio))
