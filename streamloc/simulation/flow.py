"""The true flow through the day."""

from dataclasses import dataclass

import numpy as np

from streamloc.network.daily import daily_factor
from streamloc.network.schema import NetworkFile
from streamloc.samples import Floats
from streamloc.simulation.scenario import Flow

DAY = 86_400.0
_HIGHEST_AT = 14 * 3600.0  # UTC


@dataclass(frozen=True)
class TrueFlow:
    """A factor on all the stated flows, against seconds from the Unix time `start`."""

    flow: Flow
    file: NetworkFile
    start: float
    scatter: float = 1.0  # one release's own factor, which no meter shows

    def __call__(self, times: Floats) -> Floats:
        flow, times = self.flow, self.start + times
        factor = np.full(len(times), flow.factor * self.scatter)
        if flow.swing != 1:
            factor *= flow.swing ** (np.cos(2 * np.pi * (times - _HIGHEST_AT) / DAY) / 2)
        if flow.follow_pattern and self.file.daily_pattern:
            factor *= daily_factor(self.file, times)
        return factor

    def at(self, time: float) -> float:
        return float(self(np.array([time]))[0])

    @property
    def is_steady(self) -> bool:
        patterned = self.flow.follow_pattern and len(set(self.file.daily_pattern)) > 1
        return self.flow.swing == 1 and not patterned
