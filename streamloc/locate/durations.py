"""What a source's stated duration says about a hump's fits."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from streamloc.channel.errors import Journeys
from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.sighting import Fit

_STATED_SD = 0.2  # of ln(duration): a release's own scatter, and the step between two fits
_MISSTATED = 0.03  # the chance that a release is not as the file says
_HIDDEN = 1.2  # journey widths: a briefer release is read as instant
_BRIEFEST = 0.01  # s
# What the fits' weights assume: the chance of an instant release, and the density of even ones
# in ln(duration).
_INSTANT, _EVEN = 0.6, 1 / 23


def duration_odds(network: Network, journeys: Journeys, fits: Sequence[Fit]) -> Floats:
    """(way, fit): the chance of the fit's release at the way's source, over the one assumed.

    A slug lasts as long as the pump runs, so a duration says nothing above a pump.
    """
    stated = np.array([network.stated_durations.get(s.id, np.nan) for s in journeys.sources])
    stated = np.where(journeys.pumped, np.nan, stated[journeys.source])
    assumed = np.array([_INSTANT if fit.profile == "instant" else _EVEN for fit in fits])
    odds = _MISSTATED + (1 - _MISSTATED) * _chances(stated, fits) / assumed
    return np.where(np.isnan(stated)[:, None], 1.0, odds)


def _chances(durations: Floats, fits: Sequence[Fit]) -> Floats:
    """(duration, fit): the chance of an instant fit, and the density of an even one."""
    profile = np.array([fit.profile for fit in fits])
    seconds = np.array([fit.duration or _HIDDEN * fit.width for fit in fits])
    off = np.log(seconds / np.maximum(durations, _BRIEFEST)[:, None]) / _STATED_SD
    even = np.exp(-(off**2) / 2) / (_STATED_SD * np.sqrt(2 * np.pi))
    return np.asarray(np.where(profile == "instant", ndtr(off), even * (profile == "even")))
