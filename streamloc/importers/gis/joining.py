"""Joining mains at nodes: by their ids, by ends that touch, and where an end meets a line."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
from networkx.utils import UnionFind
from scipy.spatial import KDTree

from streamloc.importers.gis.find_nodes import WIDEST_NODE
from streamloc.importers.gis.lines import EAST, Main, distances_along
from streamloc.importers.records import Point, Report, claim_name
from streamloc.samples import Floats

_PROBE_SPACING = 10.0  # m between the points by which segments are looked up
_MOST_PROBES = 1_000_000


def join_ends(mains: list[Main], snap: float, report: Report) -> set[str]:
    """Give every end a node. Returns the nodes that the layer had no id for."""
    drawn = [main for main in mains if len(main.path)]
    _align_with_ids(drawn)
    ends = [(main, side) for main in drawn for side in ("start", "end")]
    points = np.array([main.path[0 if side == "start" else -1, EAST:] for main, side in ends])
    taken = {name for main in mains for name in (main.start, main.end)}
    _forget_stray_ids(ends, points, max(WIDEST_NODE, snap), report)
    if any(taken):
        report.assume("Mains are joined by their node ids.")
    if all(getattr(main, side) for main, side in ends):
        return set()
    made = set()
    for group in _touching(points, snap):
        members = [ends[index] for index in group]
        name = next(filter(None, (getattr(main, side) for main, side in members)), "")
        if not name:
            # A manhole is best known by the main that leaves it.
            main, side = min(members, key=lambda member: member[1] != "start")
            made.add(name := claim_name(f"{main.id}:{side}", taken))
        for main, side in members:
            setattr(main, side, getattr(main, side) or name)
    report.assume(
        f"Ends with no node id are joined within {snap:g} m (--snap), and named after a main, "
        "as MAIN:start or MAIN:end."
    )
    return made


def node_coordinates(mains: list[Main]) -> dict[str, Point]:
    drawn = [main for main in mains if len(main.path)]
    points = {main.end: main.path[-1] for main in drawn} | {m.start: m.path[0] for m in drawn}
    return {node: (round(float(p[0]), 7), round(float(p[1]), 7)) for node, p in points.items()}


def _forget_stray_ids(
    ends: list[tuple[Main, str]], points: Floats, widest: float, report: Report
) -> None:
    """An id used in two places is a slip or a placeholder, and would carry water across town."""
    sharing = defaultdict(list)
    for (main, side), point in zip(ends, points.tolist(), strict=True):
        if node := getattr(main, side):
            sharing[node].append((main, side, point))
    strays = []
    for node, members in sharing.items():
        places = [point for *_, point in members]
        middle = min(places, key=lambda place: sum(math.dist(place, p) for p in places))
        for main, side, point in members:
            if math.dist(point, middle) > widest:
                setattr(main, side, "")
                strays.append(node)
    report.count("Assumed", f"Node ids used over {widest:g} m apart hold in one place only", strays)


def _touching(points: Floats, snap: float) -> list[list[int]]:
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    tree, together = KDTree(distinct), UnionFind()
    _, nearest = tree.query(distinct, k=8, distance_upper_bound=snap)
    for one, rank in np.argwhere(nearest[:, 1:] < len(distinct)).tolist():
        together.union(one, int(nearest[one, rank + 1]))
    groups = defaultdict(list)
    for index, each in enumerate(place.ravel().tolist()):
        groups[together[each]].append(index)
    return list(groups.values())


def _align_with_ids(mains: list[Main]) -> None:
    """Reverse the drawing of a main whose ends lie at each other's nodes."""
    meeting = defaultdict(list)
    for main in mains:
        for node in filter(None, {main.start, main.end}):
            meeting[node].append(main)

    def gap(main: Main, node: str, point: Floats) -> float:
        others = [other for other in meeting.get(node, ()) if other is not main]
        return sum(min(math.dist(point, o.path[at, EAST:]) for at in (0, -1)) for o in others)

    for main in mains:
        first, last = main.path[0, EAST:], main.path[-1, EAST:]
        as_drawn = gap(main, main.start, first) + gap(main, main.end, last)
        if as_drawn and gap(main, main.start, last) + gap(main, main.end, first) < as_drawn:
            main.path = main.path[::-1]
        else:
            main.vouched = bool(main.start and main.end)


def join_mid_line(mains: list[Main], unnamed: set[str], snap: float, report: Report) -> list[Main]:
    """Join each loose end to a main that it touches, splitting that main there."""
    drawn = [main for main in mains if len(main.path)]
    degree = Counter(node for main in mains for node in (main.start, main.end))
    drains = {main.start for main in mains}
    loose = {m.start: m.path[0] for m in drawn if m.start in unnamed and degree[m.start] == 1}
    loose |= {main.end: main.path[-1] for main in drawn if main.end not in drains}
    if not loose:
        return mains
    segments, same = _Segments(drawn), UnionFind()
    joints: dict[Main, list[tuple[float, str]]] = defaultdict(list)
    joined = []
    for node, point in loose.items():
        if found := segments.nearest(point[EAST:], node, snap):
            main, along = found
            marks = [(0.0, main.start), (distances_along(main.path)[-1], main.end)]
            distance, other = min((abs(at - along), n) for at, n in marks + joints.get(main, []))
            if distance <= snap:
                same.union(other, node)
            else:
                joints[main].append((along, node))
            joined.append(node)
    report.count("Assumed", f"Loose ends within {snap:g} m of another main join it", joined)
    taken = {main.id for main in mains}
    pieces = [p for main in mains for p in _split(main, sorted(joints.get(main, [])), taken)]
    # Of nodes that became one, the name that a main leaves from is kept.
    kept = {n: min(g, key=lambda n: (n not in drains, n)) for g in same.to_sets() for n in g}
    for main in pieces:
        main.start, main.end = kept.get(main.start, main.start), kept.get(main.end, main.end)
    return pieces


class _Segments:
    """The straight stretches of all mains, for finding the nearest."""

    def __init__(self, mains: list[Main]) -> None:
        self._mains = mains
        self._owner = np.repeat(np.arange(len(mains)), [len(main.path) - 1 for main in mains])
        self._first = np.vstack([main.path[:-1, EAST:] for main in mains])
        self._step = np.vstack([main.path[1:, EAST:] for main in mains]) - self._first
        self._size = np.hypot(*self._step.T)
        self._spacing = max(_PROBE_SPACING, self._size.sum() / _MOST_PROBES)
        counts = (self._size // self._spacing).astype(int) + 1
        self._probed = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[self._probed]
        share = (place + 0.5) / counts[self._probed]
        self._tree = KDTree(self._first[self._probed] + share[:, None] * self._step[self._probed])

    def nearest(self, point: Floats, node: str, within: float) -> tuple[Main, float] | None:
        """The nearest main that does not end at `node`, and how far along it the point lies."""
        near = np.unique(self._probed[self._tree.query_ball_point(point, within + self._spacing)])
        offset, step = point - self._first[near], self._step[near]
        share = ((offset * step).sum(axis=1) / np.maximum(self._size[near] ** 2, 1e-12)).clip(0, 1)
        gaps = np.hypot(*(offset - share[:, None] * step).T)
        for index in np.argsort(gaps)[: np.count_nonzero(gaps <= within)]:
            segment = near[index]
            main = self._mains[self._owner[segment]]
            if node not in (main.start, main.end):
                before = self._size[np.searchsorted(self._owner, self._owner[segment]) : segment]
                return main, float(before.sum() + share[index] * self._size[segment])
        return None


def _split(main: Main, joints: list[tuple[float, str]], taken: set[str]) -> list[Main]:
    if not joints:
        return [main]
    along = distances_along(main.path)
    marks = [(0.0, main.start), *joints, (along[-1], main.end)]
    fall = main.start_level - main.end_level
    pieces = []
    for (first, start), (last, end) in itertools.pairwise(marks):
        cuts = [[np.interp(at, along, column) for column in main.path.T] for at in (first, last)]
        pieces.append(
            replace(
                main,
                id=claim_name(main.id, taken) if first else main.id,
                start=start,
                end=end,
                path=np.array(cuts),
                length=main.length * (last - first) / along[-1],
                start_level=main.start_level - fall * first / along[-1],
                end_level=main.start_level - fall * last / along[-1],
            )
        )
    return pieces
