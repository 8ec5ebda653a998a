"""The online low-pass: a cascade of second-order sections, each followed by decimation by two.

Octave k has one value for every 2^k samples, so a wide filter costs no more than a narrow one.
The section is the half-band Butterworth, which keeps white noise white at half the variance.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from streamloc.detect.ring import Ring
from streamloc.samples import Floats

_GAIN, _POLE = 1 / (2 + math.sqrt(2)), 3 - 2 * math.sqrt(2)
SECTION = (_GAIN, 2 * _GAIN, _GAIN, 1.0, 0.0, _POLE)  # b0, b1, b2, a0, a1, a2
_SECTION_DELAY = math.sqrt(0.5)  # samples of its input, at low frequencies


def delay(octave: int) -> float:
    """By which an octave's value trails the newest sample in it."""
    return _SECTION_DELAY * ((1 << octave) - 1)


def decimated(inputs: Floats, last_output: float) -> Floats:
    """Every second output of the section. `inputs` begins with the one before the first pair."""
    forward = _GAIN * (inputs[:-2:2] + 2 * inputs[1:-1:2] + inputs[2::2])
    # With a1 = 0 the recursion skips the outputs that are dropped. LAPACK's banded solver runs
    # it, since importing scipy.signal for `sosfilt` would cost a service tens of megabytes.
    band = np.full((2, len(forward) + 1), _POLE, order="F")
    outputs, _ = lapack.dtbtrs(band, np.append(last_output, forward), uplo="L", diag="U")
    return np.asarray(outputs[1:])


@dataclass
class Octaves:
    """The ring's residual, low-passed. Blocks count from the ring's start."""

    values: list[Floats] = field(default_factory=list)  # of octaves 1, 2, 3...
    dropped: list[int] = field(default_factory=list)  # blocks ahead of each one's values

    def read(self, ring: Ring, octave: int, first: int, last: int) -> Floats:
        if not octave:
            return ring.residual(ring.start + first, ring.start + last)
        dropped = self.dropped[octave - 1]
        return self.values[octave - 1][first - dropped : last - dropped]

    def advance(self, ring: Ring, until: int, octaves: int) -> None:
        """Filter all that is new, up to that sample."""
        while len(self.values) < octaves:
            self.values.append(np.zeros(0))
            self.dropped.append(0)
        for below, values in enumerate(self.values):
            octave = below + 1
            first, last = self.dropped[below] + len(values), (until - ring.start) >> octave
            if first >= last:
                break
            inputs = self.read(ring, below, max(2 * first - 1, 0), 2 * last)
            if first:
                outputs = decimated(inputs, values[-1])
            else:  # settled on the first pair's mean, as one sample's noise would ring on
                settled = float(inputs[:2].mean())
                outputs = np.append(settled, decimated(inputs[1:], settled))
            old = max(((ring.oldest - ring.start) >> octave) - self.dropped[below] - 2, 0)
            self.values[below] = np.concatenate([values[old:], outputs])
            self.dropped[below] += old

    def rewind(self, ring: Ring, position: int) -> None:
        """The residual has changed from there on."""
        for below, values in enumerate(self.values):
            block = max(position - ring.start, 0) >> (below + 1)
            if ring.oldest > ring.start:  # each needs a value before it to go on from
                block = max(block, ((ring.oldest - ring.start) >> (below + 1)) + 1)
            self.values[below] = values[: block - self.dropped[below]]
