"""What probes in chosen manholes could be expected to tell of the next release.

Two things are learned. Which probes see it names a *zone*. Within the zone, ln(variance) of the
pulse at the nearest probe tells the distance, as well as the file's errors allow: those of the
pipes above that probe, and those that all pipes share, which the stretch down to the last probe
measures. Sources alike in that variance and in its error share a *cell*, so that every manhole
can be tried at once, on histograms.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from streamloc.channel.errors import shared_errors
from streamloc.incidents.reach import SCATTER, SOURCE, TRAVEL, VARIANCE, Visibility, passages
from streamloc.incidents.suspects import Suspects
from streamloc.network.model import Network
from streamloc.network.parts import Sensor
from streamloc.samples import Floats, Ints, Mask

Doubt = Literal["entropy", "sources"]  # in nats, or as exp(entropy): so many equally likely ones

HOLDING = 0.9  # the probability in a candidate set
USUAL_WIDTH_ERROR = 0.1  # sd of ln(width), between an instant release's and a lasting one's
_SHARPEST = 2.0  # s: probes sample too slowly to tell narrower pulses apart
_BINS, _MARGIN = 40, 10  # of ln(variance), and further ones either side for what is measured
_ERRORS = 0.5 * 1.5 ** np.arange(8)  # the classes of its sd, in bins
_BLIND = _BINS * len(_ERRORS)  # the cell of a source whose shape would tell nothing new
_NONE = -1  # in place of a passage


def _kernel() -> Floats:
    """For each cell, the chance of measuring each bin."""
    apart = np.arange(-_MARGIN, _BINS + _MARGIN) - np.arange(_BINS)[:, None]
    bells = np.exp(-0.5 * (apart[:, None] / _ERRORS[:, None]) ** 2).reshape(_BLIND, -1)
    rows = np.vstack([bells + 1e-12, np.ones(bells.shape[1])])
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


_KERNEL = _kernel()
_KERNEL_LOG = _KERNEL * np.log(_KERNEL)


@dataclass(frozen=True)
class Zones:
    """For each suspect: its zone, and its passages of the first and the last probe that see it."""

    zone: Ints
    first: Ints
    last: Ints


class Outlook:
    """Stations are the manholes in `usable` that a suspect reaches, and the network's sensors.

    `measured` names the sensors whose sightings the suspects' probabilities already hold: the
    file's errors stay as they are, so only a probe above those sees anything new in the shape.
    `width_error` is the sd of a measured ln(width); infinite where only seen or not seen is read.
    """

    def __init__(
        self,
        network: Network,
        suspects: Suspects,
        usable: Collection[str] | None = None,
        measured: Collection[str] = (),
        width_error: float = USUAL_WIDTH_ERROR,
    ) -> None:
        self.suspects = suspects
        self.stations, tables = _stations(network, suspects, usable)
        self.is_manhole: Mask = np.array([isinstance(each, str) for each in self.stations])
        sizes = [len(table) for table in tables]
        self._starts = np.concatenate([[0], np.cumsum(sizes)])
        self._station = np.repeat(np.arange(len(sizes)), sizes)
        # The last row is what `_NONE` picks.
        rows = np.concatenate([*tables, np.zeros((1, SCATTER + 1))])
        self._suspect = rows[:-1, SOURCE].astype(np.intp)
        self._travel = rows[:, TRAVEL].copy()
        lag = 0.0 if network.ideal else network.file.unknown_lag
        self._variance = rows[:, VARIANCE] + lag**2 + _SHARPEST**2
        self._scatter = rows[:, SCATTER] + lag**4

        self._noise = (2 * width_error) ** 2  # this and the next two: variances of ln(variance)
        self._shared = _shared_error(network) ** 2
        self._own = np.log1p(self._scatter / self._variance**2) + self._noise
        above_least = np.log(self._variance / self._variance[:-1].min(initial=np.inf))
        self._bin_width = max(above_least.max() / (_BINS - 1), 1e-3)
        self._bin = np.rint(above_least / self._bin_width).clip(0).astype(np.intp)

        self._pinned = np.full(len(suspects.mass), _NONE)
        known = [n for n, each in self.sensors().items() if each.id in measured]
        self._pinned = self.zones(known).first

    @property
    def work(self) -> int:
        """About what `doubts` costs, in passages."""
        return len(self._suspect) + _BLIND * len(self.stations)

    def sensors(self) -> dict[int, Sensor]:
        return {n: each for n, each in enumerate(self.stations) if isinstance(each, Sensor)}

    def seen_by(self, station: int) -> Ints:
        return self._suspect[self._starts[station] : self._starts[station + 1]]

    def zones(self, stations: Iterable[int]) -> Zones:
        zone = np.zeros(len(self._pinned), dtype=np.intp)
        first, last = self._pinned.copy(), self._pinned.copy()
        for station in stations:
            seen = self.seen_by(station)
            own = np.arange(self._starts[station], self._starts[station + 1])
            first[seen], last[seen] = self._ends(own, first[seen], last[seen])
            zone[seen] += zone.max() + 1
            zone = np.unique(zone, return_inverse=True)[1]
        return Zones(zone, first, last)

    def doubts(self, zones: Zones, kind: Doubt) -> tuple[float, Floats]:
        """The expected doubt with these zones, and with one more probe at each station."""
        everyone, seen = np.arange(len(zones.zone)), self._suspect
        zone_count = int(zones.zone.max()) + 1
        cells = self._cells(everyone, zones.first, zones.last)
        whole = self._spectra(zones.zone, zone_count, everyone, cells)
        before = _doubt(whole, kind)

        # A probe takes a part of each zone that it sees, and leaves the rest as it was.
        keys = self._station * zone_count + zones.zone[seen]
        taken = np.bincount(keys, minlength=1) > 0
        part, count = (taken.cumsum() - 1)[keys], int(taken.sum())
        station, zone = np.divmod(np.flatnonzero(taken), zone_count)
        first, last = self._ends(np.arange(len(seen)), zones.first[seen], zones.last[seen])
        inside = self._spectra(part, count, seen, self._cells(seen, first, last))
        rest = whole[:, zone] - self._spectra(part, count, seen, cells[seen])
        change = _doubt(inside, kind) + _doubt(rest, kind) - before[zone]
        total = float(before.sum())
        return total, np.asarray(total + np.bincount(station, change, len(self.stations)))

    def set_sizes(self, zones: Zones) -> Floats:
        """For each suspect, the expected number of candidates after a release of its own."""
        suspects = self.suspects
        chances = _KERNEL[self._cells(np.arange(len(zones.zone)), zones.first, zones.last)]
        sizes = np.empty(len(chances))
        for zone in range(zones.zone.max() + 1):
            members = np.flatnonzero(zones.zone == zone)
            count = suspects.count[members]
            each = chances[members] * (suspects.mass[members] / count)[:, None]
            order = np.argsort(-each, axis=0)
            each, counts = np.take_along_axis(each, order, axis=0), count[order]
            held = (each * counts).cumsum(axis=0)
            wanting = HOLDING * held[-1] - (held - each * counts)
            needed = np.ceil(wanting / each - 1e-9).clip(0, counts)
            sizes[members] = chances[members] @ needed.sum(axis=0)
        return sizes

    def _ends(self, new: Ints, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """The first and the last passage, once the `new` ones are measured too."""
        travel, unseen = self._travel[new], first == _NONE
        earlier = unseen | (travel < self._travel[first])
        later = unseen | (travel > self._travel[last])
        return np.where(earlier, new, first), np.where(later, new, last)

    def _cells(self, suspects: Ints, first: Ints, last: Ints) -> Ints:
        if math.isinf(self._noise):
            return np.full(len(suspects), _BLIND)
        pinned = self._pinned[suspects]
        last = np.where(pinned == _NONE, last, pinned)
        # The stretch between the two probes is a tracer test, blurred by its own pipes' errors.
        whole = self._variance[last]
        stretch = np.maximum(whole - self._variance[first], 1e-6 * whole)
        scatter = np.maximum(self._scatter[last] - self._scatter[first], 0)
        tested = np.log1p(scatter / stretch**2) + self._noise * (whole / stretch) ** 2
        shared = np.where(pinned == _NONE, tested * self._shared / (tested + self._shared), tested)
        error = np.sqrt(self._own[first] + shared) / self._bin_width
        grade = np.searchsorted(np.sqrt(_ERRORS[1:] * _ERRORS[:-1]), error)
        blind = (first == pinned) | (error > _BINS / 2)
        return np.where(blind, _BLIND, self._bin[first] * len(_ERRORS) + grade)

    def _spectra(self, group: Ints, count: int, suspects: Ints, cells: Ints) -> Floats:
        """Σ q and Σ q ln q by group and measured bin, q being the chance of a source and a bin."""
        used = np.bincount(cells, minlength=len(_KERNEL)) > 0
        width = int(used.sum())
        places = group * width + (used.cumsum() - 1)[cells]
        mass, p_log_p = (
            np.bincount(places, weights[suspects], count * width).reshape(count, width)
            for weights in (self.suspects.mass, self.suspects.p_log_p)
        )
        return np.stack([mass @ _KERNEL[used], p_log_p @ _KERNEL[used] + mass @ _KERNEL_LOG[used]])


def _doubt(spectra: Floats, kind: Doubt) -> Floats:
    """For each group, its part of the expected doubt."""
    possible = spectra[0] > 1e-12  # below this, a difference of spectra is rounding error
    chance = np.where(possible, spectra[0], 1.0)
    entropy = np.where(possible, np.log(chance) - spectra[1] / chance, 0.0)
    doubt = entropy if kind == "entropy" else np.exp(entropy)
    return np.asarray((possible * chance * doubt).sum(axis=1))


def _stations(
    network: Network, suspects: Suspects, usable: Collection[str] | None
) -> tuple[list[str | Sensor], list[Floats]]:
    """Each with the passages that would be strong enough to see there."""
    visibility = Visibility(network)
    stations, tables, views = [], [], set()
    for station, rows in passages(network, suspects.sources):
        is_manhole = isinstance(station, str)
        if is_manhole and usable is not None and station not in usable:
            continue
        rows = visibility.visible(station, rows)
        if is_manhole and suspects.thinned:  # of manholes that see the same, the highest will do
            view = hash(rows[:, SOURCE].tobytes())
            if view in views:
                continue
            views.add(view)
        if len(rows):
            stations.append(station)
            tables.append(rows)
    return stations, tables


def _shared_error(network: Network) -> float:
    """The sd of ln(a pulse's variance, Σ 2DL/u³) from the errors that all pipes share."""
    file = network.file
    exponent = float(np.median([pipe.velocity_exponent for pipe in network.pipes if pipe.flow]))
    by_flow = 3 * exponent * file.flow_uncertainty
    if network.ideal:
        return by_flow
    if file.tracer_tests:  # what they leave of it shows in the longest journeys
        journeys = shared_errors(network).journeys(
            max(network.sensors, key=Visibility(network).flow).id
        )
        return math.hypot(by_flow, 2 * float(np.median(journeys.log_width.std(axis=1))))
    return math.hypot(by_flow, file.dispersion_uncertainty, 3 * file.velocity_uncertainty)
