"""One release, as all of a network's sensors tell it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from streamloc.event import Candidate
from streamloc.incidents.evidence import Evidence
from streamloc.incidents.next_manholes import NextManhole


@dataclass(frozen=True, slots=True)
class Seen:
    sensor: str
    event: str
    peak_time: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Incident:
    id: str
    revision: int
    kind: Literal["release", "unexplained"]
    sightings: tuple[Seen, ...]  # upstream first
    silent: tuple[str, ...] = ()
    source: str | None = None
    candidates: tuple[Candidate, ...] | None = None
    release_time: float | None = None
    duration: float | None = None
    amount: float | None = None
    next: tuple[NextManhole, ...] = ()
    replaced_by: str | None = None  # it is withdrawn: that incident holds its sighting now
    evidence: Evidence | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The published JSON object, which leaves the evidence out."""
        return {
            "id": self.id,
            "revision": self.revision,
            "kind": self.kind,
            "sightings": [asdict(seen) for seen in self.sightings],
            "silent": list(self.silent),
            "source": self.source,
            "candidates": None if self.candidates is None else list(map(asdict, self.candidates)),
            "release_time": self.release_time,
            "duration": self.duration,
            "amount": self.amount,
            "next": [manhole.to_dict() for manhole in self.next],
            "replaced_by": self.replaced_by,
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        candidates = data["candidates"]
        parts: dict[str, Any] = {
            "sightings": tuple(Seen(**seen) for seen in data["sightings"]),
            "silent": tuple(data["silent"]),
            "candidates": None if candidates is None else tuple(Candidate(**c) for c in candidates),
            "next": tuple(NextManhole(**manhole) for manhole in data["next"]),
        }
        return cls(**data | parts)
