"""Shares of trials, with confidence intervals."""

import math
from dataclasses import dataclass

import numpy as np

from streamloc.samples import Ints, Mask

Z_95 = 1.959964  # for 95 %


@dataclass(frozen=True, slots=True)
class Share:
    """A share of trials, with its 95 % Wilson interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, hits: Mask, groups: Ints | None = None) -> "Share":
        """Trials of one group may go together, which widens the interval as far as they do."""
        count, share = float(len(hits)), float(hits.mean())
        if groups is not None and 0 < share < 1:
            together = (np.bincount(groups, hits - share) ** 2).sum()
            count /= max(together / (count * share * (1 - share)), 1.0)
        centre = (count * share + Z_95**2 / 2) / (count + Z_95**2)
        half = Z_95 * math.sqrt(count * share * (1 - share) + Z_95**2 / 4) / (count + Z_95**2)
        return cls(share, max(centre - half, 0.0), min(centre + half, 1.0))
