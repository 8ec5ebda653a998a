"""What was really released."""

from dataclasses import dataclass

from streamloc.sighting import Profile


@dataclass(frozen=True, slots=True)
class Release:
    """The truth of one release. Times are on the samples' clock; `z` is None with no noise."""

    source: str
    release_time: float
    peak_time: float
    amount: float
    z: float | None
    flow_factor: float
    profile: Profile = "instant"
    duration: float = 0.0  # of an even release; three time constants of one that dies away


@dataclass(frozen=True, slots=True, kw_only=True)
class TownRelease(Release):
    """Its `peak_time`, `z` and `flow_factor` are at the last sensor that it passes."""

    peak_times: dict[str, float]  # at each sensor that it passes, upstream first
