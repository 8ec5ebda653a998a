"""The probability of each source, with arrival time, amount, baseline and flow summed out.

The baseline is gone from a `Window`. The other three are fitted for all sources at once, by
Gauss-Newton steps, and summed out by Laplace's method: the amount under a prior that is the
same for every source at equal signal strength, the arrival time under a flat one, and ln(flow)
under a Gaussian.
"""

import numpy as np

from streamloc.channel.family import FLOW_LIMIT, KNOT
from streamloc.locate.descent import FLOW_REACH, Descent, Fitted, Trials
from streamloc.locate.posterior import Hypotheses, Posterior
from streamloc.locate.window import Window
from streamloc.samples import Floats, Ints

_WIDTH_REACH = 4.0  # sources further than this from the measured width, in sd, are not tried
_FEWEST_TRIED = 6
_PILOTS = 8
_MANY = 64  # sources, above which they share fits
_GREATEST_MISFIT = 0.25  # of the best pilot, for its centre and spread to mean anything
_GRAINS = (4.0, 0.4)  # of the noise: how unlike two shapes in one group may be, pass by pass
_POLISHED = 4
_CELL_KEYS = 2 ** np.array([0, 16, 32, 48])


def fit_sources(
    window: Window, hypotheses: Hypotheses, peak: float, width: float, width_error: float
) -> Posterior | None:
    """Fit every source to the hump at `peak`, whose ln(width) is known to `width_error`."""
    trials = _first_guesses(hypotheses, peak, width, width_error)
    single = ~hypotheses.has_several_humps[trials.sources]
    fits = []
    if single.sum() > _MANY and (many := _fit_many(window, hypotheses, trials.only(single))):
        fits, trials = [many], trials.only(~single)
    if len(trials.sources):
        fits.append(Descent(window, hypotheses, trials).fitted())
    sources, centre, log_flow, amplitude, evidence = map(np.concatenate, zip(*fits, strict=True))
    if not np.isfinite(evidence.max()):
        return None
    evidence += hypotheses.log_prior[sources]
    weight = np.exp(evidence - evidence.max())
    centre *= hypotheses.rate
    return Posterior(hypotheses, sources, centre, log_flow, amplitude, weight / weight.sum())


def _matching(
    hypotheses: Hypotheses, sources: Ints, too_wide: Floats, error: Floats | float
) -> tuple[Floats, Floats]:
    """Given ln(measured / tabled width): how surprising that is in sd², and the likeliest flow."""
    sd, stretch, expected = (
        hypotheses.flow_sd,
        hypotheses.hump_stretch[sources],
        hypotheses.log_flow[sources],
    )
    off = too_wide - stretch * (expected - hypotheses.knot * KNOT)
    variance = (stretch * sd) ** 2 + error**2
    stray = (off * stretch * sd**2 / variance).clip(-FLOW_REACH * sd, FLOW_REACH * sd)
    return off**2 / variance, expected + stray


def _plausible(surprise: Floats) -> Ints:
    order = np.argsort(surprise, kind="stable")
    count = np.count_nonzero(surprise < surprise[order[0]] + _WIDTH_REACH**2)
    return order[: max(count, _FEWEST_TRIED)]


def _first_guesses(hypotheses: Hypotheses, peak: float, width: float, error: float) -> Trials:
    """Each hump that is about as wide, laid on the measured one; the likeliest first."""
    shapes = hypotheses.family.table(hypotheses.knot)
    sources, times, widths = shapes.modes
    surprise, log_flow = _matching(
        hypotheses, sources, np.log(width / hypotheses.rate / widths), error
    )
    stretch = hypotheses.stretch[sources]
    scale = np.exp(stretch * (log_flow - hypotheses.knot * KNOT))
    centre = peak / hypotheses.rate + (shapes.centre[sources] - times) * scale
    return Trials(sources, centre, log_flow, stretch).only(_plausible(surprise))


def _fit_many(window: Window, hypotheses: Hypotheses, trials: Trials) -> Fitted | None:
    """The cost of many one-humped sources, without a fit for each.

    A few pilots find the pulse's centre and spread, which rules most sources out. Of the rest,
    those too alike for this noise to tell apart share a fit. None if no pilot fits well.
    """
    count = len(trials.sources)
    chosen = (np.linspace(0, 0.8, _PILOTS) ** 2 * count).astype(np.intp)
    pilots = Descent(window, hypotheses, trials.only(chosen))
    best = int(pilots.cost.argmin())
    misfit = np.sqrt(max(pilots.free_cost[best] - 1.5 * window.freedom, 0) / pilots.energy)
    if not np.isfinite(pilots.cost[best]) or misfit > _GREATEST_MISFIT:
        return None
    # Sources of another skew would put the spread a little elsewhere.
    slack = 0.004 + misfit + 0.1 * pilots.spread_information[best] ** -0.5
    trials = trials.only(
        _plausible(_follow(hypotheses, trials, pilots, np.full(count, best), slack))
    )

    strength = np.sqrt(max(pilots.energy - pilots.free_cost[best], 1.0))
    for grain in _GRAINS:
        if grain != _GRAINS[-1] and (strength < 25 * grain or len(trials.sources) < 2 * _MANY):
            continue
        leaders, group = _groups(hypotheses, trials, grain / 2 ** round(float(np.log2(strength))))
        fit = Descent(window, hypotheses, trials.only(leaders))
        cost = _follow(hypotheses, trials, fit, group, 0.0) + fit.free_cost[group]
        kept = np.flatnonzero(np.sqrt(cost - cost.min()) < _WIDTH_REACH + 1.5 * grain)
        trials, cost, group = trials.only(kept), cost[kept], group[kept]
    amplitude, evidence = fit.amplitude[group], fit.log_volume[group] - cost / 2

    # The likeliest get their own curves, as one of them is to be subtracted from the signal.
    likeliest = np.argsort(-evidence - hypotheses.log_prior[trials.sources])[:_POLISHED]
    own = Descent(window, hypotheses, trials.only(likeliest))
    trials.centre[likeliest], trials.log_flow[likeliest] = own.trials.centre, own.trials.log_flow
    amplitude[likeliest] = own.amplitude
    return Fitted(trials.sources, trials.centre, trials.log_flow, amplitude, evidence)


def _follow(
    hypotheses: Hypotheses, trials: Trials, fit: Descent, leader: Ints, slack: float
) -> Floats:
    """Move each trial to where its leader's fit puts it, and give the χ² that its width adds."""
    spread = hypotheses.family.table(hypotheses.knot).spread[trials.sources]
    too_wide, error = (
        fit.free_spread[leader] - np.log(spread),
        fit.spread_information[leader] ** -0.5,
    )
    trials.centre[:] = fit.trials.centre[leader]
    surprise, trials.log_flow[:] = _matching(hypotheses, trials.sources, too_wide, error)
    return _matching(hypotheses, trials.sources, too_wide, error + slack)[0] if slack else surprise


def _groups(hypotheses: Hypotheses, trials: Trials, grain: float) -> tuple[Ints, Ints]:
    """One trial from each group of like shape and nearly equal spread, and each trial's group."""
    family, knot = hypotheses.family, hypotheses.knot
    log_flow = trials.log_flow.clip(-FLOW_LIMIT, FLOW_LIMIT)
    spread = np.log(family.table(knot).spread[trials.sources])
    spread += trials.stretch * (log_flow - knot * KNOT)
    forms = family.forms(trials.sources, log_flow)
    # A leader's quadratic in ln(spread) holds over the root of the grain.
    cells = np.column_stack([forms / grain, spread / (0.5 * grain**0.5)])
    keys = np.rint(cells).astype(np.int64) @ _CELL_KEYS
    by_source = np.argsort(trials.sources)
    cell_keys, firsts = np.unique(keys[by_source], return_index=True)
    return by_source[firsts], np.searchsorted(cell_keys, keys)
