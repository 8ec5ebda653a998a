"""A hunt's next move, for one probe or several, or for bottles."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamloc.incidents.next_manholes import (
    LEAST_GAIN,
    MOST_SUSPECTS,
    NextManhole,
    best_alternatives,
    is_settled,
    outcomes,
)
from streamloc.incidents.outlook import USUAL_WIDTH_ERROR, Outlook
from streamloc.incidents.reach import SOURCE, Visibility, passages
from streamloc.incidents.suspects import suspects_of
from streamloc.locate.densities import fits_of
from streamloc.locate.posterior import smallest_set
from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.search.choosing import choose
from streamloc.sighting import Sighting


@dataclass(frozen=True)
class Planner:
    network: Network
    usable: Collection[str]
    count: int
    bottle_error: float | None  # None for probes

    def plan(self, probabilities: Floats, sightings: Sequence[Sighting]) -> tuple[NextManhole, ...]:
        if is_settled(probabilities):
            return ()
        outlook = Outlook(
            self.network,
            suspects_of(self.network, probabilities, MOST_SUSPECTS),
            self.usable,
            measured={sighting.sensor for sighting in sightings},
            width_error=_width_error(sightings) if self.bottle_error is None else math.inf,
        )
        manholes = best_alternatives(outlook) if self.count == 1 else self._together(outlook)
        if self.bottle_error is None:
            return manholes
        return self._for_bottles([each.node for each in manholes], probabilities, self.bottle_error)

    def _together(self, outlook: Outlook) -> tuple[NextManhole, ...]:
        """Without those that would add nothing to the rest."""
        chosen = choose(outlook, [], min(self.count, len(outlook.suspects.sources)), "entropy")
        for used, station in enumerate(chosen):
            now, after = outlook.doubts(outlook.zones(chosen[:used]), "entropy")
            if now - after[station] < LEAST_GAIN:
                return outcomes(outlook, chosen[:used])
        return outcomes(outlook, chosen)

    def _for_bottles(
        self, nodes: Sequence[str], probabilities: Floats, error: float
    ) -> tuple[NextManhole, ...]:
        """What each would leave by itself, given that it may be wrong."""
        visibility, manholes = Visibility(self.network), {}
        for node, rows in passages(self.network, self.network.sources):
            if isinstance(node, str) and node in nodes:
                positive = np.full(len(probabilities), error)
                positive[visibility.visible(node, rows)[:, SOURCE].astype(np.intp)] = 1 - error
                sides = probabilities * positive, probabilities * (1 - positive)
                left = (float(len(smallest_set(side / side.sum()))) for side in sides)
                manholes[node] = NextManhole(node, round(float(sides[0].sum()), 3), *left)
        return tuple(manholes[node] for node in nodes)


def _width_error(sightings: Sequence[Sighting]) -> float:
    """How well this offender's pulses have shown their journeys: lasting releases hide them."""
    errors = []
    for sighting in sightings:
        fits = fits_of(sighting.humps[0])
        width, error, weight = np.array([(f.width, f.width_error, f.weight) for f in fits]).T
        apart = np.log(width) - weight @ np.log(width)
        errors.append(math.sqrt(weight @ (apart**2 + error**2)))
    return max(float(np.median(errors)), USUAL_WIDTH_ERROR / 2) if errors else USUAL_WIDTH_ERROR
