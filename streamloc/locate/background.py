"""What the sensor reads when nothing is released. Times here are in samples."""

from dataclasses import dataclass

import numpy as np

from streamloc.samples import Floats


@dataclass(frozen=True)
class Background:
    """White noise plus smooth wander: Gaussian correlations, one for each time scale."""

    white: float  # variance of one sample
    wander: tuple[tuple[float, float], ...] = ()  # (correlation time, variance)
    sloped: bool = False

    def wander_covariance(self, positions: Floats, blur: Floats) -> Floats:
        """Between the means of bins whose samples' times have the variance `blur`."""
        return self.wander_between((positions[:, None] - positions) ** 2, blur[:, None] + blur)

    def wander_between(self, apart_squared: Floats, blur: Floats | float) -> Floats:
        total = np.zeros(apart_squared.shape)
        for time, variance in self.wander:
            reach = time**2 + blur
            # The floor keeps exp() off its slow path for results that underflow.
            exponent = np.maximum(apart_squared / (-2 * reach), -60)
            total += variance * time / np.sqrt(reach) * np.exp(exponent)
        return total

    def roughness(self, block: float) -> float:
        """Variance of the second difference of `block`-sample means, over six."""
        near, next_to, far = self.wander_between((np.arange(3.0) * block) ** 2, (block**2 - 1) / 6)
        return self.white / block + max(float(near - 4 / 3 * next_to + far / 3), 0.0)
