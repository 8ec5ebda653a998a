"""How far a part must stand out of the noise: the user's false-alarm rate, made into numbers."""

import math

import numpy as np

from streamloc.classify.evidence import Part
from streamloc.classify.scene import CLEAR, UNMISTAKABLE, Odds, Outline
from streamloc.detect.design import Design
from streamloc.detect.noise import Noise
from streamloc.detect.settings import DetectorSettings

_WANDER_CAUTION = 1.25  # a background that wanders is seldom Gaussian or steady
_GREATEST_CAUTION = 2.3  # while the background is little known; twice that for a low hump
_TALL = 3.0  # sd; wander that the history is too short to have shown can make a lower hump
_WELL_KNOWN = 30.0  # degrees of freedom
_FIT_COST = 7.0  # the most that a pulse at the threshold pays for its size, place and shape


class Threshold:
    def __init__(self, design: Design, settings: DetectorSettings, measured: Noise) -> None:
        self.noise = measured
        if settings.noise is not None:
            self.noise = Noise(np.array([settings.noise**2]), np.array([1e12]))
        self._fixed = settings.threshold is not None
        self.z = (
            design.threshold(settings.false_alarms_per_month)
            if settings.threshold is None
            else math.sqrt(settings.threshold)
        )

    def odds(self, focus: Outline) -> Odds:
        noise, span = self.noise, max(focus.span, 1)
        return Odds(
            threshold=self.z,
            cause=min(self.z, CLEAR) ** 2 / 2 - _FIT_COST,  # what one that just passes can afford
            roughness=noise.background.roughness(span) ** 0.5,
            freedom=noise.freedom_at(span),
            white_is_known=bool(noise.freedom[0] > _WELL_KNOWN),
        )

    def is_passed(self, part: Part, strength: float, unsettled: bool) -> bool:
        """The noise of a probe that is `unsettled` is far from Gaussian."""
        if part.kind == "drift":
            return False
        if part.kind != "release":
            return strength >= CLEAR
        is_low = part.outline.height < _TALL * self.noise.sd or bool(self.noise.background.wander)
        least = self.z * self.caution(part.outline.width, is_low)
        return strength >= max(least, UNMISTAKABLE * unsettled)

    def is_clear_pulse(self, part: Part, strength: float) -> bool:
        """Such a one can fail only for doubt about the noise, and must not be lost."""
        return part.kind == "release" and not part.shifts and strength >= max(CLEAR, self.z)

    def caution(self, width: float, is_low: bool = True) -> float:
        """The factor for a noise level that is itself an estimate: Student's t, roughly."""
        if self._fixed:
            return 1.0
        freedom = self.noise.freedom_at(3 * width)
        student = math.sqrt(freedom * math.expm1(min(self.z**2 / freedom, 10))) / self.z
        wander = _WANDER_CAUTION if self.noise.background.sloped else 1.0
        return min(student * wander, _GREATEST_CAUTION * (1 + is_low))
