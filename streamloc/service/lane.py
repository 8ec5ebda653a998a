"""One sensor's detector, with the samples that it has had since its last checkpoint."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from importlib.metadata import version
from typing import Any

from streamloc.detect.health import Health
from streamloc.errors import InputError
from streamloc.samples import Samples
from streamloc.service.logs import LimitedLog
from streamloc.service.losses import Losses
from streamloc.service.networks import Networks
from streamloc.service.records import LAST_FLUSH, RECORD, Packed, count_of, last_time, steps_of
from streamloc.service.repeats import Report, was_settled_by
from streamloc.service.rewinding import Findings, RewindingDetector
from streamloc.service.site import Sensor
from streamloc.service.status import FAILED_SECONDS, SensorState, SensorStatus
from streamloc.service.store import Checkpoint
from streamloc.service.tracking import evidence_of
from streamloc.sighting import Sighting, Watch

_WARM_UP_SAMPLES = 65_536


class Lane:
    """Only `status` may be called from other threads."""

    def __init__(self, sensor: Sensor, key: int, networks: Networks, limited: LimitedLog) -> None:
        self.sensor = sensor
        self.key = key
        self.generation = 0
        self.records = bytearray()
        self.journal_seq = 0  # all of `records` stands after this in the journal
        self.checkpointed_at = self.pushed_at = time.monotonic()
        self.needs_checkpoint = False  # the last one would not bring this detector back
        self.heard_at = time.monotonic()
        self.last_time: float | None = None
        self.samples = 0
        self.rejected: Counter[str] = Counter()  # by the input
        self.complaint: str | None = None  # about its last message, if that gave no sample
        self.events = {"release": 0, "unexplained": 0}
        self._networks = networks
        self._limited = limited
        self._detector = self._new_detector()
        self._losses = Losses(sensor.id, limited)
        self._pushed = 0  # bytes of `records`
        self._health: Health | None = None
        self._lag: float | None = None
        self._error = ""
        self._failures = 0
        self._failed_until = self._retry_at = -math.inf

    @cached_property
    def settings(self) -> dict[str, Any]:
        """All that decides this sensor's events, beside its samples."""
        sensor = self.sensor
        return {
            "version": version("streamloc"),
            "network": sensor.network.name,
            "network_fingerprint": self._networks.load(sensor.network).fingerprint,
            "network_sensor": self._networks.place_of(sensor),
            "rate": sensor.rate,
            **sensor.settings.model_dump(),
        }

    @property
    def unpushed(self) -> int:
        return (len(self.records) - self._pushed) // RECORD.size

    @property
    def window(self) -> int:
        """The number of samples in a checkpoint."""
        return len(self._detector.sorter.rows)

    def evidence(
        self, sighting: Sighting | None = None, watches: Sequence[Watch] = ()
    ) -> str | None:
        """For its network's tracker. None if there is nothing to say, or no tracker."""
        if not ((sighting or watches) and self._networks.has_incidents(self.sensor)):
            return None
        place = self._networks.place_of(self.sensor)
        return evidence_of(self.sensor.id, place, filter(None, [sighting]), watches)

    def build(self) -> None:
        self._detector.start()

    def recall(self, reports: Iterable[Report]) -> None:
        """These events have been given out, and must not be again."""
        self._detector.reports.recall(reports)

    def restore(self, checkpoint: Checkpoint) -> bool:
        """If it cannot, call `warm_up`."""
        self.generation = checkpoint.generation
        if checkpoint.snapshot == b"":
            return True
        detector, can_be_built = self._detector, self._is_running()
        try:
            if checkpoint.snapshot is None:
                raise InputError("it is missing or damaged")
            detector.restore(checkpoint.snapshot)
            if can_be_built:
                detector.start()
        except Exception as error:  # an old release's snapshot may fail in any way
            self._detector = self._new_detector()
            self.recall(detector.reports.found)
            self._limited(
                "restore",
                logging.WARNING,
                "checkpoint cannot be used, so the detector warms up on stored samples",
                sensor=self.sensor.id,
                cause=str(error),
            )
            return False
        return True

    def resume(self) -> Findings:
        """Go over the checkpoint's samples again. Call it after `restore` and `recall`."""
        self._attempt(self._detector.advance)
        self._health = self._detector.health()
        self._losses.overlook(self._detector.sorter, self._health.rejected if self._health else {})
        return self._findings()

    def warm_up(self, history: Iterable[bytes]) -> Findings:
        """In place of `resume`, run over the end of `history`, which is newest first.

        Gives only the events that the detector before may not have got to.
        """
        records = b""
        for block in history:
            records = block + records
            if count_of(records) >= _WARM_UP_SAMPLES:
                break
        for step in steps_of(records):
            if isinstance(step, Samples):
                self._detector.sorter.add(step)
        self.needs_checkpoint = True
        end, found = self._detector.sorter.newest, self.resume()
        return Findings([event for event in found.events if not was_settled_by(event, end)])

    def receive(self, records: Packed, journal_seq: int) -> None:
        """Take samples or a flush mark, journalled somewhere after `journal_seq`."""
        if not self.records:
            self.journal_seq = journal_seq
        self.records += records
        if (newest := last_time(records)) is not None:
            self.last_time, self.heard_at, self.complaint = newest, time.monotonic(), None

    def catch_up(self) -> Findings:
        """Give the detector what it has not had yet."""
        records, self._pushed = self.records[self._pushed :], len(self.records)
        detector, step = self._detector, None
        for step in steps_of(records):
            if isinstance(step, Samples):
                detector.sorter.add(step)
                self._attempt(detector.advance)
            else:
                self._attempt(partial(detector.look_ahead, is_final=step == LAST_FLUSH))
        if step is not None:
            self._attempt(self._take_health)
            self._losses.update(detector.sorter, self._health.rejected if self._health else {})
        self.pushed_at = time.monotonic()
        if isinstance(step, Samples):
            self._lag = time.time() - step.times[-1]
        return self._findings()

    def snapshot(self) -> bytes:
        self._attempt(self._detector.move_anchor)
        return self._detector.snapshot()

    def mark_checkpointed(self) -> None:
        self.records, self._pushed = bytearray(), 0
        self.checkpointed_at, self.needs_checkpoint = time.monotonic(), False

    @property
    def state(self) -> SensorState:
        now, health = time.monotonic(), self._health
        if now < self._failed_until or (self._error and not self._detector.is_running):
            return "failed"
        if now - self.heard_at > self.sensor.silence_timeout:
            return "silent"
        if self._detector.sorter.clock_has_stopped:
            return "clock_stopped"
        return "warming_up" if health is None else health.state

    def status(self) -> SensorStatus:
        state, health, losses = self.state, self._health, self._losses
        return SensorStatus(
            id=self.sensor.id,
            rate=self.sensor.rate,
            state=state,
            error={"failed": self._error, "silent": self.complaint}.get(state),
            last_time=self.last_time,
            lag=self._lag,
            baseline=health.baseline if health else None,
            noise=health.noise if health else None,
            samples=self.samples,
            rejected=Counter(dict(self.rejected)) + losses.rejected,
            events=dict(self.events),
            failures=self._failures,
            gaps=losses.gaps,
            gap_seconds=losses.gap_seconds,
            missing_seconds=losses.missing_seconds,
            loss=losses.problem,
        )

    def _new_detector(self) -> RewindingDetector:
        return RewindingDetector(partial(self._networks.detector, self.sensor), self.sensor.rate)

    def _findings(self) -> Findings:
        findings, self._detector.findings = self._detector.findings, Findings()
        return findings

    def _take_health(self) -> None:
        self._health = self._detector.health()

    def _attempt(self, step: Callable[[], object]) -> None:
        while self._is_running():
            try:
                step()
                return
            except Exception as error:
                self._start_afresh(error)
                step = self._detector.advance  # over the samples after those that failed
        self._detector.wait()

    def _is_running(self) -> bool:
        """Starts it if need be."""
        if not self._detector.is_running and time.monotonic() >= self._retry_at:
            try:
                self._networks.detector(self.sensor)
            except Exception as error:
                self._retry_at = time.monotonic() + FAILED_SECONDS
                self._report(error)
                return False
            try:
                self._detector.start()
            except Exception as error:  # the network was mended, and is not the anchor's
                self._start_afresh(error)
                self._detector.start()
        return self._detector.is_running

    def _start_afresh(self, error: Exception) -> None:
        self._detector.start_afresh()
        self._health = None
        self.generation += 1
        self.needs_checkpoint = True
        self._report(error)

    def _report(self, error: Exception) -> None:
        is_bug = not isinstance(error, InputError)
        self._error = f"the detector failed ({type(error).__name__})" if is_bug else str(error)
        self._failures += 1
        self._failed_until = time.monotonic() + FAILED_SECONDS
        self._limited(
            type(error).__name__,
            logging.ERROR,
            "sensor failed",
            sensor=self.sensor.id,
            cause=self._error,
            exc_info=error if is_bug else None,
        )
