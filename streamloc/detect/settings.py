"""What a user may set on a detector."""

from typing import Literal, Self

from pydantic import Field, model_validator

from streamloc.tomlfile import Table


class DetectorSettings(Table):
    method: Literal["likelihood", "mvdr"] = "likelihood"
    false_alarms_per_month: float = Field(default=1.0, gt=0, le=1e5)
    threshold: float | None = Field(default=None, gt=0)  # a fixed peak-to-noise ratio instead
    min_amount: float | None = Field(default=None, gt=0)  # smaller releases give no event
    polarity: Literal["rising", "falling"] = "rising"
    valid_min: float | None = None  # at or below it, the probe is out of the water or broken
    valid_max: float | None = None  # at or above it, the probe is saturated
    noise: float | None = Field(default=None, gt=0)  # a known white-noise sd, used as it is
    baseline: float | None = None  # a known constant baseline, used as it is
    # sd of ln(true flow / flow reading); stands in for the network's while there is a reading
    flow_reading_uncertainty: float = Field(default=0.02, ge=0, le=1)
    trigger: Literal["fast", "reference"] = "fast"

    @property
    def sign(self) -> float:
        """The factor that makes a pulse rise."""
        return -1.0 if self.polarity == "falling" else 1.0

    @model_validator(mode="after")
    def _range_in_order(self) -> Self:
        low, high = self.valid_min, self.valid_max
        if low is not None and high is not None and low >= high:
            raise ValueError("valid_min must be below valid_max. Swap them.")
        return self
