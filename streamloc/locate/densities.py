"""The densities that locating compares explanations by."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from streamloc.channel.widths import Outline, lagged
from streamloc.samples import Floats
from streamloc.sighting import TIME_CONSTANTS, Fit, Hump

# The sizes of the errors are themselves known to about a quarter, which gives Student's t.
FREEDOM = 10
_HEIGHT = math.gamma((FREEDOM + 1) / 2) / math.gamma(FREEDOM / 2) / math.sqrt(FREEDOM * math.pi)
_SCALE_PER_SD = math.sqrt((FREEDOM - 2) / FREEDOM)
_UNFITTED_ERROR = 0.1
_FAINTEST, _FAINTEST_SD = 9.0, 0.4  # the z at which half of all humps are seen, and its ln's sd
_OVERLOOKED = 0.03  # the chance that a clear hump is missing: a gap, or a way that is not in use


def density(off: Floats | float, sd: Floats | float) -> Floats:
    return np.asarray(_HEIGHT / sd * (1 + (off / sd) ** 2 / FREEDOM) ** (-(FREEDOM + 1) / 2))


def chance_below(off: Floats | float, sd: Floats | float) -> Floats:
    return np.asarray(stdtr(FREEDOM, off / sd))


def fits_of(hump: Hump) -> tuple[Fit, ...]:
    """A hump that was only measured is read as an instant release."""
    return hump.fits or (Fit("instant", 0.0, hump.width, _UNFITTED_ERROR, hump.peak_time, 1.0),)


def with_pools(hump: Hump, chance: float) -> Hump:
    """An instant release that passed a mixed pool looks exactly like one that dies away.

    So each such fit gives that `chance` of its weight to an instant release of the whole width.
    Those follow the hump's own fits.
    """
    fits, pooled = [], []
    for fit in hump.fits:
        if fit.profile != "dying":
            fits.append(fit)
            continue
        journey = Outline(np.array(fit.arrival), np.array(fit.width))
        peak, width = map(float, lagged(journey, fit.duration / TIME_CONSTANTS))
        fits.append(replace(fit, weight=(1 - chance) * fit.weight))
        pooled.append(Fit("instant", 0.0, width, _UNFITTED_ERROR, peak, chance * fit.weight))
    return replace(hump, fits=(*fits, *pooled))


def fit_likelihoods(hump: Hump, mean: Floats, sd: Floats) -> Floats:
    """(way, fit): each fit's part in the likelihood of ways whose ln(width) is so distributed."""
    width, error, weight = np.array([(f.width, f.width_error, f.weight) for f in fits_of(hump)]).T
    scale = _SCALE_PER_SD * np.hypot(sd[:, None], error)
    return np.asarray(weight * density(np.log(width) - mean[:, None], scale))


def unseen(strength: float, log_weaker: Floats) -> Floats:
    """The chance of missing a hump whose z is exp(`log_weaker`) times a known one's."""
    faint = chance_below(math.log(_FAINTEST / max(strength, 1.0)) - log_weaker, _FAINTEST_SD)
    return _OVERLOOKED + (1 - _OVERLOOKED) * faint


def log_ratio(value: float, other: float) -> float:
    return math.log(max(abs(value), 1e-300) / max(abs(other), 1e-300))
