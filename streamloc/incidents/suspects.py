"""The sources worth planning for: the unlikely dropped, and very many thinned to stand-ins."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from streamloc.network.model import Network
from streamloc.network.parts import Source
from streamloc.samples import Floats

_NEGLIGIBLE = 1e-4  # of the probability, held by all the dropped sources together


@dataclass(frozen=True)
class Suspects:
    """Each of `sources` stands for `count` neighbours, whose probabilities p sum to `mass`."""

    sources: list[Source]
    count: Floats
    mass: Floats
    p_log_p: Floats  # Σ p ln p
    thinned: bool


def suspects_of(network: Network, probabilities: Floats, most: int) -> Suspects:
    """`probabilities` has one number for each of the network's sources."""
    unlikely_first = np.argsort(probabilities, kind="stable")
    below = probabilities[unlikely_first].cumsum() / probabilities.sum()
    kept = np.sort(unlikely_first[below > _NEGLIGIBLE])
    thinned = len(kept) > most
    if thinned:
        # In this order each manhole's catchment is one run, so its share is all but kept.
        upstream = nx.DiGraph(network.graph.reverse(copy=False))
        outlets = [node for node in upstream if not upstream.in_degree(node)]
        upstream.add_edges_from(("", outlet) for outlet in outlets)  # no node has this name
        rank = {node: at for at, node in enumerate(nx.dfs_postorder_nodes(upstream, ""))}
        ranks = [rank[network.sources[source].place.node] for source in kept]
        kept = kept[np.argsort(ranks, kind="stable")]
    p = probabilities[kept] / probabilities[kept].sum()
    runs = np.floor(p.cumsum() * most) if thinned else np.arange(len(p))
    _, starts, counts = np.unique(runs, return_index=True, return_counts=True)
    likeliest = np.lexsort((-p, runs))[starts]
    return Suspects(
        sources=[network.sources[source] for source in kept[likeliest]],
        count=counts.astype(float),
        mass=np.add.reduceat(p, starts),
        p_log_p=np.add.reduceat(p * np.log(p), starts),
        thinned=thinned,
    )
