"""The sweep of the ring for prominent humps that no event accounts for."""

import math
from dataclasses import dataclass

import numpy as np

from streamloc.classify.scene import CLEAR, Outline
from streamloc.detect import prominence
from streamloc.detect.cleaning import MISSING, OUT_OF_RANGE
from streamloc.detect.flow import flow_at
from streamloc.detect.measure import outlined_hump
from streamloc.detect.report import Claim, Reporter, readings
from streamloc.detect.ring import Ring
from streamloc.event import Event
from streamloc.sighting import Sighting

SWEEPS_A_RING = 4


@dataclass(frozen=True)
class Sweep:
    ring: Ring
    reporter: Reporter
    threshold: float  # z

    def unclaimed(self, undecided: float) -> list[Event]:
        """Humps from `undecided` on are left to the fit, unless they are soon to be forgotten."""
        ring, reports, settings = self.ring, self.reporter.reports, self.reporter.settings
        reports.claims = [claim for claim in reports.claims if claim.last > ring.oldest]
        marks = ring.read("mark", ring.oldest, ring.present)
        kept = np.flatnonzero((marks != MISSING) & (marks != OUT_OF_RANGE))
        levels = settings.sign * ring.read("value", ring.oldest, ring.present)[kept]
        positions, events = ring.oldest + kept, []
        for top in prominence.tops(positions, levels):
            hump = None if self._is_claimed(top) else prominence.measure(positions, levels, top)
            if hump is None or self._is_claimed(hump.outline):
                continue
            is_decided = hump.outline.right < undecided and (hump.is_whole or undecided == math.inf)
            if is_decided or hump.outline.right < ring.present - ring.length / 2:
                events += self._report(hump)
        return events

    def _is_claimed(self, hump: Outline) -> bool:
        return any(claim.covers(hump) for claim in self.reporter.reports.claims)

    def _report(self, found: prominence.Prominent) -> list[Event]:
        ring, reporter, outline = self.ring, self.reporter, found.outline
        design, settings = reporter.design, reporter.settings
        noise = max(found.noise, settings.noise or 0.0)
        strength = outline.height / noise * outline.width**0.5
        if strength < max(self.threshold, CLEAR):
            return []
        reporter.reports.claims.append(Claim(outline.left, outline.right, outline))
        sighting = Sighting(
            event="",
            sensor=design.channel.sensor.id,
            kind="unexplained",
            humps=(outlined_hump(ring, design.rate, outline, outline.peak, strength),),
            flow=flow_at(design, settings, ring, outline.peak).record,
        )
        first = max(int(outline.left - 3 * outline.span), ring.oldest)
        last = min(int(outline.right + 4 * outline.span), ring.present)
        return reporter.unexplained(sighting, readings(ring, first, last)[1])
