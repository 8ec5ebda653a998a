"""What a user may set on a study, and the defaults that suit a network."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from streamloc.channel.shapes import Shapes
from streamloc.tomlfile import Table

# The first two run through the detector. "paper" is the paper's rule alone, as it is written.
Method = Literal["likelihood", "mvdr", "paper"]
METHODS: tuple[Method, ...] = "likelihood", "mvdr", "paper"

USUAL_SNR = 30.0
LOWEST_SNR, HIGHEST_SNR = -60.0, 120.0

_PAPER_RATE = 2.0
# The paper's rate suits a network while it gives this many samples:
_FEWEST_PER_SD, _MOST_PER_PULSE = 2, 3000
_CHEAP_SOURCES = 100  # beyond them a trial costs ever more
_CURVE_TRIALS, _FEWEST_CURVE_TRIALS = 200, 50
# A release in a town as built costs far more, so fewer are tried.
_TOWN_RATE, _TOWN_SNRS, _TOWN_CURVE_TRIALS = 0.2, (0.0, 10.0, 20.0, 30.0, 50.0), 18
_SITE_TRIALS, _FEWEST_SITE_TRIALS, _SITE_RECORDINGS = 210, 60, 540  # the last over all sensors
_CONFUSION_RELEASES, _PAPER_TRIALS, _FEWEST_TRIALS = 3300, 100, 2

Decibels = Annotated[float, Field(ge=LOWEST_SNR, le=HIGHEST_SNR)]
Size = Annotated[float, Field(ge=1e-30, le=1e30)]


class StudySettings(Table):
    """Keys left at None are chosen from the network."""

    trials: int | None = Field(default=None, ge=1, le=100_000)  # for each point of a curve
    confusion_trials: int | None = Field(default=None, ge=1, le=10_000)  # for each source
    site_trials: int | None = Field(default=None, ge=1, le=100_000)  # in all, in whole towns
    rates: tuple[Annotated[float, Field(ge=1e-6, le=1e6)], ...] | None = Field(None, min_length=1)
    snrs: tuple[Decibels, ...] = Field(default=tuple(map(float, range(-10, 71, 10))), min_length=1)
    # The confusion matrices are measured at the first rate and at this noise, given either way.
    at_snr: Decibels | None = None
    noise: Size | None = None
    amount: Size | None = None  # the median release; default: the paper's
    amount_spread: float | None = Field(default=None, ge=0, le=5)  # sd of ln; default: the paper's
    methods: tuple[Method, ...] = METHODS
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.noise is not None and self.at_snr is not None:
            raise ValueError("noise and at_snr say the same thing. Give one of them.")
        if self.noise is not None and self.amount is None:
            raise ValueError("noise means nothing without the size of a release. Give amount too.")
        if "likelihood" not in self.methods:
            raise ValueError("methods: the findings rest on 'likelihood'. Add it.")
        return self


def for_a_town(chosen: StudySettings, shapes: Shapes) -> StudySettings:
    """With the defaults of a network that is not ideal."""
    fastest = suitable_rates(shapes)[0]
    typical = _FEWEST_PER_SD / float(np.quantile(shapes.sharpness, 0.25))
    usual = {
        "rates": (_TOWN_RATE if typical <= _TOWN_RATE else fastest,),
        "snrs": _TOWN_SNRS,
        "methods": ("likelihood",),
        "trials": _TOWN_CURVE_TRIALS,
    }
    return chosen.model_copy(
        update=usual | chosen.model_dump(exclude_unset=True, exclude_none=True)
    )


def suitable_site_trials(sensors: int) -> int:
    return min(max(_SITE_RECORDINGS // sensors, _FEWEST_SITE_TRIALS), _SITE_TRIALS)


def suitable_rates(shapes: Shapes) -> tuple[float, float]:
    """The paper's 2 and 0.2 Hz, or rates as far apart that suit much wider or narrower pulses."""
    # A town always has a few houses right beside the sensor, which should not set the pace.
    fewest = _FEWEST_PER_SD / float(np.quantile(shapes.sharpness, 0.05))
    rate = _PAPER_RATE
    if not fewest <= rate <= _MOST_PER_PULSE / (shapes.end - shapes.begin).max():
        decade = math.floor(math.log10(fewest))
        rate = min(r for step in (1, 2, 5, 10) if (r := float(f"{step}e{decade}")) >= fewest)
    return rate, float(f"{rate / 10:g}")


def suitable_trials(sources: int) -> tuple[int, int]:
    """For a point of a curve, and for each source."""
    share = min(_CHEAP_SOURCES / sources, 1)
    each = round(share * _CONFUSION_RELEASES / sources)
    trials = max(10 * round(share * _CURVE_TRIALS / 10), _FEWEST_CURVE_TRIALS)
    return trials, min(max(each, _FEWEST_TRIALS), _PAPER_TRIALS)
