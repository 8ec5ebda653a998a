"""What one sensor learned, in records that can be stored, sent and combined without the samples.

Times are seconds on the input's clock. A width is a hump's width at half its height, given as the
sd of a Gaussian of that width. An area is in the reading's unit × s.
"""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

Profile = Literal["instant", "even", "dying"]
TIME_CONSTANTS = 3.0  # in the duration of a release that dies away


@dataclass(frozen=True, slots=True)
class Fit:
    """One way to read a hump: a release of some profile, spread by a journey of some width.

    Together the fits are the likelihood of x = ln(the journey's width), with the amount, the
    arrival, the release, the skew and the tail summed out: Σ weight · N(x; ln width, width_error).
    """

    profile: Profile
    duration: float  # of an even release; three time constants of one that dies away
    width: float  # of the hump that an instant release would have made, with its tail and lag
    width_error: float  # sd of ln(width)
    arrival: float  # when that instant release's hump would have peaked
    weight: float  # the weights of a hump's fits sum to 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Hump:
    peak_time: float
    centre: float  # the mean time of its area
    width: float  # as measured, with the release's duration in it
    area: float
    area_error: float  # sd of ln(area)
    strength: float  # z
    fits: tuple[Fit, ...] = ()


@dataclass(frozen=True, slots=True)
class Match:
    """How well one source's own pulse fits the whole shape, on an ideal network."""

    source: str
    log_likelihood: float  # up to a constant, without the source's prior
    release_time: float
    amount: float


@dataclass(frozen=True, slots=True)
class FlowRecord:
    """The meter's readings before a peak, oldest first, as factors on the stated flow."""

    times: tuple[float, ...]
    factors: tuple[float, ...]
    uncertainty: float  # sd of ln(true flow / reading)


@dataclass(frozen=True, slots=True, kw_only=True)
class Sighting:
    """One event, as measured. Several humps are one release that came by several ways or slugs."""

    event: str
    sensor: str  # the network's id for it, which need not be the event's `sensor`
    kind: Literal["release", "unexplained"]
    humps: tuple[Hump, ...]  # in order of arrival
    matches: tuple[Match, ...] = ()  # only on an ideal network; sources left out do not fit
    flow: FlowRecord | None = None
    ongoing: bool = False  # it was reported at its rise, so its area and duration are lower bounds

    def __post_init__(self) -> None:
        # A wide hump can be fitted after a narrow one that came later.
        in_order = tuple(sorted(self.humps, key=lambda hump: hump.peak_time))
        object.__setattr__(self, "humps", in_order)

    @property
    def peak_time(self) -> float:
        return max(self.humps, key=lambda hump: hump.strength).peak_time

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        humps = tuple(
            Hump(**hump | {"fits": tuple(Fit(**fit) for fit in hump["fits"])})
            for hump in data["humps"]
        )
        matches = tuple(Match(**match) for match in data["matches"])
        flow = data["flow"]
        if flow is not None:
            flow = FlowRecord(tuple(flow["times"]), tuple(flow["factors"]), flow["uncertainty"])
        parts: dict[str, Any] = {"humps": humps, "matches": matches, "flow": flow}
        return cls(**data | parts)


@dataclass(frozen=True, slots=True, kw_only=True)
class Watch:
    """A span in which a sensor was working, and whose every pulse has been reported.

    A pulse that peaked in it with one of `widths`, and at least the matching area of
    `least_areas`, was all but sure to give an event. Spans with no watch rule nothing out.
    """

    sensor: str  # the network's id for it
    start: float
    end: float
    widths: tuple[float, ...]  # rising; interpolate between them in logs
    least_areas: tuple[float, ...]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {key: tuple(data[key]) for key in ("widths", "least_areas")}
        return cls(**data | parts)
