"""The samples around a pulse, in bins, and the map that makes their noise white."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

from streamloc.samples import Floats


@dataclass(frozen=True)
class Bins:
    """Means of raw samples: narrow bins over the pulse, ever wider ones before it."""

    positions: Floats  # in samples
    blur: Floats  # variance of the positions in each bin
    counts: Floats
    values: Floats

    def since(self, first: int) -> Self:
        columns = self.positions, self.blur, self.counts, self.values
        return type(self)(*(column[first:] for column in columns))

    def bumps(self, peaks: Floats, widths: Floats | float) -> Floats:
        """Unit-height Gaussians, one a row."""
        x = (self.positions - peaks[:, None]) / np.reshape(widths, (-1, 1))
        return np.asarray(np.exp(-0.5 * np.minimum(x * x, 100)))


def inverse_root(covariance: Floats) -> Floats:
    """The inverse of the lower Cholesky factor."""
    loaded = covariance + np.diag(1e-13 * covariance.diagonal())
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(loaded), lower=1)[0])


def orthonormal(rows: Floats) -> Floats:
    """Orthonormal rows that span `rows`."""
    unit = rows / np.maximum(np.sqrt((rows * rows).sum(axis=1, keepdims=True)), 1e-150)
    strengths, directions = np.linalg.eigh(unit @ unit.T)
    kept = strengths > 1e-11
    return np.asarray((directions[:, kept] / np.sqrt(strengths[kept])).T @ unit)


@dataclass(frozen=True)
class Window:
    """A curve's row times `whitener` has unit white noise, and is blind to the free curves."""

    bins: Bins
    whitener: Floats
    data: Floats  # the bins' values, whitened
    freedom: int
    log_volume: float = 0.0  # ln of how much more the loosened noise could have given

    @classmethod
    def of(cls, bins: Bins, covariance: Floats, free: Floats) -> Self:
        """Any amount of the `free` curves goes unseen."""
        whitener = inverse_root(covariance).T
        data, basis = bins.values @ whitener, orthonormal(free @ whitener)
        for _ in range(2):  # once more for rounding, as a free curve may dwarf the noise
            whitener = whitener - whitener @ basis.T @ basis
            data = data - data @ basis.T @ basis
        return cls(bins, whitener, data, len(whitener) - len(basis))

    @property
    def chi_square(self) -> float:
        return float(self.data @ self.data)

    @property
    def log_likelihood(self) -> float:
        return -self.chi_square / 2 - self.log_volume

    def less(self, curve: Floats) -> Self:
        return replace(self, data=self.data - curve @ self.whitener)

    def loosened(self, rows: Floats) -> Self:
        """With each of these curves added to the noise, at a Gaussian size of sd 1."""
        if not len(rows):
            return self
        strengths, basis = self._modes(rows)
        shrunk = basis * (1 - (1 + strengths[:, None]) ** -0.5)
        return replace(
            self,
            whitener=self.whitener - self.whitener @ basis.T @ shrunk,
            data=self.data - self.data @ basis.T @ shrunk,
            log_volume=self.log_volume + 0.5 * float(np.log1p(strengths).sum()),
        )

    def gains(self, rows: Floats, sizes: Floats) -> Floats:
        """What loosening by each multiple of `rows` would add to the log-likelihood."""
        strengths, basis = self._modes(rows)
        added = sizes[:, None] ** 2 * strengths
        taken = (basis @ self.data) ** 2 * added / (1 + added)
        return np.asarray(0.5 * (taken - np.log1p(added)).sum(axis=1))

    def _modes(self, rows: Floats) -> tuple[Floats, Floats]:
        """The variances that `rows` add, and the orthonormal directions in which they do."""
        white = rows @ self.whitener
        strengths, mixes = np.linalg.eigh(white @ white.T)
        kept = strengths > 1e-13 * strengths[-1] + 1e-30
        return strengths[kept], (mixes[:, kept] / np.sqrt(strengths[kept])).T @ white
