"""Noticing that a sensor has stopped, so that the pulse it was last sending is decided.

A mark is written among the samples. A detector's own clock would make the events depend on how far
behind it was, and a recovery could not repeat them.
"""

from collections.abc import Iterable, Sequence

from streamloc.ingest.link import InputStatus
from streamloc.service.records import FLUSH, LAST_FLUSH
from streamloc.service.site import Sensor, Site

_LOOK_SECONDS = 0.25
# Times `silence_timeout`: the wait for the rest of a pulse that was cut off. The same holds while a
# broker is away, as the rest probably waits there.
_LONG_WAIT = 10


class Silence:
    def __init__(self, site: Site, unflushed: Iterable[str]) -> None:
        self._site = site
        self._quiet: dict[str, tuple[Sensor, float]] = {}
        self._heard = set(unflushed)
        self._looked_at: float | None = None
        self._longest_step = site.store.commit_seconds + 1  # a longer wait was ours

    def hear(self, sensors: Iterable[str]) -> None:
        self._heard.update(sensors)

    def marks(self, links: Sequence[InputStatus], now: float) -> dict[str, bytes]:
        """The mark that has fallen due for each sensor."""
        elapsed = _LOOK_SECONDS if self._looked_at is None else now - self._looked_at
        if elapsed < _LOOK_SECONDS:
            return {}
        elapsed = min(elapsed, self._longest_step)
        away = [link for link in links if not link.connected and link.name.startswith("mqtt")]
        cut_off = {entry for link in away for entry in link.sensors}
        marks = {}
        for name, (sensor, before) in list(self._quiet.items()):
            weight = 1 / _LONG_WAIT if sensor.entry in cut_off else 1.0
            seconds = 0.0 if name in self._heard else before + weight * elapsed
            self._quiet[name] = sensor, seconds
            if seconds > _LONG_WAIT * sensor.silence_timeout:
                marks[name] = LAST_FLUSH
                del self._quiet[name]
            elif seconds > sensor.silence_timeout >= before:
                marks[name] = FLUSH
        for name in self._heard - self._quiet.keys():
            if new := self._site.sensor(name):
                self._quiet[name] = new, 0.0
        self._heard, self._looked_at = set(), now
        return marks
