"""Artefacts that follow one another, or undo one another, are one episode and give one event."""

import math
from dataclasses import dataclass, field

from streamloc.classify.evidence import Part
from streamloc.classify.scene import SETTLING, WAKE_SHARE, WAKE_SPANS, Outline

_UPSET = 0.4  # of the usual reading: a probe that is this far off is not in the water it was in
_SETTLING_WIDTHS = 12.0
_MOST_MOVES = 16


@dataclass
class Episode:
    ended: float = -math.inf  # its last artefact
    wake: Outline | None = None  # of the last pulse whose tail is unknown
    offset: float = 0.0  # the steps that still stand
    usual: float = 0.0  # the reading before them
    stands_until: float = -math.inf  # after which they are the new baseline
    upset: tuple[float, float] = (0.0, 0.0)  # the latest span in which the probe was far off
    moves: list[Outline] = field(default_factory=list)  # the latest changes of level

    def hides(self, hump: Outline) -> bool:
        """What a probe reads while it is moved by more than that is not the water."""
        return any(hump.touches(move) and hump.height < abs(move.height) for move in self.moves)

    def is_unsettled(self, hump: Outline) -> bool:
        """Whether the probe seems dry then, or has just been disturbed."""
        just_after = hump.left < self.ended + _SETTLING_WIDTHS * hump.width
        return self._is_dry(hump) or just_after or self._is_in_wake(hump)

    def _is_dry(self, hump: Outline) -> bool:
        reads_less = abs(self.usual + self.offset) < abs(self.usual)
        return reads_less and self.upset[0] < hump.peak < self.upset[1]

    def _is_in_wake(self, hump: Outline) -> bool:
        wake = self.wake
        return bool(
            wake
            and wake.left < hump.right
            and hump.left < wake.right
            and abs(hump.height) < wake.height
        )

    def add_pulse(self, pulse: Outline) -> None:
        if not self._is_in_wake(pulse):
            until = pulse.right + WAKE_SPANS * pulse.span + SETTLING
            self.wake = Outline(pulse.left - pulse.span, until, WAKE_SHARE * pulse.height)

    def undoes(self, part: Part, shift: float) -> bool:
        standing = self.offset * (part.outline.left < self.stands_until)
        return abs(standing + shift) < abs(standing) and abs(shift) > abs(standing) / 20

    def is_new(self, part: Part, shift: float, pause: float) -> bool:
        """A hump is reported at its own time, unless it is hard by the last artefact."""
        outline = part.outline
        is_hump = outline.height > 0 and abs(shift) < outline.height / 2
        apart = outline.left - self.ended > (outline.span if is_hump else pause)
        is_return = self.undoes(part, shift) and abs(self.offset + shift) < abs(shift) / 2
        return apart and not self._is_in_wake(outline) and (is_hump or not is_return)

    def add(self, part: Part, shift: float, level: float, lifetime: float) -> None:
        """`level` is the reading before the part."""
        outline = part.outline
        self.ended = max(self.ended, *(last for _, last in part.spans))
        if not shift:
            return
        if part.kind != "release":
            size = max(abs(shift), abs(outline.height))
            self.moves += [Outline(first, last, size) for first, last in part.spans]
            del self.moves[:-_MOST_MOVES]
        if outline.left >= self.stands_until:
            self.offset, self.usual = 0.0, level
        was_upset = self._is_upset and outline.left < self.upset[1]
        self.offset += shift
        is_back = abs(self.offset) < abs(shift) / 4
        self.stands_until = -math.inf if is_back else outline.left + lifetime
        if was_upset or (self._is_upset and not is_back):
            until = self.ended if is_back or not self._is_upset else self.stands_until
            self.upset = self.upset[0] if was_upset else outline.left, until

    @property
    def _is_upset(self) -> bool:
        return abs(self.offset) > _UPSET * abs(self.usual)
