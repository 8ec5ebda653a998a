"""The trigger: peaks of the filters' outputs that stand clear of the noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamloc.classify.scene import CLEAR
from streamloc.detect.bank import Filter
from streamloc.detect.low_pass import Octaves
from streamloc.detect.ring import Ring
from streamloc.samples import Floats

_ALARM_SHARE = 0.87  # of the threshold: the fit sees more than a stand-in filter does


@dataclass(order=True)
class Alarm:
    """Something to look at, which waits until it is over."""

    due: int  # the look sees the samples before this one
    peak: float
    width: float
    height: float  # negative for a fall
    score: float
    onset: float
    looks: int = 0


def outputs(ring: Ring, octaves: Octaves, each: Filter, first: int, last: int) -> Floats:
    """Output i ends with the block before number `first` + i."""
    taps = len(each.kernel)
    series = octaves.read(ring, each.octave, max(first - taps, 0), last)
    if first >= taps:
        return np.correlate(series, each.kernel)
    # Early in a stream, the mean of what there is stands in for what came before.
    series = series - series[0]
    result = np.correlate(np.append(np.zeros(taps - first), series), each.kernel)
    counts = np.arange(first, min(taps, last + 1))
    means = series[: counts[-1]].cumsum()[counts - 1] / counts
    result[: len(counts)] -= means * each.kernel[::-1].cumsum()[counts - 1]
    return np.asarray(result)


def scan(
    ring: Ring,
    octaves: Octaves,
    bank: Sequence[Filter],
    span: tuple[int, int],
    sd: float,
    threshold: float,
) -> list[Alarm]:
    """The peaks and the clear troughs that show after the first of `span`, up to its last."""
    after, until = (position - ring.start for position in span)
    high, low = _ALARM_SHARE * threshold * sd, -CLEAR * sd
    alarms = []
    for each in bank:
        first, last = max((after >> each.octave) - 1, 1), until >> each.octave
        if ring.oldest > ring.start:  # a second scan cannot go back beyond the ring
            first = max(first, ((ring.oldest - ring.start) >> each.octave) + len(each.kernel) + 1)
        if last - first < 2:
            continue
        scores = outputs(ring, octaves, each, first, last)
        if scores.max() < high and scores.min() > low:
            continue
        before, middle, following = scores[:-2], scores[1:-1], scores[2:]
        peaks = (middle > high) & (middle > before) & (middle >= following)
        troughs = (middle < low) & (middle < before) & (middle <= following)
        for index in np.flatnonzero(peaks | troughs).tolist():
            end = ring.start + ((first + 1 + index) << each.octave)
            peak, score = end - each.lag, float(middle[index])
            due, height = end + (1 << each.octave), score / each.sensitivity
            alarms.append(Alarm(due, peak, each.width, height, score / sd, peak - each.before))
    return sorted(alarms)
