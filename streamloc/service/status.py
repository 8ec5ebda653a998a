"""What the service knows of itself at one moment, and whether that is healthy."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from streamloc.ingest.link import InputStatus

SensorState = Literal[
    "warming_up", "ok", "silent", "stuck", "out_of_range", "clock_stopped", "failed"
]
SENSOR_STATES: tuple[SensorState, ...] = get_args(SensorState)
FAILED_SECONDS = 60.0  # an error shows in the health this long


@dataclass(frozen=True, slots=True, kw_only=True)
class SensorStatus:
    """Counts start at zero with the process."""

    id: str
    rate: float
    state: SensorState
    error: str | None = None  # why it is "failed", or why a "silent" one's messages are skipped
    last_time: float | None  # of the newest sample, on the sensor's clock
    lag: float | None = None  # seconds from that time to the detector's seeing it, on our clock
    baseline: float | None = None
    noise: float | None = None
    samples: int
    rejected: Mapping[str, int]  # by reason
    events: Mapping[str, int] = field(default_factory=dict)  # by kind
    failures: int = 0
    gaps: int = 0  # stretches with no samples, in which a pulse could pass unseen
    gap_seconds: float = 0.0
    missing_seconds: float = 0.0  # in recent gaps that no backlog has filled
    loss: str | None = None  # says so, if much was lost of late

    @property
    def problem(self) -> str:
        if self.state == "silent" and self.error:
            return f"silent, as its messages are skipped: {self.error}"
        return self.error or self.state.replace("_", " ")

    @property
    def is_watching(self) -> bool:
        return self.state in ("warming_up", "ok")


@dataclass(frozen=True, slots=True, kw_only=True)
class OutputStatus:
    name: str
    connected: bool
    reconnects: int
    published: int
    error: str | None


@dataclass
class IncidentCounts:
    opened: int = 0
    revisions: dict[str, int] = field(default_factory=lambda: {"release": 0, "unexplained": 0})
    failures: int = 0
    failed_at: float | None = None  # on the monotonic clock

    @property
    def has_just_failed(self) -> bool:
        return self.failed_at is not None and time.monotonic() - self.failed_at < FAILED_SECONDS


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """A role of the fleet leaves out the parts that it does not have."""

    sensors: tuple[SensorStatus, ...] = ()
    inputs: tuple[InputStatus, ...] = ()
    output: OutputStatus | None = None
    # Rejected messages that belong to no sensor, by reason.
    unrouted: Mapping[str, int] = field(default_factory=dict)
    incidents: IncidentCounts | None = None
    queued: int | None = None
    outbox: int | None = None
    store_bytes: int | None = None
    store_error: str | None = None
    kafka_connected: bool | None = None
    fault: str | None = None  # a thread that has died or hangs

    def verdict(self) -> tuple[Literal["ok", "degraded", "failing"], list[str]]:
        """It is failing if a release now would go unreported at every sensor."""
        fatal = [self.fault] if self.fault else []
        if self.store_error:
            fatal.append(f"store: {self.store_error}")
        if self.output and not self.output.connected:
            fatal.append(f"output {self.output.name}: {self.output.error or 'connecting'}")
        partial = [
            f"input {link.name}: {link.error or 'connecting'}"
            for link in self.inputs
            if link.error or not link.connected
        ]
        partial += [
            f"sensor {sensor.id}: {sensor.problem}"
            for sensor in self.sensors
            if not sensor.is_watching
        ]
        partial += [f"sensor {sensor.id}: {sensor.loss}" for sensor in self.sensors if sensor.loss]
        partial += [
            f"samples from {link.name}: {warning}"
            for link in self.inputs
            for warning in link.warnings.values()
        ]
        if self.output and self.output.connected and self.output.error:
            fatal.append(f"output {self.output.name}: {self.output.error}")
        if self.incidents and self.incidents.has_just_failed:
            partial.append("incidents: the tracker failed on some evidence. See the log.")
        working = [link.connected for link in self.inputs], [s.is_watching for s in self.sensors]
        blind = any(parts and not any(parts) for parts in working)
        return "failing" if fatal or blind else "degraded" if partial else "ok", fatal + partial
