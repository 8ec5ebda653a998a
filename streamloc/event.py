"""What the detector reports."""

from dataclasses import dataclass, field
from typing import Any, Literal

from streamloc.samples import Floats
from streamloc.sighting import Sighting


@dataclass(frozen=True, slots=True)
class Candidate:
    source: str
    probability: float


@dataclass(frozen=True, slots=True, eq=False)
class Waveform:
    """The measured samples around an event and, for a release, the fitted curve."""

    times: Floats
    values: Floats
    fit: Floats | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    id: str
    sensor: str
    kind: Literal["release", "unexplained"]
    peak_time: float
    release_time: float | None = None
    duration: float | None = None
    source: str | None = None
    candidates: tuple[Candidate, ...] | None = None
    cluster: tuple[str, ...] | None = None
    amount: float | None = None
    peak_to_noise: float
    method: Literal["likelihood", "mvdr"]
    waveform: Waveform | None = field(default=None, compare=False, repr=False)
    sighting: Sighting | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The published JSON object, which leaves the waveform and the sighting out."""
        return {
            "id": self.id,
            "sensor": self.sensor,
            "kind": self.kind,
            "peak_time": self.peak_time,
            "release_time": self.release_time,
            "duration": self.duration,
            "source": self.source,
            "candidates": None
            if self.candidates is None
            else [{"source": c.source, "probability": c.probability} for c in self.candidates],
            "cluster": None if self.cluster is None else list(self.cluster),
            "amount": self.amount,
            "peak_to_noise": self.peak_to_noise,
            "method": self.method,
        }
