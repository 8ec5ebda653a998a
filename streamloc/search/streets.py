"""A candidate set as the few runs of pipe that a crew would walk."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import networkx as nx

from streamloc.event import Candidate
from streamloc.network.describe import Stretch, stretches
from streamloc.network.model import Network


@dataclass
class Run:
    """Candidates one below the other in one street, from the top down."""

    start: str  # manholes
    end: str
    street: str | None
    candidates: list[Candidate] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)

    @property
    def probability(self) -> float:
        return sum(candidate.probability for candidate in self.candidates)

    @property
    def metres(self) -> float:
        return sum(stretch.end - stretch.start for stretch in self.stretches)

    def labels(self, network: Network) -> list[str]:
        """The likeliest first."""
        ranked = sorted(self.candidates, key=lambda candidate: -candidate.probability)
        return list(dict.fromkeys(filter(None, (network.labels.get(c.source) for c in ranked))))


def runs_of(network: Network, candidates: Sequence[Candidate]) -> list[Run]:
    """The likeliest first. At a junction, the likelier run goes on."""
    rank = {node: number for number, node in enumerate(nx.topological_sort(network.graph))}
    sources, uses = {s.id: s for s in network.sources}, Counter(network.labels.values())

    def top(candidate: Candidate) -> str:
        place = sources[candidate.source].place
        return place.pipe.upstream if place.pipe else place.node

    runs: list[Run] = []
    touching: dict[str, list[Run]] = defaultdict(list)
    for each in sorted(candidates, key=lambda c: (rank[top(c)], sources[c.source].place.position)):
        label, own = network.labels.get(each.source), stretches(network, [each.source])
        street = label if label and uses[label] > 1 else None  # a label used once is an address
        above = [run for run in touching[top(each)] if run.street == street]
        run = max(above, key=lambda run: run.probability, default=None)
        if run is None:
            run = Run(top(each), top(each), street)
            runs.append(run)
        run.candidates.append(each)
        run.stretches += own
        run.end = own[-1].pipe.downstream if own else run.end
        for node in top(each), run.end:
            touching[node].append(run)
    return sorted(runs, key=lambda run: -run.probability)
