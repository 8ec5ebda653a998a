"""How well a network's journeys are known, in two numbers."""

import math
from typing import NamedTuple

import numpy as np

from streamloc.channel.errors import Journeys


class Doubt(NamedTuple):
    """The sd of the logarithm, for the median source. The flow's own error comes on top."""

    travel_time: float
    width: float

    @property
    def in_words(self) -> str:
        time, width = (math.expm1(sd) for sd in self)
        return (
            f"a typical source's travel time is known to {100 * time:.0f} % "
            f"and its pulse's width to {100 * width:.0f} % (one sd)"
        )


def typical_doubt(journeys: Journeys) -> Doubt:
    log_time = np.log(journeys.time[journeys.main] + 1e-3)
    log_width = journeys.log_width[journeys.main]
    return Doubt(*(float(np.median(each.std(axis=1))) for each in (log_time, log_width)))
