"""What association hands on to locating."""

from dataclasses import dataclass

from streamloc.sighting import Sighting


@dataclass(frozen=True, slots=True)
class Silence:
    """A sensor that was working while a release would have passed, at its least sensitive then."""

    sensor: str
    covered: float  # the chance that the pulse would have peaked while it could be seen
    narrowest: float
    widest: float
    levels: tuple[int, ...]  # the least areas, as in `watches.Span`


@dataclass(frozen=True, slots=True)
class Evidence:
    """All that is known of one release."""

    sightings: tuple[Sighting, ...]  # upstream first
    blended: frozenset[str] = frozenset()  # events whose hump holds another release as well
    borrowed: frozenset[str] = frozenset()  # those of them that were grouped with the other one
    remainders: frozenset[str] = frozenset()  # its further events: left by a fit, or a train's
    pump: str | None = None  # the pipe of a pump that it seems to have passed
    doubt: float = 0.0  # the chance that the first sighting is no part of it
    silences: tuple[Silence, ...] = ()

    @property
    def events(self) -> set[str]:
        """Those that are this release's and no other's."""
        return {sighting.event for sighting in self.sightings} - self.borrowed | self.remainders
