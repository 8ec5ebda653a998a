"""What bottles and test strips say of the source.

One that finds nothing clears the pipes above it only as far as a release came in its time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from streamloc.incidents.reach import SOURCE, TRAVEL, Visibility, passages
from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.search.spans import Span
from streamloc.sighting import Sighting

_TRAVEL_ERROR = 0.2  # as a share: the whole network's velocity and some of its pipes' own
_HUMP_REACH = 2.0  # widths either side of a peak in which a bottle catches some of it
_FOUND_ANYWAY = 0.5  # a bottle that holds the substance may have caught what no sensor noticed


@dataclass(frozen=True, slots=True)
class Bottle:
    node: str
    span: Span
    found: bool


class Sampling:
    """Arrays have a row for each bottle and a column for each of the network's sources."""

    def __init__(self, network: Network, bottles: Sequence[Bottle], error: float) -> None:
        self._bottles, self._error = bottles, error
        self._nowhere = np.full(len(network.sources), np.nan)
        wanted, visibility = {bottle.node for bottle in bottles}, Visibility(network)
        self._to_node: dict[str, Floats] = {}
        self._to_sensor: dict[str, Floats] = {}
        for station, rows in passages(network, network.sources if bottles else ()):
            if not isinstance(station, str):
                self._to_sensor[station.id] = self._travel(rows)
            elif station in wanted:
                self._to_node[station] = self._travel(visibility.visible(station, rows))

    def chances(self, releases: Sequence[Sighting], watched: Sequence[Span]) -> Floats:
        """That a release passed each bottle in its time, were the offender at each source.

        `releases` has one sighting of each that is known, and `watched` is when a sensor would
        have seen one. With none known, the offender is taken to have been at work for each bottle.
        """
        chances = np.zeros((len(self._bottles), len(self._nowhere)))
        watched_time = sum(span.length for span in watched)
        for row, bottle in zip(chances, self._bottles, strict=True):
            travel = self._to_node.get(bottle.node, self._nowhere)
            none_came = np.zeros(len(travel))
            if releases and watched_time:
                unwatched = bottle.span.length - sum(map(bottle.span.shared_with, watched))
                none_came += math.exp(-len(releases) * unwatched / watched_time)
                for sighting in releases:
                    none_came *= 1 - self._caught(bottle, travel, sighting)
            came = np.maximum(1 - none_came, _FOUND_ANYWAY * bottle.found)
            row[:] = np.where(np.isnan(travel), 0.0, came)
        return chances

    def log_likelihood(self, chances: Floats, by_others: Floats) -> Floats:
        """`by_others` is the chance, for each bottle, that another offender filled it."""
        filled = 1 - (1 - chances) * (1 - by_others[:, None])
        positive = self._error + (1 - 2 * self._error) * filled
        found = np.array([bottle.found for bottle in self._bottles], dtype=bool)
        return np.asarray(np.log(np.where(found[:, None], positive, 1 - positive)).sum(axis=0))

    def _travel(self, rows: Floats) -> Floats:
        travel = self._nowhere.copy()
        travel[rows[:, SOURCE].astype(np.intp)] = rows[:, TRAVEL]
        return travel

    def _caught(self, bottle: Bottle, travel: Floats, sighting: Sighting) -> Floats:
        later = np.nan_to_num(travel - self._to_sensor[sighting.sensor])
        first, last = sighting.humps[0], sighting.humps[-1]
        begins = first.peak_time - _HUMP_REACH * first.width + later
        ends = last.peak_time + _HUMP_REACH * last.width + later
        sd = _TRAVEL_ERROR * np.abs(later) + first.width
        return np.asarray(
            ndtr((bottle.span.end - begins) / sd) - ndtr((bottle.span.start - ends) / sd)
        )
