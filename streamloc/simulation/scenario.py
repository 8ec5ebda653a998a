"""The scenario file, as written. Times are seconds; sizes are in the reading's unit."""

import math
from os import PathLike
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamloc.network.schema import Name
from streamloc.tomlfile import Table, load_toml

MOST_EPISODES = 1_000_000  # of releases, and of each fault
_LONGEST_RELEASE = 7 * 86_400.0

# The paper's number of markers in a release: ln M has mean 18.69 and variance 2.46.
_PAPER_AMOUNT, _PAPER_SPREAD = math.exp(18.69), math.sqrt(2.46)


def _as_range(given: object) -> object:
    if isinstance(given, int | float):
        return given, given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("must be a number or a range such as [10, 100]. Correct the value.")
    return given


def _in_order(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the range runs downwards. Swap its ends.")
    return ends


def _above_zero(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] <= 0:
        raise ValueError(f"must be above 0, not {ends[0]:g}. Correct the value.")
    return ends


def _not_too_long(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[1] > _LONGEST_RELEASE:
        raise ValueError(f"must be at most a week, not {ends[1]:g} s. Correct the value.")
    return ends


def _as_list(given: object) -> object:
    return (given,) if isinstance(given, str | int | float) else given


Number = Annotated[float, Field(ge=-1e30, le=1e30)]
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
NonNegative = Annotated[float, Field(ge=0, le=1e30)]
Seconds = Annotated[float, Field(ge=0, le=1e10)]
Interval = Annotated[float, Field(gt=0, le=1e10)]
Share = Annotated[float, Field(ge=0, le=1)]
Range = Annotated[tuple[Number, Number], BeforeValidator(_as_range), AfterValidator(_in_order)]
PositiveRange = Annotated[Range, AfterValidator(_above_zero)]
Lasting = Literal["even", "dying"]


class ReleaseEntry(Table):
    """One release. `time` is when it happens and `peak` when its pulse tops, from the start."""

    source: Name
    time: Annotated[float, Field(ge=-1e10, le=1e10)] | None = None
    peak: Seconds | None = None
    z: Positive | None = None
    amount: Positive | None = None
    duration: Annotated[float, Field(ge=0, le=_LONGEST_RELEASE)] | None = None  # 0 is instant
    profile: Lasting | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.time is None) == (self.peak is None):
            raise ValueError("needs either time or peak. Give one of them.")
        if self.z is not None and self.amount is not None:
            raise ValueError("has both z and amount. Remove one.")
        if self.profile and not self.duration:
            raise ValueError("has a profile but no duration. Add one, in seconds.")
        return self


class Episodes(Table):
    """A fault that strikes at random, at stated times from the start, or both."""

    per_day: NonNegative = 0.0
    at: Annotated[tuple[Seconds, ...], BeforeValidator(_as_list)] = ()


class SizedEpisodes(Episodes):
    size: Range | None = None


class LastingEpisodes(Episodes):
    duration: PositiveRange | None = None


class SizedLastingEpisodes(SizedEpisodes, LastingEpisodes):
    pass


class Faults(Table):
    drift: NonNegative = 0.0  # amplitude of a daily sine
    red_noise: NonNegative = 0.0  # sd
    red_noise_time: Interval = 300.0
    rounding: NonNegative = 0.0
    saturation: Number | None = None
    jitter: Seconds = 0.0  # sd of the timestamps' error
    nan_share: Share = 0.0
    duplicate_share: Share = 0.0
    late_share: Share = 0.0
    late_by: Annotated[int, Field(ge=1, le=10_000)] = 5  # at most this many samples
    spikes: SizedLastingEpisodes = SizedLastingEpisodes()
    steps: SizedEpisodes = SizedEpisodes()
    gaps: LastingEpisodes = LastingEpisodes()
    stuck: LastingEpisodes = LastingEpisodes()
    dry: SizedLastingEpisodes = SizedLastingEpisodes()  # size is the reading in air
    clock_jumps: SizedEpisodes = SizedEpisodes()
    wild_times: SizedEpisodes = SizedEpisodes()


class Flow(Table):
    """The true flow, as factors on the network's."""

    factor: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    swing: Annotated[float, Field(ge=1, le=100)] = 1.0  # the day's highest over its lowest
    scatter: Share = 0.0  # sd of a further ln factor for each release, which no reading shows
    follow_pattern: bool = True
    reading_error: Share | None = None  # sd of ln(reading / true flow); None gives no reading


class ProbeEntry(Table):
    """How one sensor differs from the scenario."""

    rate: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    noise: NonNegative | None = None
    baseline: Number | None = None
    faults: Faults | None = None
    gain: Annotated[float, Field(ge=1e-9, le=1e9)] = 1.0  # on the pulses
    clock: Annotated[float, Field(ge=-1e10, le=1e10)] = 0.0  # s that its clock is ahead


class Scenario(Table):
    """What is None is chosen to suit the network's pulses."""

    seed: Annotated[int, Field(ge=0)] = 0
    rate: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    start: Seconds | None = None  # the first sample's time; 0 unless the samples go out live
    duration: Interval | None = None
    noise: NonNegative | None = None  # sd of the white noise
    baseline: Number = 0.0
    polarity: Literal["rising", "falling"] = "rising"

    count: Annotated[int, Field(ge=0, le=MOST_EPISODES)] | None = None
    sources: Annotated[tuple[Name, ...], BeforeValidator(_as_list)] = ()  # default: all
    in_turn: bool = False
    lead_in: Seconds | None = None
    quiet: Seconds = 0.0  # at least, before the first pulse and between pulses
    spacing: Interval | None = None  # mean time between peaks
    z: PositiveRange | None = None
    amount: Positive | None = None  # the median; default: the paper's
    amount_spread: Annotated[float, Field(ge=0, le=10)] | None = None  # sd of its ln
    releases: tuple[ReleaseEntry, ...] | None = None  # instead of random ones
    # The duration of releases; default: the network's. Of one that dies away, three time constants.
    lasting: Annotated[PositiveRange, AfterValidator(_not_too_long)] | None = None
    lasting_share: Share | None = None  # the rest are instant
    profile: Lasting | None = None  # default: either

    as_built: Annotated[bool, Field(strict=True)] = False  # the true network differs from its file
    town_seed: Annotated[int, Field(ge=0)] | None = None  # of that network; default: `seed`
    error_scale: Annotated[float, Field(ge=0, le=3)] = 1.0

    sensors: dict[Name, ProbeEntry] = Field(default_factory=dict)
    faults: Faults = Faults()
    flow: Flow = Flow()

    @model_validator(mode="after")
    def _no_contradiction(self) -> Self:
        if self.z is not None and (self.amount or self.amount_spread):
            raise ValueError("z and amount both set the size of a release. Remove one.")
        random_keys = {"count", "sources", "in_turn", "lead_in", "spacing"} & self.model_fields_set
        if self.releases is not None and random_keys:
            raise ValueError(
                f"{min(random_keys)} is for random releases, but releases lists them. Remove one."
            )
        if not self.as_built and (self.town_seed is not None or self.error_scale != 1):
            raise ValueError("town_seed and error_scale are for a town as built. Set as_built too.")
        if not (self.as_built or self.lasting) and (self.profile or self.lasting_share):
            raise ValueError("profile and lasting_share are for lasting releases. Set lasting too.")
        return self

    def __hash__(self) -> int:
        return hash(self.model_dump_json(exclude={"sensors"}))

    @property
    def log_normal(self) -> tuple[float, float]:
        """The median amount and the sd of its ln. A stated amount has no spread of its own."""
        usual_spread = 0.0 if self.amount else _PAPER_SPREAD
        spread = usual_spread if self.amount_spread is None else self.amount_spread
        return self.amount or _PAPER_AMOUNT, spread

    @property
    def states_z(self) -> bool:
        return self.z is not None or any(entry.z for entry in self.releases or ())


def load_scenario(path: str | PathLike[str]) -> Scenario:
    return load_toml(Path(path), Scenario)
