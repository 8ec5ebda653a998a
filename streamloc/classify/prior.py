"""Which forms a release can take at one sensor, and how likely each is beforehand."""

import math
from dataclasses import dataclass

import numpy as np

from streamloc.classify.fit import FormFits
from streamloc.classify.forms import DYING, ENDLESS, EVEN, INSTANT, JOURNEY_COUNT, LAGS, all_forms
from streamloc.classify.scene import LONGEST_SPIKE
from streamloc.samples import Floats

LONGEST_RELEASE = 7200.0  # s
RESOLVED = 0.45  # samples: the edge of a narrower journey is a step, and its hump a spike
_BRIEFEST_RELEASE = 3.0  # s
_DURATION_SD = 0.12  # of ln(duration) beyond the longest
_BEYOND_SD = 0.5  # of ln(width), beyond the widths that the network makes plausible
_UNRESOLVED_SD = 0.15
_SHEER_COST = 3.0  # steps and spikes are that much commoner than releases as sheer or as brief
# In journey widths, by profile. On an ideal network, so brief a release is misfit or a tail.
_ROUNDED = np.array([0.0, 5.0, 40.0, 0.0])


@dataclass(frozen=True)
class ReleasePrior:
    rate: float
    narrowest: float  # of the journeys' widths; on an ideal network, of the pulses'
    widest: float
    ideal: bool

    def of_release(self, fits: FormFits) -> Floats:
        """ln of the chance of each entry's profile, duration and journey."""
        table = all_forms()
        profile, log_step = table.profile[fits.forms], table.log_step[fits.forms]
        ratio = table.duration[fits.forms]
        if self.ideal:
            return np.where(ratio <= _ROUNDED[profile], -math.log(16 * JOURNEY_COUNT), -np.inf)
        # The instant form also stands for releases too brief to show.
        seconds = np.where(profile == INSTANT, 1.2, np.maximum(ratio, 1)) * fits.width / self.rate
        whole_range = math.log(LONGEST_RELEASE / _BRIEFEST_RELEASE)
        hidden = (np.log(seconds / _BRIEFEST_RELEASE) / whole_range).clip(0, 1)
        chance = (
            np.where(profile == INSTANT, (1 + 2 * hidden) / (1 + len(LAGS)), log_step / whole_range)
            / 3
        )
        chance[profile == ENDLESS] = 1.0
        lasts = (profile == EVEN) | (profile == DYING)
        too_long = np.log(seconds / LONGEST_RELEASE).clip(0) * lasts
        return np.asarray(np.log(chance / JOURNEY_COUNT) - 0.5 * (too_long / _DURATION_SD) ** 2)

    def of_journey(self, fits: FormFits) -> Floats:
        """ln of how plausible each entry's width is here: 0 within the network's range."""
        table = all_forms()
        span = table.span[fits.forms] * fits.width
        width = span / table.span[0] if self.ideal else fits.width
        beyond = np.maximum(np.log(self.narrowest / width), np.log(width / self.widest)).clip(0)
        profile = table.profile[fits.forms]
        unresolved = (np.log(RESOLVED / fits.width).clip(0) / _UNRESOLVED_SD) ** 2 / 2
        if self.narrowest < RESOLVED:  # a source at the sensor can make a sheer front
            unresolved = np.where(profile == ENDLESS, unresolved, unresolved.clip(max=_SHEER_COST))
        # Only many samples on its top tell a sheer release from a burst of bad ones.
        is_block = (span < LONGEST_SPIKE + 1) & (profile == EVEN) & (width < 1)
        # An ideal file leaves less doubt, so its range ends twice as sharply.
        implausible = (beyond * (1 + self.ideal) / _BEYOND_SD) ** 2 / 2
        cost = implausible + unresolved + _SHEER_COST * (span < LONGEST_SPIKE)
        return np.where(is_block, -np.inf, -cost)
