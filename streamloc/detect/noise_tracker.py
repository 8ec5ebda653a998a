"""Keeping the noise estimate up to date. It changes only at sample numbers that the data fix."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamloc.detect.noise import FEWEST_SAMPLES, ROUNDING, Noise, measure_noise, scatter
from streamloc.detect.ring import Ring
from streamloc.samples import Mask

_GROUP = 64  # samples; two groups in a row show that the noise has changed
_CHANGE = 2.7  # by this factor, which steady noise shows about once a year at 2 Hz
_ALIKE = 1.5
_WELL_KNOWN = 50.0  # degrees of freedom
_STRAIGHT = 0.05  # sd: a bend smaller than this is none
_BY_CHANCE = 1e-6  # that noise makes a straight run which is taken for a filled gap


@dataclass
class NoiseTracker:
    noise: Noise = field(default_factory=Noise)
    since: int = 0  # when this regime of the noise began
    former: Noise = field(default_factory=Noise)  # the regime before, to which it may return
    former_seen: int = 0
    seen: int = 0  # samples that `noise` rests on
    measured_at: int = 0
    due: int = FEWEST_SAMPLES

    def update(self, ring: Ring, quiet_until: int, longest_pause: int) -> None:
        """Measure again: soon while little is known, else seldom."""
        now, first = ring.present, max(ring.oldest, self.since)
        elapsed = now - self.measured_at
        share = min(elapsed / max(now - first, 1), 1.0)
        self.noise = self.noise.merged(self.measure(ring, first, quiet_until), share)
        self.seen += elapsed
        pause = min(self.seen, now - ring.start, longest_pause)
        self.measured_at, self.due = now, now + max(pause, FEWEST_SAMPLES)

    def next_change(self, ring: Ring, after: int, until: int) -> int | None:
        """The first sample number in (after, until] at which a new regime shows."""
        first_end = (after // _GROUP + 1) * _GROUP
        first_end = max(first_end, -(-(max(self.since, ring.start) + 4) // _GROUP + -2) * _GROUP)
        if first_end > until or not self.noise.known:
            return None
        first = first_end - 2 * _GROUP - 4
        sd = scatter(ring.residual(first, until), _GROUP)
        rose = sd > _CHANGE * max(self.noise.sd, self.noise.quantum)
        fell = (sd > ROUNDING * abs(ring.read("residual", first, first + 1)[0] + ring.shift)) & (
            sd < self.noise.sd / _CHANGE
        )
        for group in np.flatnonzero(rose[1:] & rose[:-1] | fell[1:] & fell[:-1]).tolist():
            end = first_end + group * _GROUP
            if ring.good(end - 2 * _GROUP, end).mean() > 0.9:  # a bridged gap is smooth too
                return int(end)
        return None

    def change_regime(self, ring: Ring) -> None:
        now, before = ring.present, self.noise
        self.since, self.noise = now - 2 * _GROUP, Noise()
        self.noise = self.measure(ring, self.since, now)
        lasted, self.seen = self.seen, 2 * _GROUP
        if self.noise.sd / _ALIKE < self.former.sd < self.noise.sd * _ALIKE:
            self.noise, self.seen = self.former, self.former_seen
        # A strong pulse passes through several regimes, none of which is the one to return to.
        if lasted >= min(self.former_seen, ring.length / 2):
            self.former, self.former_seen = before, lasted
        self.measured_at, self.due = now, now + 2 * _GROUP

    def resume(self, now: int) -> None:
        """After a long gap the noise is kept, and checked again soon."""
        self.measured_at, self.due = now, now + min(max(self.seen, FEWEST_SAMPLES), 4 * _GROUP)

    def before(self, ring: Ring, onset: int, end: int, width: float) -> Noise:
        """The noise against which to weigh a hump of that width, untouched by the hump itself."""
        if self.since > onset and self.former.known:
            return self.former
        if self.noise.known and self.noise.freedom_at(3 * width) > _WELL_KNOWN:
            return self.noise
        first = max(ring.oldest, self.since)
        noise = self.measure(ring, first, onset)
        if self.seen > onset - first + end - onset:  # it remembers more than the ring does
            noise = self.noise.merged(noise, 0.0)
        if len(noise.variance) > 1:
            return noise
        # A record that was cropped to its pulse shows its noise from one sample to the next.
        whole = self.measure(ring, ring.oldest, end)
        return Noise(whole.variance[:1], whole.freedom[:1], whole.spacing, whole.quantum)

    def measure(self, ring: Ring, first: int, last: int) -> Noise:
        last = max(last, first)
        readings = ring.read("value", first, last)
        return measure_noise(
            ring.residual(first, last), readings, usable(ring, first, last, self.noise)
        )


def usable(ring: Ring, first: int, last: int, noise: Noise) -> Mask:
    """The good samples, less runs too straight for this noise: a gap that a logger filled with
    its last value or a line, or a probe that is stuck.
    """
    good, run = ring.good(first, last), straight_run(noise)
    if run >= last - first - 2:
        return good
    bends = np.abs(np.diff(ring.read("value", first, last), 2))
    straight = np.flatnonzero(bends <= _tolerance(noise))
    ends = straight[run - 1 :]
    starts = straight[: len(ends)]
    starts = starts[ends - starts == run - 1]
    good[(starts[:, None] + np.arange(run + 2)).ravel()] = False
    return good


def straight_run(noise: Noise) -> int:
    """How many samples in a row this noise all but never leaves unbent."""
    if not noise.lively:
        return 2**62
    chance = math.erf((_tolerance(noise) + noise.quantum / 2) / (noise.sd * 12**0.5))
    return math.ceil(math.log(_BY_CHANCE) / math.log(chance))


def _tolerance(noise: Noise) -> float:
    return max(_STRAIGHT * noise.sd, 1.01 * noise.quantum)  # a rounded line bends by one step
