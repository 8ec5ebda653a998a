"""Outcomes as shares, and curves of them against the SNR."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamloc.samples import Floats, Ints
from streamloc.study.settings import Method
from streamloc.study.shares import Share
from streamloc.study.trials import MISSED, Outcomes


@dataclass(frozen=True, slots=True)
class Score:
    """Of one method at one rate and SNR. A missed release counts as wrong."""

    snr: float  # the paper's mean SNR, in dB
    trials: int
    exact: Share
    cluster: Share  # the source named lies in the true one's similarity cluster
    kmeans_cluster: Share
    missed: Share
    # Of the detected releases, for a method that gives candidates:
    in_candidates: Share | None
    mean_candidates: float | None
    extra_events: int
    mean_metres: float | None = None  # of pipe that the candidates stand for

    @classmethod
    def of(cls, snr: float, outcomes: Outcomes, clusters: Ints, kmeans: Ints) -> "Score":
        truth, named = outcomes.truth, outcomes.named
        found, listed = named != MISSED, outcomes.set_size > 0
        return cls(
            snr=snr,
            trials=len(truth),
            exact=Share.of(named == truth),
            cluster=Share.of(found & (clusters[named] == clusters[truth])),
            kmeans_cluster=Share.of(found & (kmeans[named] == kmeans[truth])),
            missed=Share.of(~found),
            in_candidates=Share.of(outcomes.in_set[listed] > 0) if listed.any() else None,
            mean_candidates=float(outcomes.set_size[listed].mean()) if listed.any() else None,
            extra_events=int(outcomes.extra_events.sum()),
            mean_metres=float(outcomes.metres[listed].mean()) if listed.any() else None,
        )


@dataclass(frozen=True, slots=True)
class Curve:
    """`scores` run from the lowest SNR to the highest."""

    method: Method
    rate: float
    scores: tuple[Score, ...]

    def snr_for(self, accuracy: float) -> float | None:
        """The SNR at which exact accuracy reaches that share; None if it never does."""
        snrs = [score.snr for score in self.scores]
        return crossing(snrs, [score.exact.value for score in self.scores], accuracy)


def crossing(snrs: Sequence[float], shares: Sequence[float], target: float) -> float | None:
    """Where the shares first reach `target`, by straight lines; the first SNR if they start so."""
    reached = next((index for index, share in enumerate(shares) if share >= target), None)
    if not reached:
        return None if reached is None else snrs[0]
    span = slice(reached - 1, reached + 1)
    return float(np.interp(target, shares[span], snrs[span]))


def confusion_matrix(outcomes: Outcomes, sources: int) -> Floats:
    """The paper's CM. A row falls short of 1 by its source's missed releases.

    That of a source which was not tried is 0.
    """
    counts, found = np.zeros((sources, sources)), outcomes.named != MISSED
    np.add.at(counts, (outcomes.truth[found], outcomes.named[found]), 1)
    return np.asarray(counts / np.bincount(outcomes.truth, minlength=sources).clip(1)[:, None])
