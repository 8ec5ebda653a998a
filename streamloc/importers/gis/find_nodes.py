"""The two columns of node ids: those whose values agree where lines meet."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from streamloc.importers.gis.columns import Column
from streamloc.importers.gis.names import UNNAMED
from streamloc.importers.gis.roles import Roles
from streamloc.samples import Floats, Ints

WIDEST_NODE = 25.0  # m between ends that are believed to share a node
GUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-", re.IGNORECASE)
_MOST_ENDS_A_NODE = 16  # an id on more ends is a placeholder
_LEAST_VARIETY = 0.6  # ids for each main; a tree has one, and streets or codes far fewer
_LEAST_OVERLAP = 0.25  # of one column's ids, those that are in the other too
_ENOUGH_JOINTS = 10  # to overrule a column's name
_CLEAR_MAJORITY = 4  # junctions for each split, where the columns follow the flow


@dataclass(frozen=True)
class NodeIds:
    starts: list[str]  # empty where unknown
    ends: list[str]
    follow_flow: bool = False  # whether they are upstream and downstream, not merely two ends


@dataclass(frozen=True)
class _Pair:
    first: Column
    second: Column
    joints: Ints  # rows of two mains: the first's second id is the second's first
    touching: float  # of mains that share an id, the share whose lines meet; NaN with no drawing

    @property
    def hint(self) -> int:
        return max(self.first.hint("from"), self.second.hint("to"))


def find_node_ids(roles: Roles, tips: Floats) -> NodeIds:
    """`tips` has each main's first and last point, in metres; NaN if it is not drawn."""
    if not roles.given >= {"from", "to"}:
        _choose(roles, tips)
    first, second = roles.get("from"), roles.get("to")
    if not (first and second):
        roles.drop("from", "to")
        return NodeIds([""] * roles.count, [""] * roles.count)
    starts, ends = _real_ids(first, second)
    by_name = "from" in roles.given or first.hint("from") == 0
    return NodeIds(
        starts, ends, by_name or _repeats(ends) >= _CLEAR_MAJORITY * (_repeats(starts) + 1)
    )


def neighbours(ids: NodeIds, tips: Floats, snap: float) -> Ints:
    """Rows of two mains that meet, each way round."""
    at: dict[str, list[int]] = {}
    for main, pair in enumerate(zip(ids.starts, ids.ends, strict=True)):
        for node in filter(None, pair):
            at.setdefault(node, []).append(main)
    found = [pair for mains in at.values() for pair in itertools.permutations(mains, 2)]
    pairs = np.array(found, dtype=int).reshape(-1, 2)
    drawn = np.flatnonzero(~np.isnan(tips[:, 0, 0]))
    if len(drawn):
        points = tips[drawn].reshape(-1, 2)
        _, near = KDTree(points).query(points, k=5, distance_upper_bound=snap)
        end, rank = np.nonzero(near < len(points))
        pairs = np.vstack([pairs, drawn[np.column_stack([end, near[end, rank]]) // 2]])
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _choose(roles: Roles, tips: Floats) -> None:
    firsts, seconds = (
        [column for column in roles.candidates(role) if _may_be_ids(column, role, roles)]
        for role in ("from", "to")
    )
    pairs = [p for a in firsts for b in seconds if a is not b and (p := _tried(a, b, tips))]
    # The sort is stable, so of a pair and its reverse the better way round comes first.
    pairs.sort(key=lambda pair: _way_round(pair, tips), reverse=True)
    pairs.sort(key=_rank)
    for role in "from", "to":
        roles.pass_over(role, roles.named(role))
    if not pairs:
        return
    best = pairs[0]
    if best.hint == UNNAMED and np.isnan(best.touching):
        _ask_if_rivalled(best, pairs, roles)
    roles.choose("from", [pair.first for pair in pairs])
    roles.choose("to", [pair.second for pair in pairs])


def _may_be_ids(column: Column, role: str, roles: Roles) -> bool:
    if role in roles.given:
        return True
    if column.named(role):
        return not (column.named("bare side") and column.has_fractions)
    level = column.named("upstream_invert") or column.named("downstream_invert")
    return len(column.counts) > 1 and not (column.has_fractions or (level and column.is_numeric))


def _real_ids(first: Column, second: Column) -> tuple[list[str], list[str]]:
    uses = first.counts + second.counts
    real = {name: name for name, count in uses.items() if count <= _MOST_ENDS_A_NODE}
    starts, ends = ([real.get(text or "", "") for text in c.texts] for c in (first, second))
    return starts, ends


def _repeats(ids: list[str]) -> int:
    return sum(count - 1 for name, count in Counter(ids).items() if name)


def _tried(first: Column, second: Column, tips: Floats) -> _Pair | None:
    named = first.named("from") and second.named("to")
    shared = len(first.counts.keys() & second.counts.keys())
    if not named and shared < max(_LEAST_OVERLAP * len(second.counts), 1):
        return None
    starts, ends = _real_ids(first, second)
    whole = [(start, end) for start, end in zip(starts, ends, strict=True) if start and end]
    if len({*starts, *ends} - {""}) < _LEAST_VARIETY * max(len(whole), 1):
        return None
    if 2 * sum(start == end for start, end in whole) > len(whole):
        return None
    leaving = {start: main for main, start in enumerate(starts) if start}
    found = [
        (main, leaving[end]) for main, end in enumerate(ends) if leaving.get(end, main) != main
    ]
    joints = np.array(found, dtype=int).reshape(-1, 2)
    user = {node: main for ids in (ends, starts) for main, node in enumerate(ids)}
    sharing = [
        (m, user[n]) for ids in (ends, starts) for m, n in enumerate(ids) if n and user[n] != m
    ]
    gaps = _gaps(np.array(sharing, dtype=int).reshape(-1, 2), tips).min(axis=(1, 2))
    gaps = gaps[~np.isnan(gaps)]
    pair = _Pair(
        first, second, joints, float(np.mean(gaps <= WIDEST_NODE)) if gaps.size else np.nan
    )
    if named:
        return None if len(gaps) >= _ENOUGH_JOINTS and pair.touching < 0.5 else pair
    if len(joints) < max(_LEAST_OVERLAP * len(whole), 2) or pair.touching < 0.75:
        return None
    # Two counters of the rows, one of them from zero, also chain each row to the next.
    counters = first.is_numeric and np.ptp(first.numbers - second.numbers) == 0
    return None if counters else pair


def _gaps(joints: Ints, tips: Floats) -> Floats:
    """For each joint, from either end of its first main to either end of its second."""
    one, other = tips[joints[:, 0]], tips[joints[:, 1]]
    return np.asarray(np.linalg.norm(one[:, :, None] - other[:, None], axis=3))


def _way_round(pair: _Pair, tips: Floats) -> tuple[bool, int]:
    """Sewers join far more often than they split. Failing that, lines are drawn from start."""
    starts, ends = _real_ids(pair.first, pair.second)
    gaps = _gaps(pair.joints, tips)
    joining = _repeats(ends) > 2 * _repeats(starts)
    return joining, int(np.nansum(np.sign(gaps[:, 0, 1] - gaps[:, 1, 0])))


def _rank(pair: _Pair) -> tuple[bool, bool, int, float, bool]:
    """Crews know a manhole by its number, not by a database's key."""
    filled = (pair.first.filled + pair.second.filled) / len(pair.first.texts)
    numeric = pair.first.is_numeric
    unproven = len(pair.joints) < _LEAST_OVERLAP * pair.second.filled
    return unproven, pair.first.share(GUID) > 0.5, pair.hint, -round(filled * 2), numeric


def _ask_if_rivalled(best: _Pair, pairs: list[_Pair], roles: Roles) -> None:
    """With no drawing to check them by, numbered pipes can pass for numbered manholes."""
    ours = {best.first, best.second}
    for rival in pairs:
        theirs = {rival.first, rival.second}
        if len(ours & theirs) == 1 and len({tuple(c.texts) for c in ours | theirs}) == 3:
            answers = (roles.flags(**{"from": p.first, "to": p.second}) for p in (best, rival))
            raise roles.question("which columns name each pipe's manholes?", *answers)
