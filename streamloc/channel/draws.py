"""Draws of what a network file gets wrong. Each is one way that the real sewer could be.

They are held as standard normal scores, with the draw as the last axis, and are the same for
every sensor and every release.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from streamloc.channel.routes import Leg
from streamloc.channel.widths import Outline, outline
from streamloc.network.model import Network
from streamloc.network.parts import Pipe, Place, Sensor
from streamloc.samples import Floats, Ints

DRAWS = 256

# Rows of `Draws.shared`. After the dispersion's come its parts for each of `_LOG_DISTANCES`.
_VELOCITY, _STORAGE_RATIO, _STORAGE_TIME, _SPEED_RESPONSE, _WIDTH_RESPONSE, _DISPERSION = range(6)
_LOG_DISTANCES = np.arange(0.0, 12.1, 0.5)  # 1 m to 160 km
_LIKE_DISTANCE = 1.5  # in ln(m): journeys that differ by this share 60 % of those parts
_LEAST_BY_DISTANCE = 0.1  # in sewers, variance grows about linearly with distance
_STAYS = (10.0, 60.0)  # s; the range of tails in sewer tests
_STATED_STORAGE_SD = 0.5  # a fitted tail varies from reach to reach as the dispersion does
_MIXING = 0.5  # of the unknown lag: mixing in the manhole rounds the front that a lag leaves sheer
_LAG_SD, _STATED_LAG_SD = 0.8, 0.4
# A file's dispersion is constant, but a sewer's grows about as its velocity: as flow^(4/13).
_WIDTH_GROWTH = 2 / 13
# Errors in the powers of the flow that velocity and width follow.
_SPEED_RESPONSE_SD, _WIDTH_RESPONSE_SD = 0.07, 0.2


class Passage(NamedTuple):
    """Some journeys as filed, one a row."""

    distance: Floats
    storage_ratio: Floats
    storage_time: Floats

    @classmethod
    def from_sums(cls, sums: Floats) -> Self:
        """From rows of `leg_terms`, summed along each journey."""
        distance, time, held, stayed = sums.T
        return cls(distance, held / np.maximum(time, 1e-9), stayed / np.maximum(held, 1e-300))


def leg_terms(legs: Sequence[Leg]) -> Floats:
    rows = []
    for leg in legs:
        time = leg.length / leg.pipe.velocity
        held = time * leg.pipe.storage_ratio
        rows.append((leg.length, time, held, held * leg.pipe.storage_time))
    return np.array(rows).reshape(-1, 4)


def scores(name: str, rows: int) -> Floats:
    """Seeded by `name`. They come in opposite pairs, so their mean is exactly zero."""
    half = np.random.default_rng(zlib.crc32(name.encode())).standard_normal((rows, DRAWS // 2))
    return np.hstack([half, -half])


def place_key(place: Place) -> str:
    at_node = place.pipe is None or place.position == place.pipe.length
    return place.node if at_node else f"{place.node} {place.position}"


@dataclass(frozen=True, eq=False)
class Draws:
    network: Network
    shared: Floats
    velocity: Floats  # a row for each pipe
    dispersion: Floats
    lags: dict[str, Floats] = field(default_factory=dict)  # of places that a tracer test has seen

    @classmethod
    def untested(cls, network: Network) -> Self:
        shared = scores("shared", _DISPERSION + 1 + len(_LOG_DISTANCES))
        # These few decide most, so chance is taken out of their spreads and correlations.
        shared = np.linalg.solve(np.linalg.cholesky(shared @ shared.T / DRAWS), shared)
        pipes = len(network.pipes)
        return cls(network, shared, scores("velocity", pipes), scores("dispersion", pipes))

    def middle(self) -> Self:
        """One draw, with the shared errors and the lags at their means."""
        lags = {key: score.mean(keepdims=True) for key, score in self.lags.items()}
        return replace(self, shared=self.shared.mean(axis=1, keepdims=True), lags=lags)

    def rows(self, pipes: Sequence[Pipe]) -> Ints:
        return np.array([self.network.pipe_numbers[pipe.id] for pipe in pipes], dtype=np.intp)

    def cumulants(self, pipes: Sequence[Pipe], lengths: Floats | None = None) -> Floats:
        """(pipe, [mean, variance, third cumulant], draw) of the time spent flowing; they add up.

        Only the pipes' own errors are in them: `hump` adds the shared ones.
        """
        file, rows = self.network.file, self.rows(pipes)
        columns = np.array([(p.length, p.velocity, p.dispersion) for p in pipes]).reshape(-1, 3)
        length, velocity, dispersion = columns.T[:, :, None]
        velocity = velocity * self._factor(file.pipe_velocity_uncertainty, self.velocity[rows])
        dispersion = dispersion * self._factor(
            file.pipe_dispersion_uncertainty, self.dispersion[rows]
        )
        mean = (length if lengths is None else lengths[:, None]) / velocity
        spread = 2 * dispersion / velocity**2
        return np.stack([mean, mean * spread, 3 * mean * spread**2], axis=1)

    def hump(self, cumulants: Floats, passage: Passage, lag: Floats | float) -> Outline:
        """(journey, draw) arrays, from `cumulants` summed along each journey."""
        file = self.network.file
        slower = 1 / self._factor(file.velocity_uncertainty, self.shared[_VELOCITY])
        wider = self._factor(file.dispersion_uncertainty, self._dispersion_at(passage.distance))
        spread = wider * slower**2
        mean, variance, third = np.moveaxis(cumulants, 1, 0) * slower
        mixing = 0.0 if self.network.ideal else _MIXING * file.unknown_lag
        true = np.stack([mean, variance * spread + mixing**2, third * spread**2])
        # A fitted tail stands in for some of the dispersion, and so shares its error.
        storage_error = np.where(passage.storage_ratio[:, None] > 0, wider, 1.0)
        return outline(true, *self._storage(passage), lag, storage_error)

    def skew(self, cumulants: Floats, passage: Passage, lag: Floats | float) -> Floats:
        """By how many of its widths each of `hump`'s humps peaks before its mean."""
        faster = self._factor(self.network.file.velocity_uncertainty, self.shared[_VELOCITY])
        mean = cumulants[:, 0] / faster * (1 + self._storage(passage)[0]) + lag
        peak, width = self.hump(cumulants, passage, lag)
        return np.asarray((mean - peak) / width)

    def lag(self, sensor: Sensor) -> Floats:
        """The probe's stated lag, with the width that it and the mixing add unstated."""
        score = self.lag_scores(sensor.place)
        stated = sensor.lag * self._factor(_STATED_LAG_SD, score)
        unknown = self.network.file.unknown_lag * np.exp(_LAG_SD * score)
        return np.asarray(np.hypot(stated, unknown * (not self.network.ideal)))

    def lag_scores(self, place: Place) -> Floats:
        key = place_key(place)
        if key in self.lags:
            return self.lags[key]
        return np.asarray(scores(f"lag {key}", 1)[0] if self.shared.shape[1] > 1 else [0.0])

    def flow_response(self, log_flow: Floats) -> tuple[Floats, Floats]:
        """The errors in ln(time) and ln(width) that come of a flow other than the stated one."""
        away = log_flow * (not self.network.ideal)
        slower = _SPEED_RESPONSE_SD * self.shared[_SPEED_RESPONSE] * away
        wider = (_WIDTH_GROWTH + _WIDTH_RESPONSE_SD * self.shared[_WIDTH_RESPONSE]) * away
        return slower, slower + wider

    def _factor(self, sd: float, score: Floats) -> Floats:
        return np.exp(score * (0.0 if self.network.ideal else sd))

    def _dispersion_at(self, distance: Floats) -> Floats:
        """A test says most of journeys about as long as its own, so this varies with distance.

        In a town, the pipes' own errors already see to most of that. The file of a river or a
        main hides how its stretches differ, and all of this error then varies.
        """
        varying = max(self.network.coarseness, _LEAST_BY_DISTANCE)
        knots = np.arange(len(_LOG_DISTANCES))
        cell = np.interp(np.log(np.maximum(distance, 1.0)), _LOG_DISTANCES, knots)
        weights = np.maximum(1 - np.abs(cell[:, None] - knots), 0)
        by_distance = weights @ (_distance_root() @ self.shared[_DISPERSION + 1 :])
        common = self.shared[_DISPERSION]
        return np.asarray(np.sqrt(1 - varying) * common + np.sqrt(varying) * by_distance)

    def _storage(self, passage: Passage) -> tuple[Floats, Floats]:
        ratio_score, time_score = self.shared[_STORAGE_RATIO], self.shared[_STORAGE_TIME]
        stated = passage.storage_ratio[:, None] > 0
        ratio = passage.storage_ratio[:, None] * self._factor(_STATED_STORAGE_SD, ratio_score)
        time = passage.storage_time[:, None] * self._factor(_STATED_STORAGE_SD, time_score)
        most = 0.0 if self.network.ideal else self.network.file.unknown_storage_ratio
        stay = np.interp(ndtr(time_score), (0, 1), _STAYS)
        return np.where(stated, ratio, most * ndtr(ratio_score)), np.where(stated, time, stay)


@cache
def _distance_root() -> Floats:
    apart = (_LOG_DISTANCES[:, None] - _LOG_DISTANCES) / _LIKE_DISTANCE
    return np.asarray(np.linalg.cholesky(np.exp(-(apart**2) / 2) + 1e-4 * np.eye(len(apart))))
