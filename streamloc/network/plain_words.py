"""What a set of candidates means, in the words that tables, pages and reports share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamloc.network.describe import pipe_metres
from streamloc.network.model import Network

WIDE = 12  # more candidates than this are an area to search, and no longer a list to visit
WORTH_NAMING = 0.1  # in a wide set, a source or a street less likely than this would mislead

Chance = tuple[str, float]  # a name and its probability


@dataclass(frozen=True, slots=True)
class Whereabouts:
    count: int
    metres: float | None  # of pipe; None without the network
    leaders: tuple[Chance, ...]  # the sources worth naming, best first
    streets: tuple[Chance, ...]  # the labels worth naming, each summed over its sources

    @property
    def is_wide(self) -> bool:
        return self.count > WIDE

    @property
    def extent(self) -> str | None:
        return f"along {describe_length(self.metres)} of pipe" if self.metres else None

    @property
    def headline(self) -> str:
        """It completes "A release, likely from"."""
        if self.count <= 1:
            return self.leaders[0][0] if self.leaders else "an unknown source"
        return ", ".join(filter(None, [f"one of {self.count:,} sources", self.extent]))


def whereabouts(network: Network | None, candidates: Iterable[Chance]) -> Whereabouts:
    """`candidates` come best first."""
    chances = dict(candidates)
    streets: defaultdict[str, float] = defaultdict(float)
    metres = None
    if network is not None:
        metres = pipe_metres(network, chances)
        for source, chance in chances.items():
            if label := network.labels.get(source):
                streets[label] += chance
    ranked = sorted(streets.items(), key=lambda pair: -pair[1])
    least = WORTH_NAMING if len(chances) > WIDE else 0.0
    return Whereabouts(
        count=len(chances),
        metres=metres,
        leaders=tuple(pair for pair in chances.items() if pair[1] >= least),
        streets=tuple(pair for pair in ranked if pair[1] >= least),
    )


def whereabouts_of(network: Network | None, published: Mapping[str, Any]) -> Whereabouts:
    """Of an event or an incident, as its JSON object."""
    candidates = published.get("candidates") or ()
    return whereabouts(network, ((each["source"], each["probability"]) for each in candidates))


def advice(network: Network, sensors: int = 1) -> str:
    """Why a set from that many sensors is wide, and what would help."""
    if sensors > 1:
        return (
            "The sensors say which part of the network it came from, but little more. "
            "If it comes again, a portable probe can close in (streamloc hunt)."
        )
    if network.ideal:
        cause = "many sources give it nearly the same pulse"
        also = "A flow meter can help too"
    else:
        cause = "it tells distance by a pulse's width, which the network file only estimates"
        also = "Tracer tests help too (streamloc calibrate)"
    more = "More sensors help most (streamloc place)"
    if len(network.sensors) > 1:
        more = "Reading the network's sensors together, as incidents, helps most"
    return (
        f"One sensor can say little here: {cause}. {more}. {also}, "
        "and a portable probe can trace a repeat offender (streamloc hunt)."
    )


def node_label(network: Network, node: str) -> str | None:
    """The label of a source at this node, or else of one in a pipe that touches it."""
    labelled = [source for source in network.sources if source.label]
    at_it = [s for s in labelled if s.place.pipe is None and s.place.node == node]
    beside = [s for s in labelled if s.place.pipe and node in (s.place.node, s.place.pipe.upstream)]
    return next((source.label for source in at_it + beside), None)


def describe_length(metres: float) -> str:
    """To two figures, which is all that a set of candidates deserves."""
    rounded = float(f"{metres:.2g}")
    return f"{rounded:g} m" if rounded < 1000 else f"{rounded / 1000:,g} km"


def describe_duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def describe_chance(probability: float) -> str:
    """Never 100% or 0%: no model can be that sure."""
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"
