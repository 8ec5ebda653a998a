"""What is known of the flow when a pulse arrives, and so of the sources' own pulses."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamloc.channel.unsteady import SteadyEquivalent, steady_equivalent
from streamloc.detect.design import Design
from streamloc.detect.ring import Ring
from streamloc.detect.settings import DetectorSettings
from streamloc.locate.posterior import Hypotheses
from streamloc.sighting import FlowRecord

_MOST_READINGS = 128  # in a record


@dataclass(frozen=True)
class Flow:
    design: Design
    record: FlowRecord | None
    peak_time: float

    @cached_property
    def steady(self) -> SteadyEquivalent:
        channel = self.design.channel
        if self.record is None and not channel.network.file.daily_pattern:
            zeros = np.zeros(len(channel.ids))
            return SteadyEquivalent(zeros, zeros + self.design.flow_sd, zeros, zeros, 1.0)
        return steady_equivalent(channel, self.record, self.peak_time)

    @cached_property
    def sources(self) -> Hypotheses | None:
        """Only an ideal network's pulses are known."""
        design = self.design
        if not design.prior.ideal:
            return None
        sd = float(self.steady.flow_sd.max())
        return Hypotheses(design.family, design.rate, design.log_prior, self.steady.log_flow, sd)


def flow_at(design: Design, settings: DetectorSettings, ring: Ring, peak: float) -> Flow:
    last = max(round(peak), ring.oldest) + 1
    readings, record = ring.read("flow", ring.oldest, last), None
    peak_time = ring.clock(peak, design.rate)
    if not math.isnan(readings[-1]):
        ages = np.flatnonzero(~np.isnan(readings[::-1]))
        # Newest first, in ever longer runs: the flow on arrival matters most.
        starts = np.unique(
            (np.linspace(0, 1, _MOST_READINGS + 1)[:-1] ** 2 * len(ages)).astype(int)
        )
        counts = np.diff(starts, append=len(ages))
        times = peak_time - np.add.reduceat(ages, starts) / counts / design.rate
        flows = np.add.reduceat(readings[::-1][ages].astype(float), starts) / counts
        factors = flows / design.channel.sensor_flow
        uncertainty = settings.flow_reading_uncertainty
        record = FlowRecord(tuple(times[::-1].tolist()), tuple(factors[::-1].tolist()), uncertainty)
    return Flow(design, record, peak_time)
