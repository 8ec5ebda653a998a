"""The two columns of invert levels: where one main ends low, the next begins at that level."""

import itertools
from dataclasses import dataclass

import numpy as np

from streamloc.importers.gis.columns import Column, usual
from streamloc.importers.gis.names import UNNAMED
from streamloc.importers.gis.roles import Roles
from streamloc.samples import Floats, Ints

UP, DOWN = "upstream_invert", "downstream_invert"
_USUAL_SLOPES = (2e-4, 0.5)  # of a layer's median, allowing for levels in feet
_WIDEST_STEP = 0.7  # at a manhole, as a share of the usual fall along a main
_BETTER_THAN_CHANCE = 0.25  # the same step, as a share of that between any two mains
_LEAST_JOINTS = 2
_LEAST_ONWARD = 0.75  # depths below ground give two thirds
_ONWARD_SCATTER = 0.15  # between true levels of one layer
_SAME_LEVEL = 0.05  # between two surveys of the same inverts
_DEEPEST = 40.0  # usual depth below ground, allowing for feet
_MARKS = (0, -1, 999)  # for a missing level, far more often than they are one


@dataclass(frozen=True)
class _Pair:
    top: Column
    bottom: Column
    step: float  # the usual one at a manhole, over the usual fall along a main
    onward: float  # the share of joints where the fall carries on, and the mains do not part
    count: int  # of mains with both levels

    @property
    def hint(self) -> int:
        return max(self.top.hint(UP), self.bottom.hint(DOWN))


def levels_of(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Both of a main's levels, or neither."""
    marked = (top == 0) | (bottom == 0) | ((top == bottom) & np.isin(top, _MARKS))
    missing = marked | np.isnan(top + bottom)
    return np.where(missing, np.nan, top), np.where(missing, np.nan, bottom)


def find_levels(roles: Roles, lengths: Floats, meeting: Ints) -> None:
    """`meeting` has rows of two mains that meet."""
    if not roles.given >= {UP, DOWN}:
        named = [[c for c in roles.named(role) if usual(abs(c.numbers)) > 0] for role in (UP, DOWN)]
        ranked = [(pair.top, pair.bottom) for pair in _continuous_pairs(roles, lengths, meeting)]
        if all(named):
            top, bottom = named[0][0], named[1][0]
            # Too few mains may meet to prove a pair, so plain names are believed.
            count = np.isfinite(levels_of(top.numbers, bottom.numbers)[0]).sum()
            if not ranked or (
                top.hint(UP) == bottom.hint(DOWN) == 0 and 2 * count >= ranked[0][0].filled
            ):
                ranked.insert(0, (top, bottom))
        for role, side in (UP, 0), (DOWN, 1):
            roles.pass_over(role, named[side])
            roles.choose(role, [pair[side] for pair in ranked])
    if not (roles.get(UP) and roles.get(DOWN)):
        roles.drop(UP, DOWN)


def _continuous_pairs(roles: Roles, lengths: Floats, meeting: Ints) -> list[_Pair]:
    """Best first. Ground levels are continuous too, but inverts lie below them."""
    tops, bottoms = (
        [c for c in roles.candidates(role) if c.is_numeric and len(c.counts) > 1]
        for role in (UP, DOWN)
    )
    tried = (
        _tried(a, b, lengths, meeting) for a, b in itertools.product(tops, bottoms) if a is not b
    )
    pairs, used = [], set[Column]()
    for pair in sorted(filter(None, tried), key=lambda pair: (pair.step, pair.hint)):
        if used.isdisjoint((pair.top, pair.bottom)):
            used |= {pair.top, pair.bottom}
            if pair.top.named("other level"):
                roles.pass_over("a level, but no invert", (pair.top, pair.bottom))
            else:
                pairs.append(pair)
    steadiest = max((pair.onward for pair in pairs), default=0)
    pairs = [pair for pair in pairs if pair.onward >= steadiest - _ONWARD_SCATTER]
    most = max((pair.count for pair in pairs), default=0)
    pairs.sort(key=lambda pair: (pair.hint, -pair.onward, -pair.count))
    for pair in pairs[1:]:
        if 2 * pair.count >= most and (2 * pairs[0].count < most or _is_below(pair, pairs[0])):
            pairs.insert(0, pairs.pop(pairs.index(pair)))
    return pairs


def _is_below(pair: _Pair, other: _Pair) -> bool:
    ours, theirs = (levels_of(p.top.numbers, p.bottom.numbers)[0] for p in (pair, other))
    depth = (theirs - ours)[~np.isnan(theirs - ours)]
    return bool(depth.size and _SAME_LEVEL < np.median(depth) < _DEEPEST)


def _tried(top: Column, bottom: Column, lengths: Floats, meeting: Ints) -> _Pair | None:
    first, second = levels_of(top.numbers, bottom.numbers)
    falls = first - second
    named = max(top.hint(UP), bottom.hint(DOWN)) < UNNAMED
    if not named and np.sum(falls > 0) < np.sum(falls < 0):
        return None  # it is tried the other way round too
    known = ~np.isnan(falls)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = usual(np.abs(falls) / lengths)
    if not _USUAL_SLOPES[0] < slope < _USUAL_SLOPES[1] or 2 * np.sum(falls == 0) > known.sum():
        return None
    # Lines may be drawn either way, so each main is taken from its high end to its low one.
    high, low = np.maximum(first, second), np.minimum(first, second)
    this, other = meeting[known[meeting].all(axis=1)].T
    if len(this) < 2 * _LEAST_JOINTS:  # each is there both ways round
        return None
    chained = np.minimum(np.abs(low[this] - high[other]), np.abs(high[this] - low[other]))
    gap = float(np.median(chained))
    by_chance = np.median(np.abs(low[known] - np.mean(high[known])))
    step = gap / usual(np.abs(falls))
    if step > _WIDEST_STEP or gap > _BETTER_THAN_CHANCE * by_chance:
        return None
    # Two mains that enter one manhole share their low ends, and prove nothing.
    telling = chained <= np.abs(low[this] - low[other]) + _SAME_LEVEL / 2
    parting = chained > np.abs(high[this] - high[other]) + _SAME_LEVEL / 2
    onward = np.sum(telling & ~parting) / max(np.sum(telling), 1)
    if onward < _LEAST_ONWARD:
        return None
    if not (named or top.has_fractions) and (step or usual(np.abs(falls)) == 1):
        return None  # years, scores or row numbers, which in a small layer can line up by chance
    return _Pair(top, bottom, step, float(onward), int(known.sum()))
