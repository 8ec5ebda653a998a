"""The best few manholes together: chosen one by one, then moved while that helps."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from streamloc.incidents.outlook import Doubt, Outlook

_FEW_CHOICES = 1000  # so few are all tried
_WORK = 6e7  # in the units of `Outlook.work`: a few seconds, and the same answer on any machine
_MOST_SHAKES = 30


def choose(outlook: Outlook, fixed: Sequence[int], count: int, kind: Doubt) -> list[int]:
    """`count` more of the outlook's manholes, or all if it has fewer, the most useful first."""
    search = _Search(outlook, list(fixed), kind)
    count = min(count, len(search.manholes))
    if math.comb(len(search.manholes), count) <= _FEW_CHOICES:
        best = list(min(itertools.combinations(search.manholes, count), key=search.cost))
    else:
        best = search.improved(search.filled([], count, search.manholes))
    return search.filled([], count, best)


class _Search:
    def __init__(self, outlook: Outlook, fixed: list[int], kind: Doubt) -> None:
        self._outlook, self._fixed, self._kind = outlook, fixed, kind
        self._sweeps_left = _WORK / outlook.work
        self.manholes: list[int] = np.flatnonzero(outlook.is_manhole).tolist()

    def cost(self, chosen: Sequence[int]) -> float:
        """For a count of sources, the size of the set itself, which the sweeps only follow."""
        outlook = self._outlook
        zones = outlook.zones([*self._fixed, *chosen])
        if self._kind == "entropy":
            return round(outlook.doubts(zones, "entropy")[0], 9)
        return round(float(outlook.set_sizes(zones) @ outlook.suspects.mass), 9)

    def filled(self, chosen: list[int], count: int, among: list[int]) -> list[int]:
        while len(chosen) < count:
            chosen = [*chosen, self._best_beside(chosen, among)]
        return chosen

    def improved(self, chosen: list[int]) -> list[int]:
        """Single moves soon stick, so two are also thrown elsewhere, again and again."""
        random = np.random.default_rng(0)
        best = self._settled(chosen)
        least = self.cost(best)
        for _ in range(_MOST_SHAKES):
            if self._sweeps_left < len(best) or len(best) < 2:
                break
            kept = random.permutation(best).tolist()[2:]
            thrown = int(random.choice([each for each in self.manholes if each not in kept]))
            trial = self._settled(self.filled([*kept, thrown], len(best), self.manholes))
            if (cost := self.cost(trial)) < least:
                best, least = trial, cost
        return best

    def _settled(self, chosen: list[int]) -> list[int]:
        """Each in turn goes to the best place beside the others, until none moves."""
        unmoved = 0
        while unmoved < len(chosen) and self._sweeps_left > 0:
            moving, *others = chosen
            moved = self._best_beside(others, self.manholes)
            unmoved = unmoved + 1 if moved == moving else 1
            chosen = [*others, moved]
        return chosen

    def _best_beside(self, chosen: list[int], among: list[int]) -> int:
        self._sweeps_left -= 1
        _, after = self._outlook.doubts(self._outlook.zones([*self._fixed, *chosen]), self._kind)
        free = np.setdiff1d(among, chosen)
        return int(free[after[free].round(9).argmin()])
