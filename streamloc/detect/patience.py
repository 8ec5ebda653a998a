"""How long to wait for a hump to be over before it is fitted."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamloc.channel.shapes import FWHM
from streamloc.classify.pulses import SEEN_WIDTHS
from streamloc.classify.scene import CLEAR, SETTLING, Outline
from streamloc.detect.design import Design
from streamloc.detect.ring import Ring
from streamloc.detect.trigger import Alarm

_FULL_WIDTHS, _PROMPT_WIDTHS = 4.4, 5.0  # after the peak: all of a pulse; the latest for its event
_LONGEST_WAIT = 0.6  # of the ring, so that the lead is still in it
_MOST_LOOKS = 64


class Wait(NamedTuple):
    due: int
    focus: Outline
    stays: bool


@dataclass(frozen=True)
class Patience:
    design: Design
    ring: Ring
    alarm: Alarm
    focus: Outline
    now: int

    @property
    def stays(self) -> bool:
        """Whether the hump has yet to come down."""
        return self.focus.right > self.now - 1 - self.focus.span / 20

    @property
    def is_spent(self) -> bool:
        waited = self.now - self.focus.left
        return self.alarm.looks >= _MOST_LOOKS or waited >= _LONGEST_WAIT * self.design.ring_length

    def for_outline(self, sd: float) -> Wait | None:
        """None if enough of the hump has been seen for a fit."""
        due = self._due_while_up(sd) if self.stays else self._due_once_down()
        due = max(due, self.ring.start + 2 * SETTLING)  # so few samples hardly show their noise
        not_worth_it = 0.5 if self.stays else 0.5 + 0.3 * self.focus.width
        return self._wait(due) if due > self.now + not_worth_it else None

    def for_fit(self, over: float) -> Wait:
        """The fit says that the hump goes on until `over`."""
        due = max(over, self.now + (self.now - self.focus.left) / 4)
        return self._wait(min(due, self._next_look) if self.stays else due)

    def _wait(self, due: float) -> Wait:
        return Wait(math.ceil(due), self.focus, self.stays)

    @property
    def _next_look(self) -> float:
        """At a hump that stays up. Were it to fall now, it would be due later."""
        span = self.focus.span
        return self.now + max(span / 4, min(span, self.design.prior.widest), 1)

    def _due_once_down(self) -> float:
        focus, prior = self.focus, self.design.prior
        prompt = min(_FULL_WIDTHS * focus.width, _PROMPT_WIDTHS * focus.width - self.design.latency)
        due = focus.peak + max(SEEN_WIDTHS * focus.width, prompt)
        if prior.ideal:
            return due
        # A release that lasts ends as sharply as its journey allows.
        return min(due, focus.right + SEEN_WIDTHS * prior.widest + focus.span / 4)

    def _due_while_up(self, sd: float) -> float:
        """A rise may be a release for as long as one can last. A jump or a fall is tried soon."""
        alarm, focus = self.alarm, self.focus
        soon = max(4 * SETTLING, 4 * FWHM * self.design.sharpest)
        before = Outline.around(alarm.peak, alarm.width, alarm.height)
        untried = not alarm.looks or before.span < soon - 1 or focus.left > before.left + 2
        is_early = focus.height < 0 or (untried and self._is_jump(sd))
        return min(self._next_look, focus.left + (soon if is_early else self.design.longest))

    def _is_jump(self, sd: float) -> bool:
        edge = round(self.focus.left + 0.5)
        first, last = max(edge - 2, self.ring.oldest), min(edge + 2, self.now)
        jump = np.diff(self.ring.residual(first, last)).max(initial=0)
        return bool(jump > max(self.focus.height / 2, CLEAR / 2 * sd))
