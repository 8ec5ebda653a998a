"""What a study found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from streamloc.channel.model import Channel
from streamloc.samples import Floats
from streamloc.study.clusterings import Clustering
from streamloc.study.lookalikes import Lookalike
from streamloc.study.scores import Curve, Score
from streamloc.study.settings import Method
from streamloc.study.site import Site
from streamloc.study.streams import Amounts


@dataclass(frozen=True, eq=False)
class Confusion:
    """`matrix[i, j]` is the share of source i's releases that were put down to source j."""

    matrix: Floats
    score: Score


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """Arrays and `lookalikes` run in the order of `sources`.

    `confusions` are measured at `rate` and `snr`, which is a noise sd of `noise`. `clusterings`
    has "similarity" (the clusters that events carry), "kmeans", and one for each confusion.

    All but `site` is of one sensor: of several, the one that most sources drain to. `site` is what
    to expect from them together, and is None for one sensor on an ideal network.
    """

    channel: Channel
    amounts: Amounts
    seed: int
    rate: float
    snr: float
    noise: float
    noise_stated: bool  # or else it follows from an assumed SNR
    similarity: Floats
    confusions: Mapping[Method, Confusion]
    clusterings: Mapping[str, Clustering]
    reference: Method  # the clustering that the others' Rand index is taken against
    lookalikes: tuple[Lookalike, ...]
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]
    site: Site | None = None

    @property
    def sources(self) -> tuple[str, ...]:
        return self.channel.ids

    @property
    def rates(self) -> tuple[float, ...]:
        return tuple(dict.fromkeys(curve.rate for curve in self.curves))

    @property
    def trials_a_source(self) -> int:
        return self.confusions["likelihood"].score.trials // len(self.sources)

    def curve(self, method: Method, rate: float | None = None) -> Curve:
        """At the first rate, unless another is given. Raises KeyError if it was not measured."""
        return {(c.method, c.rate): c for c in self.curves}[method, rate or self.rate]

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON. Clusters are numbered from 1, as `inspect` numbers them."""
        return {
            "sensor": self.channel.sensor.id,
            "sources": list(self.sources),
            "amount": self.amounts.median,
            "amount_spread": self.amounts.spread,
            "seed": self.seed,
            "rate": self.rate,
            "snr": self.snr,
            "noise": self.noise,
            "similarity": self.similarity.round(6).tolist(),
            "confusions": {
                method: {"matrix": own.matrix.round(6).tolist(), "score": asdict(own.score)}
                for method, own in self.confusions.items()
            },
            "clusterings": {
                name: asdict(own) | {"labels": (own.labels + 1).tolist()}
                for name, own in self.clusterings.items()
            },
            "reference": self.reference,
            "lookalikes": [asdict(lookalike) for lookalike in self.lookalikes],
            "curves": [
                asdict(curve) | {"scores": list(map(asdict, curve.scores))} for curve in self.curves
            ],
            "notes": list(self.notes),
            "labels": self.channel.network.labels,
            "site": self.site and self.site.to_dict(),
        }
