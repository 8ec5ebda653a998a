"""Flows that add up at every node and run in no cycle."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import networkx as nx

from streamloc.importers.records import LEAST_FLOW, Link, Report


@dataclass(frozen=True)
class Balance:
    links: list[Link]  # wet ones only; each comes after all that feed it
    through: dict[str, float]  # all the water that passes a node
    drained: dict[str, float]  # the water that leaves the network at a node


def along_flow(link: Link) -> Link:
    if link.flow >= 0:
        return link
    return replace(link, start=link.end, end=link.start, flow=-link.flow)


def balance(
    links: Iterable[Link],
    supplies: Mapping[str, float],
    withdrawals: Mapping[str, float],
    report: Report,
) -> Balance:
    """Send the supplies downstream, dividing them at each node as the links' flows divide.

    A solver's averages miss continuity a little, which would read as lost substance.
    """
    links = list(links)
    flowing = [link for link in links if link.flow >= LEAST_FLOW and link.start != link.end]
    order, leaving, cut = _order_downstream(flowing, withdrawals)
    through = defaultdict(float, supplies)
    wet, drained = [], {}
    for node in order:
        withdrawn = withdrawals.get(node, 0.0)
        total = withdrawn + sum(link.flow for link in leaving[node])
        left = through[node] * withdrawn / total if total else through[node]
        if left >= LEAST_FLOW:
            drained[node] = left
        for link in leaving[node]:
            flow = through[node] * link.flow / total
            if flow >= LEAST_FLOW:
                wet.append(replace(link, flow=flow))
                through[link.end] += flow
    report.count("Dropped", "Links cut because the flow ran in a cycle", cut)
    accounted = {link.id for link in wet}.union(cut)
    report.count("Dropped", "Dry or closed links", (k.id for k in links if k.id not in accounted))
    return Balance(wet, dict(through), drained)


def _order_downstream(
    links: list[Link], withdrawals: Mapping[str, float]
) -> tuple[list[str], dict[str, list[Link]], list[str]]:
    """Kahn's sort. Where it sticks, a cycle loses the weakest link that no node needs to drain."""
    leaving: dict[str, list[Link]] = defaultdict(list)
    waiting: dict[str, dict[str, Link]] = {n: {} for k in links for n in (k.start, k.end)}
    for link in links:
        leaving[link.start].append(link)
        waiting[link.end][link.id] = link
    order = [node for node, entering in waiting.items() if not entering]
    unsorted = iter(waiting)
    stuck_at = next(unsorted, "")
    way_out: dict[str, str] | None = None
    cut = []

    def release(link: Link) -> None:
        del waiting[link.end][link.id]
        if not waiting[link.end]:
            order.append(link.end)

    for done in range(len(waiting)):
        while done == len(order):
            while not waiting[stuck_at]:
                stuck_at = next(unsorted)
            if way_out is None:
                way_out = _ways_out(links, withdrawals)
            cycle = _cycle_above(stuck_at, waiting)
            weakest = min([k for k in cycle if way_out.get(k.start) != k.end], key=lambda k: k.flow)
            leaving[weakest.start].remove(weakest)
            cut.append(weakest.id)
            release(weakest)
        for link in leaving[order[done]]:
            release(link)
    return order, leaving, cut


def _ways_out(links: list[Link], withdrawals: Mapping[str, float]) -> dict[str, str]:
    """Each node's next on its best-flowing way out of the network."""
    upstream = nx.DiGraph()
    for link in sorted(links, key=lambda link: link.flow):
        upstream.add_edge(link.end, link.start, weight=1 / link.flow)
    exits = [n for n in upstream if not upstream.in_degree(n) or withdrawals.get(n, 0.0) > 0]
    return next_towards(upstream, exits)


def next_towards(upstream: nx.DiGraph, exits: Iterable[str]) -> dict[str, str]:
    """Each node's next on its lightest way to an exit, in a graph whose edges point upstream."""
    beyond = object()
    upstream.add_node(beyond)
    upstream.add_edges_from(((beyond, node) for node in exits), weight=0)
    previous, _ = nx.dijkstra_predecessor_and_distance(upstream, beyond)
    upstream.remove_node(beyond)
    return {node: ways[0] for node, ways in previous.items() if ways and ways[0] is not beyond}


def _cycle_above(node: str, waiting: Mapping[str, Mapping[str, Link]]) -> list[Link]:
    walked: list[Link] = []
    seen: dict[str, int] = {}
    while node not in seen:
        seen[node] = len(walked)
        walked.append(next(iter(waiting[node].values())))
        node = walked[-1].start
    return walked[seen[node] :]
