"""The one detector, which replay, the service, the study and the fleet all drive."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamloc.detect import snapshot, snapshot_1
from streamloc.detect.cleaning import Cleaner
from streamloc.detect.design import shared_design
from streamloc.detect.health import Health, State
from streamloc.detect.noise_tracker import straight_run
from streamloc.detect.ring import Ring
from streamloc.detect.settings import DetectorSettings
from streamloc.detect.stages import Stages
from streamloc.detect.state import DetectorState
from streamloc.detect.timeline import SKIP, Timeline, no_rows
from streamloc.errors import InputError
from streamloc.event import Event
from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.sighting import Watch
from streamloc.tomlfile import validate

_BATCH = 16_384  # slots handled at once, whatever the size of a push
_SILENT_SAMPLES, _SILENT_SECONDS = 20, 60.0
_STUCK_SAMPLES = 24
_WARM_SAMPLES = 512
_FROZEN_SAMPLES, _FROZEN_SECONDS = 600, 6 * 3600.0  # for readings too coarse to show their noise


class Detector:
    """Finds releases in one sensor's samples. It has no I/O and no clock, and bounded memory.

    `rate` is the sampling rate (f_s) in Hz. `sensor` picks one of the network's sensors, and
    `name` is what events call it. Further keywords are the detector's settings, such as
    `method="mvdr"` or `false_alarms_per_month=0.1`.
    """

    def __init__(
        self,
        network: Network,
        rate: float,
        *,
        sensor: str | None = None,
        name: str | None = None,
        **settings: Any,
    ) -> None:
        if not 0 < rate < math.inf:
            raise InputError(f"rate: must be a positive number of samples a second, not {rate}.")
        self._settings = validate(settings, DetectorSettings, "detector settings")
        self._design = design = shared_design(network, sensor, float(rate))
        self._name = design.channel.sensor.id if name is None else name
        if self._settings.method == "mvdr":
            design.mvdr_bank(1.0)  # refuses at once if its filters would be too long
        self._long_gap = max(8 * design.prior.widest, design.longest / 4)
        self.watches: tuple[Watch, ...] = ()  # those that the last push or flush completed
        self._adopt(self._new_state())

    def push(
        self, times: ArrayLike, values: ArrayLike, flows: ArrayLike | None = None
    ) -> list[Event]:
        """Take samples, in the order they came, and return the events that they complete.

        Times are in seconds. `flows` is m³/s at the sensor, NaN where there is no new reading.
        Any chunking of the same samples gives the same events.
        """
        given = (times, values) if flows is None else (times, values, flows)
        arrays = [np.atleast_1d(np.asarray(array, dtype=float)) for array in given]
        if any(array.shape != (len(arrays[0]),) for array in arrays):
            shapes = " and ".join(str(array.shape) for array in arrays)
            raise InputError(f"push: expected flat arrays of one length, got shapes {shapes}.")
        for first in range(0, len(arrays[0]), _BATCH):
            part = [array[first : first + _BATCH] for array in arrays]
            self._take(self._state.timeline.push(part[0], part[1], part[2] if part[2:] else None))
        return self._completed()

    def flush(self) -> list[Event]:
        """The stream has ended or paused: judge what there is. Pushing may go on afterwards."""
        self._take(self._state.timeline.flush())
        self._wind_up()
        return self._completed()

    def health(self, now: float | None = None) -> Health:
        """`now`, on the input's clock, is needed to tell that the sensor has gone silent."""
        state, ring, baseline = self._state, self._state.ring, None
        if ring.start < ring.end:
            recent = ring.residual(max(ring.oldest, ring.end - 64), ring.end)
            baseline = self._settings.sign * (float(np.median(recent)) + ring.shift)
        noise, spikes = state.tracker.noise, state.cleaner.spikes
        return Health(
            state=self._condition(now),
            last_time=state.timeline.newest,
            baseline=baseline,
            noise=self._settings.noise
            or (noise.background.roughness(1) ** 0.5 if noise.known else None),
            accepted=state.timeline.accepted,
            rejected=state.timeline.rejected | ({"spike": spikes} if spikes else {}),
        )

    def snapshot(self) -> bytes:
        """The whole state, from which `restore` goes on exactly as this detector would."""
        self._state.ring.trim()
        return snapshot.dump(self._state, self._identity())

    def restore(self, data: bytes) -> None:
        """Raises `InputError`, and changes nothing, if `data` is damaged or another detector's."""
        version, plain = snapshot.load(data, self._identity())
        if version == snapshot.FORMAT:
            return self._adopt(snapshot.build(DetectorState, plain))
        state = self._new_state()
        undecided = snapshot_1.migrate(plain, state)
        self._adopt(state)
        self._stages.rescan(undecided)

    def _new_state(self) -> DetectorState:
        design, settings = self._design, self._settings
        return DetectorState(
            Timeline(design.rate, design.patience),
            Cleaner(design.sharpest, settings.sign, settings.valid_min, settings.valid_max),
            Ring(design.ring_length),
        )

    def _adopt(self, state: DetectorState) -> None:
        self._state = state
        self._stages = Stages(self._design, self._settings, self._name, state)

    def _identity(self) -> str:
        channel, settings = self._design.channel, self._settings
        chosen = settings.model_dump_json(exclude_defaults=True)
        return f"{channel.network.fingerprint} {channel.sensor.id} {self._design.rate} {chosen}"

    def _take(self, rows: Floats) -> None:
        """A long gap ends one history and starts another."""
        if not len(rows):
            return
        gaps = np.flatnonzero(rows[:, SKIP] > self._long_gap)
        for number, run in enumerate(np.split(rows, gaps) if len(gaps) else [rows]):
            if number:
                self._wind_up()
            slots = np.minimum(run[:, SKIP], self._long_gap).cumsum()
            is_long = len(run) and slots[-1] >= _BATCH
            cuts = np.flatnonzero(np.diff(slots // _BATCH)) + 1 if is_long else None
            for batch in [run] if cuts is None else np.split(run, cuts):
                self._clean(batch, ending=False)

    def _clean(self, rows: Floats, ending: bool) -> None:
        cleaned = self._state.cleaner.push(rows, ending)
        if len(cleaned.rows):
            self._state.ring.append(cleaned, self._design.rate)
            self._stages.catch_up()

    def _wind_up(self) -> None:
        self._clean(no_rows(), ending=True)
        self._stages.wind_up()

    def _completed(self) -> list[Event]:
        stages = self._stages
        events, self.watches = stages.events, tuple(stages.watches)
        stages.events, stages.watches = [], []
        return events

    def _condition(self, now: float | None) -> State:
        state, rate, noise = self._state, self._design.rate, self._state.tracker.noise
        newest = state.timeline.newest
        silence = max(_SILENT_SAMPLES / rate, _SILENT_SECONDS)
        if now is not None and newest is not None and now - newest > silence:
            return "silent"
        if state.cleaner.outside:
            return "out_of_range"
        frozen = max(_FROZEN_SAMPLES, _FROZEN_SECONDS * rate * bool(noise.quantum))
        if state.cleaner.run >= min(max(straight_run(noise), _STUCK_SAMPLES), frozen):
            return "stuck"
        enough = min(max(_WARM_SAMPLES, 24 * self._design.sharpest), 24 * self._design.prior.widest)
        return "ok" if state.ring.end >= enough else "warming_up"
