"""Humps that stand far above both of their flanks, judged by the readings alone.

The trigger and the fit lean on what they remember: the noise, the residual and the episode. Junk
can spoil each of those. This remembers nothing, so a clear hump is found whatever came before it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamloc.classify.scene import CLEAR, LONGEST_SPIKE, SETTLING, Outline
from streamloc.samples import Floats, Ints

_FLANK_BEFORE, _FLANK_AFTER = (1, 3), (2, 4)  # in spans from the hump; a tail needs more room
_FEWEST = SETTLING // 2  # readings in a flank
_COARSE = 0.5  # of a usual move: the noise of readings that seldom move


class Prominent(NamedTuple):
    outline: Outline
    noise: float  # sd of its flanks
    is_whole: bool  # the readings go on to the end of its later flank


def tops(positions: Ints, levels: Floats) -> Iterator[Outline]:
    """Whatever may be such a hump, at every scale: a rough outline about its top."""
    pairs = np.minimum(levels[:-1], levels[1:])
    crest = np.minimum(pairs[:-2], pairs[2:])  # the least of four, which no spike raises
    rows = crest, levels[: len(crest)], -levels[: len(crest)]
    blocks, size = np.array([_halved(_halved(_halved(row))) for row in rows]), 8
    while blocks.shape[1] >= 5:
        top = blocks[0, 2:-2]
        high, depth = np.maximum(blocks[1:, :-4], blocks[1:, 4:])
        # Two blocks away on both sides, the readings are lower by more than their own range.
        for block in np.flatnonzero(top - high > high + depth).tolist():
            first = (block + 1) * size
            index = first + int(crest[first : first + 3 * size].argmax())
            middle = float(positions[index])
            yield Outline(middle - size / 2, middle + size / 2, float(crest[index] - high[block]))
        blocks, size = _halved(blocks), 2 * size


def measure(positions: Ints, levels: Floats, rough: Outline) -> Prominent | None:
    """The hump under one of the `tops`, if it is clear."""
    top, height = int(positions.searchsorted(round(rough.peak))), rough.height
    summit = levels[top : top + LONGEST_SPIKE + 1].min()
    for _ in range(2):  # the flanks give a better height
        low = levels < summit - height / 2
        first, last = top - int(low[top::-1].argmax()) + 1, top + int(low[top:].argmax())
        span = last - first
        if not first <= top < last:
            return None
        before = _flank(levels[:first][::-1], span, _FLANK_BEFORE)
        after = _flank(levels[last:], span, _FLANK_AFTER)
        if min(len(before), len(after)) < _FEWEST:
            return None
        flanks = np.concatenate([before, after])
        height = float(summit - flanks.mean())
    outline = Outline(positions[first] - 0.5, positions[last - 1] + 0.5, height)
    # Across a gap, the level may have changed and come back.
    holes = positions[first] - positions[first - 1], positions[last] - positions[last - 1]
    if height <= CLEAR * flanks.std() or max(holes) > outline.span:
        return None
    noise = max(float(flanks.std()), _COARSE * _usual_move(levels))
    is_whole = len(levels) - last >= _FLANK_AFTER[0] * span + _flank_length(span, _FLANK_AFTER)
    return Prominent(outline, noise, is_whole) if height > CLEAR * noise else None


def _halved(blocks: Floats) -> Floats:
    return np.maximum(blocks[..., :-1:2], blocks[..., 1::2])


def _flank(outwards: Floats, span: int, spans: tuple[int, int]) -> Floats:
    return outwards[spans[0] * span :][: _flank_length(span, spans)]


def _flank_length(span: int, spans: tuple[int, int]) -> int:
    return max((spans[1] - spans[0]) * span, _FEWEST)


def _usual_move(levels: Floats) -> float:
    moves = np.abs(np.diff(levels))
    return float(np.median(moves[moves > 0]))
