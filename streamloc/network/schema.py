"""The network file, as written. Units are SI."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from streamloc.tomlfile import Table, ZoneName

MOST_PIPES = 100_000
MOST_TESTS, MOST_LOGGERS = 50, 10

Name = Annotated[str, Field(min_length=1, max_length=500)]
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e12)]
Exponent = Annotated[float, Field(strict=True, ge=0, le=1)]
Share = Annotated[float, Field(strict=True, gt=0, le=1)]
Spread = Annotated[float, Field(strict=True, ge=0, le=3)]  # the sd of a logarithm


class PumpEntry(Table):
    """A pump that starts and stops, with its wet well at the pipe's upstream end."""

    period: Positive | None = None  # s from start to start, at the stated flows; default: unknown
    running: Positive | None = None  # s that one run lasts
    share: Share | None = None  # of a substance in the well, what one run sends on


class PipeEntry(Table):
    id: Name
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    length: Positive
    radius: Positive
    flow: Number | None = None  # negative runs from `to` to `from`; 0 is a dry pipe
    velocity: Positive | None = None
    dispersion: Positive | None = None
    velocity_exponent: Exponent | None = None
    storage_ratio: NonNegative | None = None
    storage_time: Positive | None = None
    pump: PumpEntry | None = None  # `flow` and `velocity` are then means over its cycle


class SourceEntry(Table):
    """A place on a pipe, in metres from its `from` end, or a node."""

    id: Name
    pipe: Name | None = None
    position: NonNegative | None = None
    node: Name | None = None
    label: Name | None = None  # a street or an address
    prior: Positive = 1.0
    duration: NonNegative | None = None


class SensorEntry(Table):
    """With a `length` it counts molecules, as in the paper; without, it reads concentration."""

    id: Name
    pipe: Name | None = None
    position: NonNegative | None = None  # default: where the flow leaves the pipe
    node: Name | None = None  # instead of a pipe: sees all that arrives there, mixed
    length: Positive | None = None
    lag: NonNegative = 0.0


class PlaceEntry(Table):
    """A node, or a place on a pipe in metres from its `from` end."""

    pipe: Name | None = None
    position: NonNegative | None = None
    node: Name | None = None


class LoggerEntry(PlaceEntry):
    """What one logger saw of a tracer test, as if it had been poured in at once."""

    peak: Number  # s after the release
    width: Positive  # s; at half height, as a Gaussian's sd
    width_error: Spread = 0.0
    lag: NonNegative = 0.0  # the probe's stated lag, which is part of that width


class TracerTestEntry(PlaceEntry):
    """One slug of tracer, poured in at this place."""

    loggers: tuple[LoggerEntry, ...] = Field(min_length=1, max_length=MOST_LOGGERS)
    flow_factor: Annotated[float, Field(strict=True, ge=0.01, le=100)] = 1.0  # on the stated flows
    time_error: NonNegative | None = None  # s, of the release time; default: it is not known


class NetworkFile(Table):
    ideal: Annotated[bool, Field(strict=True)] | None = None  # default: see `Network.ideal`
    diffusion: Positive = 0.2
    model: Literal["might", "exact"] = "might"
    flow_uncertainty: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.1
    # Unless the network is ideal: the errors that all pipes share, and each pipe's own.
    velocity_uncertainty: Spread = 0.15
    dispersion_uncertainty: Spread = 0.7
    pipe_velocity_uncertainty: Spread = 0.25
    pipe_dispersion_uncertainty: Spread = 0.5
    unknown_storage_ratio: Annotated[float, Field(strict=True, ge=0, le=10)] = 0.03  # at most
    unknown_lag: Annotated[float, Field(strict=True, ge=0, le=1e4)] = 4.0  # s, typically
    # Velocity goes as flow to this power. Default: 1 in a full pipe, Manning's in a part-full one.
    velocity_exponent: Exponent | None = None
    storage_ratio: NonNegative = 0.0  # storage-zone area over flowing area
    storage_time: Positive = 60.0  # mean stay in the storage zone
    decay: NonNegative = 0.0  # first order, 1/s
    release_duration: NonNegative = 0.0
    # Flow factors at the middle of equal parts of the local day, from midnight.
    daily_pattern: tuple[Positive, ...] = ()
    timezone: ZoneName = "UTC"
    crs: str | None = None  # of [nodes], such as "EPSG:4326" (longitude, latitude)
    outlets: tuple[Name, ...] | None = None  # default: dead ends with no inflow
    pipes: tuple[PipeEntry, ...] = Field(min_length=1)
    sources: tuple[SourceEntry, ...] | None = None
    sensors: tuple[SensorEntry, ...] | None = None
    tracer_tests: tuple[TracerTestEntry, ...] = Field(default=(), max_length=MOST_TESTS)
    inflows: dict[str, Number] = Field(default_factory=dict)  # negative is a withdrawal
    nodes: dict[str, tuple[Number, Number]] = Field(default_factory=dict)

    @field_validator("pipes", mode="before")
    @classmethod
    def _not_too_many(cls, pipes: object) -> object:
        if isinstance(pipes, list | tuple) and len(pipes) > MOST_PIPES:
            raise ValueError(
                f"{len(pipes):,} pipes are over the limit of {MOST_PIPES:,}. "
                "Keep only the part that drains to the sensor."
            )
        return pipes
