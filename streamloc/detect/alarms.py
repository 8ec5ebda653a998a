"""The alarms that wait for a decision, and the order in which they are looked at."""

import math
from dataclasses import dataclass, field

from streamloc.classify.scene import WAKE_SHARE, Outline
from streamloc.detect.look import Decision
from streamloc.detect.patience import Wait
from streamloc.detect.trigger import Alarm

_MOST_HELD = 256  # bounds the work that junk can cause
_MOST_REFUSALS = 8
_DWARFS = 3.0
_CLEAR_WIDTHS = 12.0  # of its own, between a pulse and the start of a hump that it is no part of


@dataclass
class Waiting:
    alarm: Alarm
    focus: Outline
    stays: bool  # its hump had not come down

    def holds_back(self, other: Alarm) -> bool:
        """What happens during a hump may be part of it. A tall pulse on a plateau is not."""
        clear = _CLEAR_WIDTHS * other.width
        before = other.peak + clear < self.focus.left - self.focus.width
        is_distinct = self.stays or clear < self.focus.span
        on_top = is_distinct and other.peak - clear > self.focus.left
        is_tall = other.height > max(WAKE_SHARE * self.focus.height, 0)
        return not (before or (on_top and (is_tall or self._is_dwarfed(other.height))))

    def forbids(self, focus: Outline, outcome: Wait | Decision) -> bool:
        """On a hump that is undecided, only a tall release can be concluded, or what dwarfs it."""
        is_before = focus.left < self.focus.left - self.focus.span / 4
        if is_before or self._is_dwarfed(focus.height):
            return False
        if focus.height < WAKE_SHARE * self.focus.height:
            return True
        if isinstance(outcome, Wait):
            return outcome.stays
        return any(part.kind != "release" for part in outcome.settled)

    def _is_dwarfed(self, height: float) -> bool:
        return abs(height) > _DWARFS * abs(self.focus.height)


@dataclass
class Alarms:
    raised: list[Alarm] = field(default_factory=list)  # to be looked at
    waiting: list[Waiting] = field(default_factory=list)  # until their humps are over
    held: list[Alarm] = field(default_factory=list)  # until those are decided
    refused: list[Outline] = field(default_factory=list)

    @property
    def onset(self) -> float:
        """Before it, nothing is still undecided."""
        pending = *self.raised, *(each.alarm for each in self.waiting)
        return min((alarm.onset for alarm in pending), default=math.inf)

    @property
    def next_due(self) -> float:
        return min((each.alarm.due for each in self.waiting), default=math.inf)

    def take(self, now: int) -> Alarm | None:
        """The next to look at."""
        for number, each in enumerate(self.waiting):
            if each.alarm.due <= now:
                return self.waiting.pop(number).alarm
        if not self.waiting:
            self.raised, self.held = sorted(self.held + self.raised), []
        while self.raised:
            alarm = self.raised.pop(0)
            if not any(each.holds_back(alarm) for each in self.waiting):
                return alarm
            self.hold(alarm)
        return None

    def hold(self, alarm: Alarm) -> None:
        self.held.append(alarm)
        if len(self.held) > _MOST_HELD:
            self.held = sorted(self.held, key=lambda each: abs(each.score))[_MOST_HELD // 4 :]

    def wait(self, alarm: Alarm, wait: Wait) -> None:
        focus = wait.focus
        onset = min(alarm.onset, focus.left - focus.span * (not wait.stays))
        later = Alarm(wait.due, focus.peak, focus.width, focus.height, alarm.score, onset)
        later.looks = alarm.looks + 1
        self.waiting.append(Waiting(later, focus, wait.stays))

    def replace_since(self, first: int, alarms: list[Alarm]) -> None:
        earlier = [alarm for alarm in self.held + self.raised if alarm.due <= first]
        self.raised, self.held = sorted(earlier + alarms), []

    def refuse(self, focus: Outline) -> None:
        self.refused = [*self.refused[1 - _MOST_REFUSALS :], focus]

    def was_refused(self, focus: Outline) -> bool:
        return any(_covers(each, focus) for each in self.refused)


def _covers(refused: Outline, other: Outline) -> bool:
    """Whether the look at one would have seen the other, if that were anything."""
    near = (
        refused.left - 2 * refused.span < other.left and other.right < refused.right + refused.span
    )
    alike = 0.5 < other.span / refused.span < 1.5
    return near and alike and abs(other.height) < 1.3 * abs(refused.height)
