"""From a fitted pulse to the record of a sighting, on the input's clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from streamloc.channel.family import KNOT
from streamloc.channel.shapes import Shapes
from streamloc.classify.evidence import Part
from streamloc.classify.fit import FormFits
from streamloc.classify.forms import DYING, ENDLESS, EVEN, INSTANT, JOURNEY_COUNT, all_forms
from streamloc.classify.pulses import FormPulse
from streamloc.classify.scene import Outline
from streamloc.detect.look import Decision
from streamloc.detect.ring import Ring
from streamloc.locate.posterior import Posterior
from streamloc.samples import Floats
from streamloc.sighting import Fit, Hump, Match, Profile

_PROFILES: dict[int, Profile] = {INSTANT: "instant", EVEN: "even", DYING: "dying", ENDLESS: "even"}
_LEAST_WEIGHT = 1e-4  # of a fit that is kept
_LEAST_ODDS = 1e-7  # of a source against the best
_LEAST_ERROR = 0.03  # of ln(width) and ln(area): the forms are no finer, nor a tail surer
_DOUBT = 1.5  # the likeliest misfit is too small, as the best of many forms took up some of it
_GAUSSIAN_AREA = math.sqrt(2 * math.pi)


def outlined_hump(ring: Ring, rate: float, outline: Outline, peak: float, strength: float) -> Hump:
    """Of which no more than the outline is known."""
    seconds = outline.width / rate
    return Hump(
        peak_time=ring.clock(peak, rate),
        centre=ring.clock(outline.peak, rate),
        width=seconds,
        area=outline.height * seconds * _GAUSSIAN_AREA,
        area_error=1.0,
        strength=strength,
    )


@dataclass(frozen=True)
class Measure:
    ring: Ring
    rate: float
    decision: Decision

    def moment(self, part: Part) -> float:
        """Of an artefact: its hump's peak, or else its start."""
        scene = self.decision.scene
        is_hump = scene.focus.height > 0 and not scene.stays
        return scene.focus.peak if is_hump else part.outline.left + 0.5

    def release(self, part: Part, strength: float) -> tuple[Hump, tuple[Match, ...]]:
        if isinstance(part.pulse, Posterior):
            return self._source_hump(part.pulse, part, strength), self._matches(part.pulse)
        assert isinstance(part.pulse, FormFits) and isinstance(part.model, FormPulse)
        others, scene = self.decision.explanation.without(part).left, self.decision.scene
        if scene.sources is None:
            # With its misfit among the noise, so that no detail brings false certainty.
            fits = replace(part.model, coarse=False).fit(
                others.loosened(_DOUBT * part.rows[3:]), part.alternatives
            )
            return self._form_hump(part, strength, self._fits(fits)), ()
        hump = self._form_hump(part, strength, ())
        own = replace(scene.source_pulse(part.outline), certain=True)(others)
        return hump, self._matches(own.pulse) if own and isinstance(own.pulse, Posterior) else ()

    def _clock(self, position: float) -> float:
        return self.ring.clock(position, self.rate)

    def _source_hump(self, posterior: Posterior, part: Part, strength: float) -> Hump:
        pulse = posterior.best
        peak_time, width = self._clock(pulse.peak), pulse.width / self.rate
        error = math.hypot(1.5 / strength, part.misfit)
        lasts = self.decision.flow.design.channel.sources[pulse.source].duration
        return Hump(
            peak_time=peak_time,
            centre=self._clock(pulse.position(lambda shapes: shapes.arrivals.mean)),
            width=width,
            area=pulse.amplitude * pulse.measure(lambda shapes: shapes.spread),
            area_error=error,
            strength=strength,
            fits=() if lasts else (Fit("instant", 0.0, width, error, peak_time, 1.0),),
        )

    def _matches(self, posterior: Posterior) -> tuple[Match, ...]:
        hypotheses, flow = posterior.hypotheses, self.decision.flow
        likelihood = posterior.probabilities / np.exp(hypotheses.log_prior)
        by_weight = np.argsort(-posterior.weight, kind="stable")
        sources, firsts = np.unique(posterior.sources[by_weight], return_index=True)
        kept = likelihood[sources] > _LEAST_ODDS * likelihood.max()
        sources, entries = sources[kept], by_weight[firsts[kept]]
        log_flow = posterior.log_flow[entries]
        knots = np.arange(math.floor(log_flow.min() / KNOT), math.ceil(log_flow.max() / KNOT) + 1)
        weights = (1 - np.abs(log_flow / KNOT - knots[:, None])).clip(0)

        def at_their_flows(pick: Callable[[Shapes], Floats]) -> Floats:
            tabled = [pick(hypotheses.family.table(int(knot)))[sources] for knot in knots]
            return np.asarray(np.exp((weights * np.log(np.maximum(tabled, 1e-300))).sum(axis=0)))

        best = posterior.best.centre
        centres = self._clock(best) + (posterior.centre[entries] - best) / self.rate
        released = centres - at_their_flows(lambda s: s.centre) - flow.steady.delay[sources]
        on_arrival = flow.steady.arrival_flow * np.exp(log_flow - hypotheses.log_flow[sources])
        channel = flow.design.channel
        gain = channel.gain(1.0) * on_arrival ** math.log(channel.gain(math.e) / channel.gain(1.0))
        area = posterior.amplitude[entries] * at_their_flows(lambda s: s.spread)
        amounts = area / at_their_flows(lambda s: s.arrivals.fraction) / gain
        names = map(channel.ids.__getitem__, sources.tolist())
        columns = np.log(likelihood[sources]), released, amounts
        return tuple(map(Match, names, *(column.tolist() for column in columns)))

    def _form_hump(self, part: Part, strength: float, fits: tuple[Fit, ...]) -> Hump:
        best, table = part.pulse, all_forms()
        assert isinstance(best, FormFits)
        span = self.decision.end - float(best.middle[0]) if part.shifts else part.outline.span
        area = span if part.shifts else float(table.area[best.forms[0]] * best.width[0])
        centre = float(best.position(table.centre)[0]) + part.shifts * span / 2
        return Hump(
            peak_time=self._clock(float(best.position(table.peak)[0])),
            centre=self._clock(centre),
            width=span / part.outline.span * part.outline.width / self.rate,
            area=part.outline.height * area / self.rate,
            area_error=math.hypot(2 / strength, 2 * part.misfit, _LEAST_ERROR),
            strength=strength,
            fits=fits,
        )

    def _fits(self, fits: FormFits) -> tuple[Fit, ...]:
        """One for each profile and duration: the journeys' skews and tails are summed out."""
        table = all_forms()
        log_weight = self.decision.scene.prior.of_release(fits).clip(-1e6)
        log_weight += self.decision.flow.design.log_skew_odds[fits.forms]
        log_weight += fits.log_volume - fits.chi_square / 2
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.sum()
        log_width, arrivals = (
            np.log(fits.width * table.journey[fits.forms] / self.rate),
            fits.position(table.arrival),
        )
        durations = table.duration[fits.forms] * fits.width / self.rate
        # Where the release sets the span, the width is known only to a step of the durations.
        lasting = 1 - (table.span[0] / table.span[fits.forms]) ** 2
        variance = fits.width_error**2 + (lasting * table.log_step[fits.forms] / 2) ** 2
        releases, group = np.unique(fits.forms // JOURNEY_COUNT, return_inverse=True)
        total = np.bincount(group, weight)
        kept = total > _LEAST_WEIGHT

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(group, weight * values)[kept] / total[kept])

        spread = mean(variance + log_width**2) - mean(log_width) ** 2 + _LEAST_ERROR**2
        profiles = table.profile[releases[kept] * JOURNEY_COUNT].tolist()
        so_far = (self.decision.end - mean(arrivals)) / self.rate
        return tuple(
            map(
                Fit,
                map(_PROFILES.__getitem__, profiles),
                np.where(np.equal(profiles, ENDLESS), so_far, mean(durations)).tolist(),
                np.exp(mean(log_width)).tolist(),
                np.sqrt(spread).tolist(),
                map(self._clock, mean(arrivals).tolist()),
                (total[kept] / total[kept].sum()).tolist(),
            )
        )
