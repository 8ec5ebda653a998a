"""How skewed a network's journeys are, which tells a release that dies away from a long tail.

It is one distribution for all sources, so skew is never evidence of distance.
"""

import numpy as np

from streamloc.channel.errors import Journeys
from streamloc.samples import Floats

_SAMPLED = 32  # sources
_SYMMETRIC = 0.1  # lesser skews look alike
_LIKE_SD = 0.3  # between the logarithms of two skews that are taken for each other
_LEAST_ODD = 0.1  # the chance that silt, a backwater or a pool makes a journey of any skew


def skew_chances(journeys: Journeys, prior: Floats, coarseness: float, skews: Floats) -> Floats:
    """They sum to 1. A river, split flow or a pump may make any of the `skews`."""
    sources = np.searchsorted(prior.cumsum(), (np.arange(_SAMPLED) + 0.5) / _SAMPLED)
    here = journeys.skews(sources).reshape(-1, 1).clip(0, skews.max())
    distinct, group, count = np.unique(skews, return_inverse=True, return_counts=True)
    apart = np.log((here + _SYMMETRIC) / (distinct + _SYMMETRIC)) / _LIKE_SD
    likeness = count * np.exp(-(apart**2) / 2)
    modelled = (likeness / likeness.sum(axis=1, keepdims=True)).mean(axis=0) / count
    irregular = (np.bincount(journeys.source) > 1) | journeys.pumped[journeys.main]
    odd = max(coarseness, float(prior @ irregular), _LEAST_ODD)
    return np.asarray((1 - odd) * modelled[group] + odd / len(skews))
