"""What a hunt has found."""

from dataclasses import asdict, dataclass
from typing import Any

from streamloc.event import Candidate
from streamloc.incidents import Incident
from streamloc.incidents.next_manholes import NextManhole
from streamloc.incidents.reach import node_flows
from streamloc.network.geography import node_degrees
from streamloc.network.model import Network
from streamloc.network.plain_words import node_label
from streamloc.search.bottles import Bottle
from streamloc.search.habits import Habits
from streamloc.search.manholes import MIN_FLOW


@dataclass(frozen=True, kw_only=True)
class Offender:
    source: str | None  # the likeliest; None while no release was seen and no sample is positive
    candidates: tuple[Candidate, ...]  # the fewest that hold 90 %, best first
    next: tuple[NextManhole, ...]  # best first; empty when no more is to be gained
    incidents: tuple[Incident, ...]
    habits: Habits | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Hunt(Offender):
    """Of the offender seen most often downstream. Releases that cannot be theirs are `others`'."""

    others: tuple[Offender, ...]
    network: Network  # with a sensor wherever there was a probe
    probed: tuple[str, ...]  # those sensors, and the network's own that have a recording
    samples: tuple[Bottle, ...]
    probes: int  # above 1, `next` is one plan for so many at once, and else has alternatives
    bottles: bool  # whether `next` is planned for bottles
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        others = [self._as_dict(other) for other in self.others]
        return self._as_dict(self) | {"others": others, "notes": list(self.notes)}

    def describe_manhole(self, manhole: NextManhole) -> dict[str, Any]:
        degrees = node_degrees(self.network, manhole.node)
        return manhole.to_dict() | {
            "label": node_label(self.network, manhole.node),
            "latitude": degrees and degrees.latitude,
            "longitude": degrees and degrees.longitude,
            "shallow": node_flows(self.network)[manhole.node] < MIN_FLOW,
        }

    def _as_dict(self, offender: Offender) -> dict[str, Any]:
        return {
            "source": offender.source,
            "candidates": [asdict(candidate) for candidate in offender.candidates],
            "next": [self.describe_manhole(manhole) for manhole in offender.next],
            "incidents": [incident.to_dict() for incident in offender.incidents],
            "habits": offender.habits and asdict(offender.habits),
        }
