"""What a bridge knows of its sensors: that they send, and not what their samples show."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from streamloc.ingest.batches import Batch
from streamloc.ingest.inputs import Inputs
from streamloc.service.logs import is_a_fault
from streamloc.service.site import Sensor, Site
from streamloc.service.status import SensorStatus, Status


@dataclass
class _Count:
    sensor: Sensor
    last_time: float | None = None
    heard_at: float = field(default_factory=time.monotonic)
    samples: int = 0
    complaint: str | None = None  # about its last message, if that gave no sample
    rejected: Counter[str] = field(default_factory=Counter)

    def status(self) -> SensorStatus:
        is_silent = time.monotonic() - self.heard_at > self.sensor.silence_timeout
        return SensorStatus(
            id=self.sensor.id,
            rate=self.sensor.rate,
            state="silent" if is_silent else "ok",
            error=self.complaint if is_silent else None,
            last_time=self.last_time,
            samples=self.samples,
            rejected=dict(self.rejected),
        )


class Tally:
    """Any thread may call `status`."""

    def __init__(self, site: Site, last_times: Mapping[str, float]) -> None:
        self._site = site
        self._counts = {sensor.id: _Count(sensor) for sensor in site.fixed_sensors}
        self._unrouted: Counter[str] = Counter()
        for name, last_time in last_times.items():
            if count := self._count_of(name):
                count.last_time = last_time

    def add(self, batch: Batch) -> None:
        for rejection in batch.rejections:
            count = self._count_of(rejection.sensor) if rejection.sensor else None
            (count.rejected if count else self._unrouted)[rejection.reason] += 1
            if count and is_a_fault(rejection):
                count.complaint = rejection.detail
        for name, (times, *_) in batch.samples.items():
            if count := self._count_of(name):
                count.samples, count.complaint = count.samples + len(times), None
                count.last_time, count.heard_at = float(times[-1]), time.monotonic()

    def status(self, inputs: Inputs) -> Status:
        return Status(
            sensors=tuple(count.status() for count in list(self._counts.values())),
            inputs=tuple(inputs.status()),
            unrouted=dict(self._unrouted),
            queued=inputs.queued,
        )

    def _count_of(self, name: str) -> _Count | None:
        if name not in self._counts and (sensor := self._site.sensor(name)):
            self._counts[name] = _Count(sensor)
        return self._counts.get(name)
