"""All that follows from the network and the rate, and is shared between detectors."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np

from streamloc.channel.family import KNOT, Family
from streamloc.channel.model import Channel, shared_channel
from streamloc.channel.shapes import FWHM
from streamloc.classify.forms import INSTANT, all_forms
from streamloc.classify.prior import LONGEST_RELEASE, RESOLVED, ReleasePrior
from streamloc.detect.bank import (
    BASELINE_WIDTHS,
    Filter,
    Template,
    ladder,
    make_filter,
    source_templates,
)
from streamloc.detect.cleaning import lookahead_for
from streamloc.errors import InputError
from streamloc.locate.background import Background
from streamloc.locate.clusters import similarity_clusters
from streamloc.locate.descent import FLOW_REACH
from streamloc.locate.locator import Locator
from streamloc.network.model import Network
from streamloc.samples import Floats, Ints

if TYPE_CHECKING:
    from streamloc.locate.mvdr import MvdrBank

MOST_SAMPLES_A_PULSE = 500_000
STEADY_WIDTHS = 96  # of history that fix a constant baseline
_MONTH = 30 * 86_400.0
_SHORTEST_RING, _LONG_RING = 1024, 2**17  # beyond the latter, only what the pulses need is kept
_RING_HUMPS = 3  # of the longest: its lead, itself and its wake
_WIDEST_FILTER = 1200.0  # s; a release that lasts shows in narrower ones too
_FINE_STEP, _COARSE_STEP = 1.5, 2.0  # between widths: 0.09 dB and 0.26 dB at worst
_FORMS = 3.0  # times as many chances that noise has where a pulse may take any form
_CATCH_ALLS = 4.0  # times beyond the sources' widths, for humps that the file does not expect


class Design:
    def __init__(self, channel: Channel, rate: float) -> None:
        self.channel, self.rate, network = channel, rate, channel.network
        self.locator = Locator(network, channel.sensor.id)
        self.flow_sd = network.file.flow_uncertainty
        if network.ideal:
            shapes = self.family.table(0)
            margin = math.exp(2 * self.flow_sd)
            narrowest, widest = shapes.sharpness.min() / margin, shapes.width.max() * margin
            longest = max((shapes.settled - shapes.begin).max(), 4 * FWHM * widest)
            self._check_length((shapes.settled - shapes.begin).max())
            reach = math.ceil(min(FLOW_REACH * self.flow_sd, 0.6) / KNOT)
            self.family.prepare(-reach, reach)  # now, so that the first event need not wait
        else:
            narrowest, widest = self.locator.widths
            longest = LONGEST_RELEASE + FWHM * widest
            self._check_length(2 * FWHM * widest)
        self.prior = ReleasePrior(rate, narrowest * rate, widest * rate, network.ideal)
        self.threshold = lru_cache(4)(self._threshold)
        self.sharpest = max(self.prior.narrowest, RESOLVED)
        self.patience = int(np.clip(self.sharpest / 2, 1, 16))  # for a sample that comes late
        self.latency = self.patience + lookahead_for(self.sharpest)  # ahead of the ring
        steady = min(STEADY_WIDTHS * self.prior.widest, _LONG_RING) * network.ideal
        needed = BASELINE_WIDTHS * self.prior.widest, _RING_HUMPS * longest * rate
        self.ring_length = int(min(max(steady, *needed, _SHORTEST_RING), 8 * MOST_SAMPLES_A_PULSE))
        # A hump that has not come down by then is taken to stay.
        self.longest = max(longest * rate, self.ring_length / 6)
        self._templates = lru_cache(2)(self._choose_templates)
        self._banks = lru_cache(16)(self._make_bank)
        self.mvdr_bank = lru_cache(8)(self._make_mvdr_bank)

    @cached_property
    def family(self) -> Family:
        return Family(self.channel)

    @cached_property
    def log_prior(self) -> Floats:
        return np.log([source.prior for source in self.channel.sources])

    @cached_property
    def log_skew_odds(self) -> Floats:
        """For each form, how much likelier its journey is in this network than in any."""
        table, odds = all_forms(), np.empty(len(all_forms().skew))
        for forms in table.profile == INSTANT, table.profile != INSTANT:
            odds[forms] = forms.sum() * self.locator.skew_chances(table.skew[forms])
        return np.log(odds)

    @cached_property
    def cluster_numbers(self) -> Ints:
        return similarity_clusters(self.channel.shapes(1.0))

    @cached_property
    def _clusters(self) -> list[tuple[str, ...]]:
        ids, numbers = np.array(self.channel.ids, dtype=object), self.cluster_numbers
        members = {number: tuple(ids[numbers == number]) for number in set(numbers.tolist())}
        return [members[number] for number in numbers.tolist()]

    def cluster_of(self, source: int) -> tuple[str, ...]:
        return self._clusters[source]

    def rate_advice(self) -> str | None:
        """A warning, where some sources' pulses are too brief for the rate."""
        if self.prior.ideal:
            widths = self.family.table(0).width
        else:  # with the probe's lag in them
            widths = np.exp(self.locator.journeys.log_width.mean(axis=1))[: len(self.channel.ids)]
        brief = int(np.count_nonzero(widths * self.rate < 0.5))
        # A sensor in a town's manhole always has a source or two right beside it.
        if brief <= (0 if self.prior.ideal else min(2, len(widths) - 1)):
            return None
        return (
            f"at {self.rate:.3g} Hz the pulses of {brief} of {len(widths)} sources can fall "
            f"between samples or pass for spikes. Sample at {1 / widths.min():.2g} Hz or faster."
        )

    def bank(self, background: Background, seen: int, whole: bool) -> list[Filter]:
        """For a background that was measured over `seen` samples. Like ones get the same bank."""
        wander = tuple(
            (time, 2 ** (round(2 * math.log2(variance / background.white)) / 2))
            for time, variance in background.wander
            if variance * time > 0.01 * background.white
        )
        known = 2 ** min(seen, 2 * self.ring_length).bit_length() if background.sloped else 0
        return self._banks(Background(1.0, wander, background.sloped), known, whole)

    @cached_property
    def octaves(self) -> int:
        return max(each.octave for each in self.bank(Background(1.0), 0, whole=False))

    def _threshold(self, false_alarms_per_month: float) -> float:
        """The score that noise passes that often, anywhere in time and width.

        This is the expected Euler characteristic of a Gaussian field in scale space.
        """
        fine = 1 / self.sharpest
        coarse = 1 / max(self.prior.widest, self.sharpest) * self.prior.ideal
        chances, score = _MONTH * self.rate / false_alarms_per_month, 5.0
        chances *= 1 if self.prior.ideal else _FORMS
        for _ in range(4):
            density = 0.0563 * (fine + coarse) + 0.0317 * (fine - coarse) * score
            score = math.sqrt(2 * math.log(max(chances * density, 10.0)))
        return score

    def _check_length(self, seconds: float) -> None:
        if seconds * self.rate > MOST_SAMPLES_A_PULSE:
            widest = self.channel.ids[int(self.channel.arrivals().sd.argmax())]
            raise InputError(
                f"{self.channel.network.origin}: at {self.rate:g} Hz a pulse from '{widest}' lasts "
                f"{seconds * self.rate:,.0f} samples, over the limit of {MOST_SAMPLES_A_PULSE:,}. "
                "Set a lower rate (faster samples are averaged), or remove that source."
            )

    def _choose_templates(self, whole: bool) -> list[Template]:
        """Where the pulses are known, their own; around them, a ladder of Gaussians."""
        narrowest, widest = max(self.prior.narrowest, 0.7), max(self.prior.widest, 1.0)
        if self.prior.ideal:
            own = source_templates(self.family.table(0), self.rate, whole)
            wider = ladder(widest, _CATCH_ALLS * widest, _COARSE_STEP)
            rungs = ladder(narrowest, widest, _FINE_STEP) * bool(self.flow_sd)
        else:
            own, wider = [], ladder(widest, _WIDEST_FILTER * self.rate, _COARSE_STEP)
            rungs = ladder(narrowest, widest, _FINE_STEP)
        for extra in (*rungs, *wider, *ladder(_CATCH_ALLS, narrowest / 2, _COARSE_STEP)):
            if all(abs(math.log(extra.width / each.width)) > 0.17 for each in own):
                own.append(extra)
        return own

    def _make_bank(self, background: Background, known: int, whole: bool) -> list[Filter]:
        # Until much history is known, a first wide pulse would pass for wander and hide itself.
        return [
            make_filter(
                template,
                background if BASELINE_WIDTHS * template.width < known / 2 else Background(1.0),
                0.6 * self.ring_length,
            )
            for template in self._templates(whole)
        ]

    def _make_mvdr_bank(self, flow: float) -> "MvdrBank":
        from streamloc.locate.mvdr import MvdrBank  # scipy.signal is heavy

        return MvdrBank(self.channel, self.rate, flow)


_in_use: WeakValueDictionary[tuple[str, str, float, int], Design] = WeakValueDictionary()
_latest: list[Design] = []  # outlives its detectors, for callers who make one after another


def shared_design(network: Network, sensor: str | None, rate: float) -> Design:
    stated = len(network.stated_durations)  # the fingerprint leaves out a `release_duration` of 0
    key = network.fingerprint, network.sensor(sensor).id, rate, stated
    design = _in_use.get(key)
    if design is None:
        design = _in_use[key] = Design(shared_channel(network, sensor), rate)
    _latest[:] = [design]
    return design
