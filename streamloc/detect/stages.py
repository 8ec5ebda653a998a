"""Running the stages behind the ring.

All that happens here is tied to a sample number, `ring.present`, and sees only the samples before
it. That is why the chunking of the input cannot matter.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from streamloc.detect.conclude import Conclusion
from streamloc.detect.design import Design
from streamloc.detect.look import Decision, Look
from streamloc.detect.low_pass import Octaves
from streamloc.detect.patience import Wait
from streamloc.detect.report import Reporter
from streamloc.detect.settings import DetectorSettings
from streamloc.detect.state import DetectorState
from streamloc.detect.sweep import SWEEPS_A_RING, Sweep
from streamloc.detect.threshold import Threshold
from streamloc.detect.trigger import Alarm, scan
from streamloc.detect.watches import Watcher
from streamloc.event import Event
from streamloc.locate.background import Background
from streamloc.sighting import Watch

_SCAN = 8192  # samples at a time; a decision wastes the rest of its scan
_LONGEST_PAUSE = 8192.0  # s between measurements of the noise, unless pulses are slower still
_QUIETER = 1.5  # a fall of the noise, after which the recent past is scanned again
_MOST_REMAINS = 12
_MOST_DECISIONS = 16  # at one moment, which bounds the work that junk can cause


class Stages:
    """`events` and `watches` collect what is completed."""

    def __init__(
        self, design: Design, settings: DetectorSettings, name: str, state: DetectorState
    ) -> None:
        self._design, self._settings, self._state = design, settings, state
        self._reporter = Reporter(design, settings, name, state.reports)
        self._last = math.inf  # the end of the stream, while it is being wound up
        self.events: list[Event] = []
        self.watches: list[Watch] = []
        self._retune()

    def catch_up(self) -> None:
        """Deal with everything that falls due up to the newest sample."""
        state, ring, tracker = self._state, self._state.ring, self._state.tracker
        while ring.present < ring.end:
            after, live = ring.present, self._last == math.inf
            until = min(after + _SCAN, ring.end, max(tracker.due, after + 1) if live else ring.end)
            change = tracker.next_change(ring, after, until) if live else None
            until = change or until
            raised = deque(self._scan(after, until))
            while (now := self._next_moment(raised)) <= until:
                self._move_to(int(now))
                while raised and raised[0].due <= now:
                    state.alarms.raised.append(raised.popleft())
                if self._decide():  # the residual has changed under the remaining alarms
                    until = int(now)
                    break
            self._move_to(until)
            if live and (until == change or until >= tracker.due):
                self._measure_noise(until == change)

    def wind_up(self) -> None:
        """Let empty slots pass until every alarm is decided, then start a new history."""
        state, ring = self._state, self._state.ring
        if ring.start < ring.end:
            self._last = ring.end
            level = float(np.median(ring.residual(max(ring.end - 8, ring.oldest), ring.end)))
            for each in state.alarms.waiting:
                each.alarm.due = ring.end
            self._decide()
            reach = max((each.lag + (2 << each.octave) for each in self._bank), default=1)
            ring.append_silence(math.ceil(reach), level, self._design.rate)
            self.catch_up()
            self._sweep(math.inf)
            self._watch_until(int(self._last))
            self._last = math.inf
        for gathering in state.reports.held:
            self.events += self._reporter.publish(gathering)
        ring.restart()
        state.octaves, state.remains, state.watched = Octaves(), [], ring.end
        state.tracker.resume(ring.end)

    def rescan(self, first: int) -> None:
        """The residual or the noise is not what it was when the samples from there on passed."""
        self._state.alarms.replace_since(first, self._scan(first, self._state.ring.present))

    def _retune(self) -> None:
        design, tracker = self._design, self._state.tracker
        self._threshold = Threshold(design, self._settings, tracker.noise)
        noise, whole = self._threshold.noise, self._settings.trigger == "reference"
        background = noise.background if noise.known else Background(math.inf)
        self._sd = math.sqrt(background.white)
        self._bank = design.bank(background, tracker.seen, whole)
        least = self._settings.min_amount or 0.0
        ring = self._state.ring
        self._watcher = Watcher(design, ring, self._bank, tracker.noise, self._threshold, least)

    def _scan(self, after: int, until: int) -> list[Alarm]:
        state = self._state
        state.octaves.advance(state.ring, until, self._design.octaves)
        span = max(after, state.ring.start), until
        return scan(state.ring, state.octaves, self._bank, span, self._sd, self._threshold.z)

    def _next_moment(self, raised: deque[Alarm]) -> float:
        state = self._state
        held = (each.due for each in state.reports.held if each.due > state.ring.present)
        return min(state.alarms.next_due, raised[0].due if raised else math.inf, *held)

    def _move_to(self, now: int) -> None:
        """Sweeps and spans are done before anything changes, so no moment of asking matters."""
        state, ring, watcher = self._state, self._state.ring, self._watcher
        undecided = min(now - watcher.lag, state.alarms.onset, self._last)
        for each in state.reports.held:
            since = ring.clock(ring.present, self._design.rate) - each.sighting.humps[0].peak_time
            undecided = min(undecided, ring.present - since * self._design.rate - 1)
        period = ring.length // SWEEPS_A_RING
        for moment in range((ring.present // period + 1) * period, now + 1, period):
            ring.present = moment
            self._sweep(min(state.alarms.onset, moment))
        ring.present = now
        self._watch_until(int(undecided // watcher.span) * watcher.span)

    def _sweep(self, undecided: float) -> None:
        sweep = Sweep(self._state.ring, self._reporter, self._threshold.z)
        self.events += sweep.unclaimed(undecided)

    def _watch_until(self, last: int) -> None:
        state = self._state
        first = max(state.watched, state.ring.base, state.ring.start)
        if last > first:
            self.watches += self._watcher.between(first, last, state.episode.upset)
            state.watched = last

    def _decide(self) -> bool:
        """Look at every alarm that is due. True if the residual was changed."""
        alarms, changes = self._state.alarms, 0
        while (alarm := alarms.take(self._state.ring.present)) is not None:
            changes += changes < _MOST_DECISIONS and self._look_at(alarm)
        self._publish()
        return changes > 0

    def _look_at(self, alarm: Alarm) -> bool:
        state, alarms = self._state, self._state.alarms
        look = Look(
            self._design,
            self._settings,
            state.ring,
            state.tracker,
            state.remains,
            state.episode,
            self._last,
        )
        focus = look.focus(alarm)
        if focus is None or alarms.was_refused(focus):
            return False
        outcome = look(alarm, focus)
        if outcome is None or (isinstance(outcome, Decision) and not outcome.settled):
            alarms.refuse(focus)
        elif any(each.forbids(focus, outcome) for each in alarms.waiting):
            alarms.hold(replace(alarm, looks=0))
        elif isinstance(outcome, Wait):
            alarms.wait(alarm, outcome._replace(due=int(min(outcome.due, self._last))))
        else:
            self._conclude(outcome)
            return True
        return False

    def _conclude(self, decision: Decision) -> None:
        state, ring = self._state, self._state.ring
        events, remains, changed = Conclusion(
            ring, self._reporter, state.episode, decision
        ).carry_out()
        self.events += events
        recent = [each for each in state.remains if each.end > ring.oldest]
        state.remains[:] = [*recent, *remains][-_MOST_REMAINS:]
        state.octaves.rewind(ring, changed)
        self.rescan(changed)
        self._publish()

    def _publish(self) -> None:
        """The releases of which no more humps are expected."""
        state, ring = self._state, self._state.ring
        for each in state.reports.held:
            undecided = min(state.alarms.onset, ring.present)
            quiet = not each.due or ring.clock(undecided, self._design.rate) > each.awaited
            overdue = ring.present > each.due + self._design.longest
            if each.due <= ring.present and (quiet or overdue):
                self.events += self._reporter.publish(each)

    def _measure_noise(self, changed: bool) -> None:
        state, ring, tracker = self._state, self._state.ring, self._state.tracker
        now, before, previous = ring.present, tracker.noise.sd or math.inf, tracker.measured_at
        if changed:
            tracker.change_regime(ring)
        else:
            # The newest samples may hold a pulse that has not been subtracted yet.
            age = now - ring.oldest
            guard = min(8 * self._design.prior.widest, age // 4) if age > 32 else 0
            length = self._design.ring_length
            pause = max(min(_LONGEST_PAUSE * self._design.rate, 8 * length), length / 8)
            tracker.update(ring, int(min(now - guard, state.alarms.onset)), int(pause))
        self._retune()
        if tracker.noise.sd < before / _QUIETER:
            self.rescan(max(tracker.since, 2 * previous - now, ring.oldest))
            self._decide()
