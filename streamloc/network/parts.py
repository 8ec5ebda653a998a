"""The parts of a solved network. Positions are metres from a pipe's upstream end."""

import math
from dataclasses import dataclass
from typing import TypeVar

from streamloc.network.schema import NetworkFile, PipeEntry, PumpEntry
from streamloc.samples import Floats

# Manning's law in a circular pipe well below full: u goes as depth^(2/3), Q as depth^(13/6).
_PART_FULL_EXPONENT = 4 / 13
_FULL_SHARE = 0.9

Quantity = TypeVar("Quantity", float, Floats)


def aris_taylor(radius: Quantity, velocity: Quantity, diffusion: float) -> Quantity:
    """The effective diffusion coefficient D̄ of a pipe."""
    return (radius * velocity) ** 2 / (48 * diffusion) + diffusion


@dataclass(frozen=True, slots=True)
class Pipe:
    id: str
    upstream: str
    downstream: str
    length: float
    radius: float
    flow: float  # 0 in a dry pipe
    velocity: float
    dispersion: float
    dispersion_stated: bool  # if so, it stays as it is when the flow changes
    velocity_exponent: float
    storage_ratio: float
    storage_time: float
    drawn_against_flow: bool
    pump: PumpEntry | None = None


@dataclass(frozen=True, slots=True)
class Place:
    """A position in a pipe, or a node."""

    pipe: Pipe | None
    position: float
    node: str  # for a place in a pipe, the node that the pipe runs to


@dataclass(frozen=True, slots=True)
class Source:
    id: str
    place: Place
    prior: float
    duration: float
    label: str | None = None


@dataclass(frozen=True, slots=True)
class Sensor:
    id: str
    place: Place
    length: float | None
    lag: float


@dataclass(frozen=True, slots=True)
class Logged:
    sensor: Sensor
    peak: float
    width: float
    width_error: float


@dataclass(frozen=True, slots=True)
class Tested:
    """A tracer test that the file records."""

    place: Place
    loggers: tuple[Logged, ...]
    flow: float
    time_error: float


def solved_pipe(entry: PipeEntry, flow: float, file: NetworkFile) -> Pipe:
    """The pipe that `entry` describes, turned to run with its signed `flow`."""
    full_velocity = abs(flow) / (math.pi * entry.radius**2)
    velocity = (entry.velocity or full_velocity) if flow else 0.0
    exponent = (
        file.velocity_exponent if entry.velocity_exponent is None else entry.velocity_exponent
    )
    if exponent is None:
        exponent = 1.0 if full_velocity >= _FULL_SHARE * velocity else _PART_FULL_EXPONENT
    return Pipe(
        id=entry.id,
        upstream=entry.end if flow < 0 else entry.start,
        downstream=entry.start if flow < 0 else entry.end,
        length=entry.length,
        radius=entry.radius,
        flow=abs(flow),
        velocity=velocity,
        dispersion=entry.dispersion or aris_taylor(entry.radius, velocity, file.diffusion),
        dispersion_stated=entry.dispersion is not None,
        velocity_exponent=exponent,
        storage_ratio=file.storage_ratio if entry.storage_ratio is None else entry.storage_ratio,
        storage_time=entry.storage_time or file.storage_time,
        drawn_against_flow=flow < 0,
        pump=entry.pump,
    )
