"""How a real town differs from its file."""

import zlib
from dataclasses import dataclass

import numpy as np

# The sd of ln(true / filed): for the whole network, and for each pipe besides.
VELOCITY = 0.15, 0.25
DISPERSION = 0.7, 0.5
MOST_STORAGE_RATIO = 0.03
STORAGE_TIMES = 10.0, 60.0  # s
PROBE_LAGS = 2.0, 10.0  # s, first order
MIXING_TIMES = 1.0, 4.0  # s, first order, in the probe's manhole


@dataclass(frozen=True)
class Errors:
    """One draw. `velocity` and `dispersion` are a factor for each pipe."""

    seed: int
    size: float
    velocity: np.ndarray
    dispersion: np.ndarray
    storage_ratio: float
    storage_time: float

    @classmethod
    def draw(cls, pipes: int, seed: int, size: float = 1.0) -> "Errors":
        """`size` scales every error: 0 gives the file itself."""
        random = np.random.default_rng([seed, pipes, 1])

        def factors(shared: float, own: float) -> np.ndarray:
            return np.exp(size * (random.normal(0, shared) + random.normal(0, own, pipes)))

        return cls(
            seed,
            size,
            velocity=factors(*VELOCITY),
            dispersion=factors(*DISPERSION),
            storage_ratio=size * random.uniform(0, MOST_STORAGE_RATIO),
            storage_time=random.uniform(*STORAGE_TIMES),
        )

    def lags(self, node: str) -> tuple[float, float]:
        """The time constants of a probe at this node, and of the mixing around it."""
        random = np.random.default_rng([self.seed, zlib.crc32(node.encode())])
        return self.size * random.uniform(*PROBE_LAGS), self.size * random.uniform(*MIXING_TIMES)
