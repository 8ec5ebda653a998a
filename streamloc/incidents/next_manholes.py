"""The manholes where a probe would tell most about the source of the next release."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamloc.incidents.outlook import HOLDING, Outlook
from streamloc.incidents.suspects import suspects_of
from streamloc.network.model import Network
from streamloc.samples import Floats

MOST_SUSPECTS = 500  # more are thinned to so many stand-ins
LEAST_GAIN = 0.02  # nats: a visit that rules out 2 % of the sources is not worth making
_ALTERNATIVES = 3  # since a manhole may be under a parked car


@dataclass(frozen=True, slots=True)
class NextManhole:
    """`chance` is that of seeing the next release there. Each outcome leaves so many candidates."""

    node: str
    chance: float
    if_seen: float
    if_not_seen: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def next_manholes(
    network: Network, probabilities: Mapping[str, float], measured: Collection[str] = ()
) -> tuple[NextManhole, ...]:
    """The best places for one more probe, best first; none if no more is to be gained.

    `probabilities` are those of all sources, by id, and `measured` the sensors that saw the pulse.
    """
    chances = np.array([probabilities.get(source.id, 0.0) for source in network.sources])
    if is_settled(chances):
        return ()
    suspects = suspects_of(network, chances, MOST_SUSPECTS)
    return best_alternatives(Outlook(network, suspects, measured=tuple(measured)))


def is_settled(probabilities: Floats) -> bool:
    """Whether the candidate set is one source."""
    return bool(probabilities.max() >= HOLDING * probabilities.sum())


def best_alternatives(outlook: Outlook) -> tuple[NextManhole, ...]:
    now, after = outlook.doubts(outlook.zones([]), "entropy")
    worthwhile = np.flatnonzero(outlook.is_manhole & (now - after >= LEAST_GAIN))
    # Rounded, so that of equally good manholes every machine names the same: the highest.
    best = worthwhile[np.argsort(after[worthwhile].round(9), kind="stable")[:_ALTERNATIVES]]
    return tuple(outcomes(outlook, [station])[0] for station in best.tolist())


def outcomes(outlook: Outlook, stations: Sequence[int]) -> tuple[NextManhole, ...]:
    """For probes that are in these manholes at the same time."""
    mass, sizes = outlook.suspects.mass, outlook.set_sizes(outlook.zones(stations))
    manholes = []
    for station in stations:
        seen = np.zeros(len(mass), dtype=bool)
        seen[outlook.seen_by(station)] = True
        if_seen, if_not_seen = (
            round(float(np.average(sizes[side], weights=mass[side])), 1) if side.any() else 0.0
            for side in (seen, ~seen)
        )
        chance = round(float(mass[seen].sum()), 3)
        manholes.append(NextManhole(str(outlook.stations[station]), chance, if_seen, if_not_seen))
    return tuple(manholes)
