"""Which way each main of a layer flows."""

import math
from collections import Counter, defaultdict

import networkx as nx

from streamloc.importers.balance import next_towards
from streamloc.importers.gis.lines import Main

_LEAST_FALL = 0.02  # m; a smaller one says nothing of the direction
_CAREFUL_RATIO = 30
_CARELESS_SHARE = 0.2  # of lines drawn uphill
_USUAL_DROP = 0.05  # m, from a manhole's inlet to its outlet
_RARE = math.log(20)  # about one node in twenty is a split or an outlet
_MOST_AT_A_NODE = 20


def match_levels_to_ends(mains: list[Main]) -> None:
    """Swap a main's invert levels where its neighbours show that it is drawn from its low end."""
    meeting = defaultdict(list)
    for main in mains:
        for node in {main.start, main.end}:
            meeting[node].append(main)
    leaving = {node: _odds_of_leaving(group) for node, group in meeting.items()}
    as_written = {}
    for main in mains:
        if not main.firm and abs(fall := main.start_level - main.end_level) >= _LEAST_FALL:
            from_start = leaving[main.start].get(main, 0.0) - leaving[main.end].get(main, 0.0)
            as_written[main] = math.copysign(1, fall) * from_start
    # The tidier the layer, the more it takes to overrule it.
    right = sum(odds >= 0 for odds in as_written.values())
    trust = max(math.log((right + 1) / (len(as_written) - right + 1)), 0.0)
    for main, odds in as_written.items():
        if odds + trust < 0:
            main.start_level, main.end_level = main.end_level, main.start_level


def _odds_of_leaving(mains: list[Main]) -> dict[Main, float]:
    """For each main at a node, the log odds that its high end is here, and not its low one.

    Usually one main leaves a manhole, and the others enter at its level or a little above.
    """
    ends = {m: sorted((m.start_level, m.end_level)) for m in mains if not math.isnan(m.start_level)}
    if not 1 < len(ends) <= _MOST_AT_A_NODE:
        return {}

    def beside(main: Main, floor: float) -> tuple[float, float]:
        """The surprise at its entering, and at its leaving too, where the way out is at `floor`."""
        low, high = ends[main]
        return _surprise(low - floor), _RARE + _surprise(abs(high - floor))

    entering, leaving = dict.fromkeys(ends, math.inf), dict.fromkeys(ends, math.inf)
    for way_out in (*ends, None):
        floor = ends[way_out][1] if way_out else min(low for low, _ in ends.values())
        others = {main: beside(main, floor) for main in ends if main is not way_out}
        total = sum(map(min, others.values()))
        if way_out:
            leaving[way_out] = min(leaving[way_out], total)
        elif len(ends) == len(mains):  # else a main with no levels may be the way out
            total += _RARE
        for main, (enters, leaves) in others.items():
            rest = total - min(enters, leaves)
            entering[main] = min(entering[main], rest + enters)
            leaving[main] = min(leaving[main], rest + leaves)
    return {main: entering[main] - leaving[main] for main in ends}


def _surprise(drop: float) -> float:
    """Less the logarithm of how often water drops so far at a manhole. It seldom steps up."""
    return math.log1p(abs(drop) / _USUAL_DROP) * (1 if drop > 0 else 2)


def run_downhill(mains: list[Main]) -> None:
    """Levels that agree with the drawing settle a direction; others only suggest one."""
    falls = [main.start_level - main.end_level for main in mains]
    rising = sum(fall <= -_LEAST_FALL for fall in falls)
    # Where nearly all lines with levels are drawn downhill, so are the flat and the unlevelled.
    falling = sum(fall >= _LEAST_FALL for fall in falls)
    careful = falling >= _CAREFUL_RATIO * (rising + 1)
    # Ids that were merely read off a careless drawing vouch for nothing.
    careless = rising > _CARELESS_SHARE * (rising + falling)
    for main, fall in zip(mains, falls, strict=True):
        if main.firm or main.pumped or fall >= _LEAST_FALL:
            main.firm = True
        elif fall <= -_LEAST_FALL:
            main.turn()
        else:
            main.firm = careful or (main.vouched and not careless)


def run_to_outlets(mains: list[Main], outlets: list[str]) -> None:
    """Turn the fewest mains of unsure direction that let every dead end drain."""
    if all(main.firm for main in mains):
        return
    upstream = nx.DiGraph()
    upstream.add_edges_from(((m.start, m.end) for m in mains if not m.firm), weight=1.0)
    upstream.add_edges_from(((m.end, m.start) for m in mains), weight=1e-6)
    way_out = next_towards(upstream, _outlets(mains, upstream, outlets))
    joined = {(main.start, main.end) for main in mains}
    for main in mains:
        needed = way_out.get(main.end) == main.start and (main.end, main.start) not in joined
        if needed and not main.firm:
            main.turn()


def _outlets(mains: list[Main], upstream: nx.DiGraph, wanted: list[str]) -> list[str]:
    """One for each group of nodes that water cannot leave, however the unsure mains run."""
    degree = Counter(node for main in mains for node in (main.start, main.end))
    draining = {main.start for main in mains}
    widest: dict[str, float] = defaultdict(float)
    lowest: dict[str, float] = defaultdict(lambda: math.inf)
    as_drawn = nx.DiGraph((main.start, main.end) for main in mains)
    for main in mains:
        for node, level in (main.start, main.start_level), (main.end, main.end_level):
            widest[node] = max(widest[node], main.radius)
            lowest[node] = min(lowest[node], level)  # keeps the first of the two if `level` is NaN

    groups = nx.condensation(upstream)
    outlets: list[str] = []
    for group, members in groups.nodes(data="members"):
        if groups.in_degree(group):
            continue
        ends = sorted(node for node in members if node not in draining or degree[node] == 1)
        if named := [node for node in wanted if node in ends]:
            outlets += named
            continue
        ends = ends or sorted(members)
        levelled = all(math.isfinite(lowest[node]) for node in ends)
        ranks = {
            node: (levelled and -lowest[node], widest[node], degree[node] == 1) for node in ends
        }
        best = max(ranks.values())
        tied = [node for node in ends if ranks[node] == best]
        tied.sort(key=lambda node: node in draining)
        outlets.append(max(tied[:100], key=lambda node: len(nx.ancestors(as_drawn, node))))
    return outlets
