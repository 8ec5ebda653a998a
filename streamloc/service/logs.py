"""Logs on standard error: readable on a terminal, one JSON object a line elsewhere."""

import logging
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import structlog
from structlog.typing import Processor

from streamloc.event import Event
from streamloc.ingest.batches import Rejection
from streamloc.ingest.link import InputStatus
from streamloc.service.status import SensorStatus

_QUIET_SECONDS = 60.0


class _StandardError:
    def write(self, line: str) -> None:
        # A log on a full disk or into a closed pipe must not stop the work.
        with suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = write


def configure_logs(level: int = logging.INFO) -> None:
    renderer: Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        # The default formatter prints local variables, and one may hold a password.
        renderer = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            structlog.processors.format_exc_info,
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _StandardError(),
    )


def is_a_fault(rejection: Rejection) -> bool:
    """A message that comes again loses no sample."""
    return rejection.reason not in ("redelivered", "retained")


def log_input(status: InputStatus) -> None:
    log = structlog.get_logger()
    if status.connected and not status.error:
        log.info("input is connected", input=status.name)
    else:
        message = "input is connected in part" if status.connected else "input is down"
        log.warning(message, input=status.name, cause=status.error)
    for kind, cause in status.warnings.items():
        log.warning("input may lose samples", input=status.name, kind=kind, cause=cause)


def log_state(status: SensorStatus) -> None:
    """For a sensor whose state has changed."""
    log = structlog.get_logger()
    write = log.info if status.is_watching else log.warning
    cause = {"cause": status.error} if status.error else {}
    write("sensor state", sensor=status.id, state=status.state, **cause)


def log_event(event: Event) -> None:
    fields = event.to_dict()
    del fields["cluster"], fields["candidates"]
    structlog.get_logger().info("detected", **fields)


def log_incident(incident: Mapping[str, Any]) -> None:
    fields = {key: value for key, value in incident.items() if not isinstance(value, list)}
    seen_by = [sighting["sensor"] for sighting in incident["sightings"]]
    structlog.get_logger().info("incident", **fields, seen_by=seen_by)


class LimitedLog:
    """Logs one line a minute for each key, and says how many it left out."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[float, int]] = {}

    def skipped(self, rejection: Rejection) -> None:
        level = logging.WARNING if is_a_fault(rejection) else logging.INFO
        self(rejection.reason, level, "skipped", **rejection._asdict())

    def __call__(self, key: str, level: int, message: str, **fields: Any) -> None:
        now = time.monotonic()
        until, left_out = self._held.get(key, (now, 0))
        if now < until:
            self._held[key] = until, left_out + 1
            return
        self._held[key] = now + _QUIET_SECONDS, 0
        if left_out:
            fields["not_logged"] = left_out
        structlog.get_logger().log(level, message, **fields)
