"""A pump's train of slugs: when the next is due, and how large.

In a gravity sewer each surge also leaves part of its slug in the pipe, for the next one to pick
up. Such remnants come between the slugs, so a slug follows one of the last few humps, not always
the very last. The period is learned from the humps, on a grid.
"""

import math

import numpy as np

from streamloc.channel.errors import RESOLVED, Expected, Journeys
from streamloc.channel.pumps import cycle
from streamloc.locate.densities import chance_below, density, log_ratio, unseen
from streamloc.samples import Floats
from streamloc.sighting import Hump

_LOG_PERIODS = np.arange(math.log(20.0), math.log(2 * 86_400.0), 0.15)
_BEAT_SD = 0.2  # of ln(period) from one cycle to the next
_SKIPPED = (0.94, 0.04, 0.02)  # the chances that the next slug seen is 1, 2 or 3 cycles on
_FOLLOWED = (1.0, 0.5, 0.25)  # weights of the last humps as the slug before, latest first
# The chance that more of the release reached the well before its second run, and before later ones.
_STILL_FILLING = (0.6, 0.25)
_REFILL_SD = 1.2  # of ln(area) against the slug before: a run may cut the cloud anywhere
_WIDTH_SD = 0.25  # of ln(width) between two slugs
_FLOW_CHANGE = 0.5  # of the flow's doubt: a front may squeeze one slug and not the next
_LOOSE_AREA_SD, _LOOSE_WIDTH_SD = 1.0, 0.6  # where the well's share does not settle them
_REMNANTS = 0.4  # a cycle, on average
_SMEARED = 0.3  # the share of remnants that are spread over the whole cycle
_SMEARED_SD = 0.7  # of ln(such a one's area / the largest slug's)
_LOG_REMNANT = -0.7  # its area against the hump's before
_WAKE = 15.0  # within so many widths, a slug may pass for part of the last hump
# What drains between the surges can run a whole train together, into a hump of about this width.
_MERGED_PERIODS, _MERGED_SD = 0.35, 0.5
# The chances of both, from a hump that its curve fits to one so ragged that it may hold others.
_MISFITS, _HIDDEN_IN_WAKE, _MERGED = (0.05, 0.2), (0.25, 0.9), (0.1, 0.4)


class Trains:
    """A row for each way that passes a pump."""

    def __init__(self, journeys: Journeys, expected: Expected, first: Hump) -> None:
        self.ways = np.flatnonzero(journeys.pumped)
        self._seen = [first]
        # The well's inflow as the slugs left it, which is nearer to the arrival's than the mean.
        flows = np.sqrt(expected.journey_flow * expected.arrival_flow)
        pumps = [(journeys.ways.pumps[way], flows[way]) for way in self.ways.tolist()]
        cycles = [cycle(pipe.pump, flow) for pipe, flow in pumps if pipe and pipe.pump]
        period, period_sd, self._log_ratio, self._ratio_sd = np.array(cycles).reshape(-1, 4).T
        period_sd = np.hypot(period_sd, journeys.stated.flow_sd[self.ways])
        self._width_sd = np.hypot(_WIDTH_SD, _FLOW_CHANGE * expected.flow_sd[self.ways, None])
        self._periods = _normalised(
            density(_LOG_PERIODS - np.log(period)[:, None], period_sd[:, None])
        )
        self._merged = np.zeros(len(self.ways))

    def first(self, by_fit: Floats, weights: Floats) -> Floats:
        """The first hump's (way, fit) likelihoods, from those that it has as a single slug."""
        too_wide = math.log(self._seen[0].width / _MERGED_PERIODS) - _LOG_PERIODS
        chance = np.interp(_misfit(self._seen[0]), _MISFITS, _MERGED)
        merged = chance * self._periods @ density(too_wide, _MERGED_SD)
        either = (1 - chance) * by_fit + np.outer(merged, weights)
        self._merged = merged / either.sum(axis=1)
        return np.asarray(either)

    def densities(self, hump: Hump) -> Floats:
        return np.asarray((self._periods * self._by_period(hump)).sum(axis=1))

    def add(self, hump: Hump) -> None:
        self._periods = _normalised(self._periods * self._by_period(hump))
        self._seen.append(hump)
        self._merged *= 0

    def missing_until(self, time: float) -> Floats:
        """The chance that no further slug showed by then."""
        last = self._seen[-1]
        blended, in_wake, passed = (
            chance_below(math.log(max(wait, RESOLVED * last.width)) - _LOG_PERIODS, _BEAT_SD)
            for wait in (0.0, _WAKE * last.width, time - last.peak_time)
        )
        hidden = np.interp(_misfit(last), _MISFITS, _HIDDEN_IN_WAKE)
        showing = (passed - blended) * (1 - hidden * in_wake)
        refilled = _STILL_FILLING[len(self._seen) > 1]
        emptying, filling = (unseen(last.strength, k * self._log_ratio) for k in (1, 0))
        clear = (1 - self._merged) * (1 - (1 - refilled) * emptying - refilled * filling)
        return np.asarray(1 - (self._periods @ showing) * clear)

    def share_seen(self, way: int) -> float:
        """Of what entered the well, the share in the slugs so far. One hump may be all of them."""
        rows = np.flatnonzero(self.ways == way)
        if not len(rows) or len(self._seen) == 1:
            return 1.0
        period = math.exp(self._periods[rows[0]] @ _LOG_PERIODS)
        slugs = 1 + round((self._seen[-1].peak_time - self._seen[0].peak_time) / period)
        return 1 - math.exp(slugs * self._log_ratio[rows[0]])

    def _by_period(self, hump: Hump) -> Floats:
        """(way, period): the density of this hump as a slug or a remnant."""
        earlier = list(zip(self._seen[::-1], _FOLLOWED, strict=False))
        total = sum(weight for _, weight in earlier)
        as_slug = sum(weight / total * self._as_slug(hump, before) for before, weight in earlier)
        return as_slug + _as_remnant(hump, self._seen)

    def _as_slug(self, hump: Hump, before: Hump) -> Floats:
        gap = max(hump.peak_time - before.peak_time, 1e-3)
        smaller = log_ratio(hump.area, before.area)
        ratio_sd = np.hypot(self._ratio_sd, hump.area_error)
        refilled = _STILL_FILLING[before is not self._seen[0]]
        filling = refilled * density(smaller, _REFILL_SD)
        total = np.zeros_like(self._periods)
        for cycles, chance in enumerate(_SKIPPED, start=1):
            when = density(math.log(gap / cycles) - _LOG_PERIODS, _BEAT_SD) / gap
            emptying = (1 - refilled) * density(smaller - cycles * self._log_ratio, ratio_sd)
            total += chance * np.outer(emptying + filling, when)
        # The faint end of a train is measured badly: ln(width) is known to about 2 / z.
        width_sd = np.hypot(self._width_sd, 2 / max(hump.strength, 1.0))
        wider = log_ratio(hump.width, before.width)
        with_remnant = _REMNANTS * density(wider, _LOOSE_WIDTH_SD)
        return total * ((1 - _REMNANTS) * density(wider, width_sd) + with_remnant)


def _as_remnant(hump: Hump, seen: list[Hump]) -> Floats:
    """At any time within a period. A wide one may be fitted only after the slugs on top of it."""
    before, largest = seen[-1], max(each.area for each in seen)
    gap = max(min(abs(hump.peak_time - each.peak_time) for each in seen), 1e-3)
    when = chance_below(_LOG_PERIODS - math.log(gap), _BEAT_SD) / np.exp(_LOG_PERIODS)
    slug_like = density(log_ratio(hump.width, before.width), _LOOSE_WIDTH_SD)
    slug_like = slug_like * density(
        log_ratio(hump.area, before.area) - _LOG_REMNANT, _LOOSE_AREA_SD
    )
    smeared = density(math.log(2 * hump.width) - _LOG_PERIODS, _LOOSE_WIDTH_SD)
    # With no heavy tail: it cannot hold much more than the slugs that left it.
    smeared *= math.exp(-((log_ratio(hump.area, largest) / _SMEARED_SD) ** 2) / 2)
    smeared /= _SMEARED_SD * math.sqrt(2 * math.pi)
    return np.asarray(_REMNANTS * when * ((1 - _SMEARED) * slug_like + _SMEARED * smeared))


def _misfit(hump: Hump) -> float:
    """The error of its area, less what noise accounts for."""
    return math.sqrt(max(hump.area_error**2 - (2 / max(hump.strength, 1.0)) ** 2, 0.0))


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
