"""What is to be explained: a hump's outline, and the bins around it."""

from dataclasses import dataclass

import numpy as np

from streamloc.channel.shapes import FWHM
from streamloc.locate.window import Bins, Window
from streamloc.samples import Floats

LEVEL = 0.6  # of the mean over an outline, at which it is drawn: half the height of a Gaussian
LONGEST_SPIKE = 3  # samples
SETTLING = 16  # samples after an artefact that show the level
CLEAR = 10.0  # z: what is no pulse must be this plain to be worth an event
UNMISTAKABLE = 30.0  # z that neither drift nor a restless probe is taken to make
WAKE_SPANS, WAKE_SHARE = 5, 0.2  # how long and how high a pulse may stir the signal behind it
_VALLEY = 0.2  # of a summit's height: the least fall that parts it from a higher one
_CLEAR_VALLEY = 5.0  # sd


@dataclass(frozen=True)
class Outline:
    """The stretch in which a hump stands above about half of its height."""

    left: float
    right: float
    height: float  # negative for a dip

    @property
    def span(self) -> float:
        return self.right - self.left

    @property
    def peak(self) -> float:
        return (self.left + self.right) / 2

    @property
    def width(self) -> float:
        return float(self.span / FWHM)

    def touches(self, other: "Outline") -> bool:
        """Whether the other lies on this hump or on its flanks."""
        flank = self.span / 4 + 2
        return other.left <= self.right + flank and other.right >= self.left - flank

    def onset(self, oldest: float, spans: float) -> float:
        """Before which the signal is clear of it, as far as a record that begins there allows."""
        return max(self.left - spans * self.span, (oldest + self.left) / 2)

    @classmethod
    def around(cls, peak: float, width: float, height: float) -> "Outline":
        return cls(peak - FWHM / 2 * width, peak + FWHM / 2 * width, height)


@dataclass(frozen=True)
class Frame:
    window: Window
    start: float  # of the even bins
    edges: Floats  # between the bins, with both ends
    sd: Floats  # of each bin's own noise
    is_rough: bool  # some samples are far noisier than usual

    @property
    def bins(self) -> Bins:
        return self.window.bins


@dataclass(frozen=True)
class Odds:
    """What the noise and the user's false-alarm rate make of a hump of one width."""

    threshold: float  # z
    cause: float  # the cost of any cause
    roughness: float  # the known noise's sd over that width
    freedom: float  # the degrees of freedom with which that is known
    white_is_known: bool


def summits(bins: Bins, heights: Floats, sd: Floats) -> list[Outline]:
    """The humps that a valley parts from every higher one, tallest first."""
    inner = heights[1:-1]
    tops = (inner > heights[:-2]) & (inner >= heights[2:]) & (inner > _CLEAR_VALLEY * sd[1:-1])
    found = []
    for top in (np.flatnonzero(tops) + 1).tolist():
        height, edges = float(heights[top]), []
        for side in (slice(top, None, -1), slice(top, None)):
            slope, positions = heights[side], bins.positions[side]
            higher = np.flatnonzero(slope > height)
            valley = int(slope[: higher[0] if len(higher) else None].argmin())
            chance = _CLEAR_VALLEY * np.hypot(sd[top], sd[side][valley])
            if height - slope[valley] < max(_VALLEY * height, chance):
                break
            falling = np.minimum.accumulate(slope[: valley + 1])
            edges.append(float(np.interp(-height / 2, -falling, positions[: valley + 1])))
        else:
            found.append(Outline(edges[0], max(edges[1], edges[0] + 1), height))
    return sorted(found, key=lambda summit: -summit.height)
