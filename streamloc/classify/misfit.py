"""How a real pulse departs from its model: smooth wiggles, an unknown tail, and rough readings."""

from typing import NamedTuple

import numpy as np

from streamloc.classify.evidence import likeliest, only_noise
from streamloc.locate.window import Bins, Window
from streamloc.samples import Floats

_SHARES = np.append(0.0, np.geomspace(1e-4, 0.45, 20))  # of the height
USUAL = 0.15  # real pulses seldom depart by more
_GREATEST = 0.5  # of its norm
_UNDERSHOOT = 0.25  # of its height: no release takes the reading below the baseline
_TAIL_TIMES = np.array([1.5, 5.0, 15.0])  # in widths
_WAKE, WAKE_WIDTHS = 0.3, 4.0  # wiggles go on behind a pulse, and half as far ahead
_NIL = 0.03  # of the height


class Misfit(NamedTuple):
    share: float  # of the pulse's height
    rows: Floats
    cost: float


def fit_misfit(window: Window, curve: Floats, width: float, least: float, cost: float) -> Misfit:
    """The likeliest misfit of a pulse that has been taken from `window`.

    `least` is the share that goes without saying, and `cost` that of any more.
    """
    shares = np.append(least, _SHARES[least < _SHARES])
    costs = cost * (shares > least) + (shares / USUAL) ** 2 / 2
    smooth = _smooth(window.bins, curve, width)
    share, paid = likeliest(window, smooth, shares, costs)
    rows = share * smooth[: len(smooth) * bool(share)]
    if not only_noise(window.loosened(rows)):
        rough = _rough(curve)
        rough_costs = (_SHARES > 0) + (_SHARES / USUAL) ** 2 / 2
        roughness, also = likeliest(window.loosened(USUAL * smooth), rough, _SHARES, rough_costs)
        share, paid = likeliest(window.loosened(roughness * rough), smooth, shares, costs)
        rows = np.vstack([share * smooth, roughness * rough])
        share, paid = float(np.hypot(share, roughness)), paid + also
    return Misfit(share, rows, paid)


def outweighs(window: Window, curve: Floats, misfit: Misfit) -> bool:
    """Whether the departure that the data call for is too large for this to be their curve."""
    if misfit.share < USUAL / 3:
        return False
    loose = window.loosened(misfit.rows)
    departure = (misfit.rows @ loose.whitener @ loose.data) @ misfit.rows
    counts = window.bins.counts
    height = curve[np.abs(curve).argmax()]
    undershoots = ((curve + departure) / height).min() < -_UNDERSHOOT
    return bool(undershoots or departure**2 @ counts > _GREATEST**2 * (curve**2 @ counts))


def usual_misfit(bins: Bins, curve: Floats, width: float) -> Floats:
    """Rows for a pulse of which only a rough curve is known."""
    return USUAL * np.vstack([_smooth(bins, curve, width), _rough(curve) / 3])


def _rough(curve: Floats) -> Floats:
    height = np.abs(curve).max()
    shape = np.abs(curve) / height
    return np.asarray(np.diag(height * shape**0.75)[shape > _NIL**2])


def _smooth(bins: Bins, curve: Floats, width: float) -> Floats:
    height = np.abs(curve).max()
    shape = np.abs(curve) / height
    passed = np.cumsum(shape * bins.counts) / (shape @ bins.counts)
    behind = np.maximum(bins.positions - bins.positions[shape >= 0.5][-1], 0) / width
    tails = passed * np.exp(-behind / _TAIL_TIMES[:, None]) / np.sqrt(_TAIL_TIMES[:, None])
    wake = _WAKE * passed * np.exp(-behind / WAKE_WIDTHS)
    ahead = np.maximum(bins.positions[shape >= 0.5][0] - bins.positions, 0) / width
    foot = _WAKE * (1 - passed) * np.exp(-2 * ahead / WAKE_WIDTHS)
    envelope = np.maximum(np.sqrt(shape), wake + foot)
    # Wiggles are spaced along the curve, so that a steep flank gets its own.
    strides = np.diff(bins.positions) / width + np.abs(np.diff(shape))
    along = np.append(0.0, np.minimum(strides, 1.5).cumsum())
    first, last = along[envelope > _NIL][[0, -1]]
    apart = along - np.arange(first, last + 0.5, 0.8)[:, None]
    return np.asarray(height * np.vstack([envelope * np.exp(-np.minimum(apart**2, 50)), tails]))
