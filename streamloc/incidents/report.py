"""From a release's evidence to the incident that is published."""

import hashlib
from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamloc.event import Candidate
from streamloc.incidents.evidence import Evidence
from streamloc.incidents.incident import Incident, Seen
from streamloc.incidents.likelihood import Likelihood
from streamloc.incidents.next_manholes import NextManhole, next_manholes
from streamloc.locate.posterior import smallest_set
from streamloc.network.model import Network

_FALSE_EVENT = 0.02  # the share of lone sightings that are no release
_KEPT = 16


def incident_id(first_event: str) -> str:
    return hashlib.sha256(f"incident|{first_event}".encode(errors="replace")).hexdigest()[:20]


class Reporter:
    def __init__(self, network: Network) -> None:
        self._network, self.likelihood = network, Likelihood(network)
        # Most revisions only add a silent sensor on another branch, and leave the odds alone.
        self._next = lru_cache(_KEPT)(self._plan)

    def incident(self, release: Evidence, revision: int) -> Incident:
        incident = Incident(
            id=incident_id(release.sightings[0].event),
            revision=revision,
            kind="unexplained",
            sightings=tuple(Seen(s.sensor, s.event, s.peak_time) for s in release.sightings),
            silent=tuple(silence.sensor for silence in release.silences),
            evidence=release,
        )
        if all(s.kind != "release" for s in release.sightings) or self._is_false(release):
            return incident
        weight = self.likelihood.sensors.prior * self.likelihood.of(release)
        probabilities, sources = weight / weight.sum(), self._network.sources
        chosen = smallest_set(probabilities).tolist()
        location = self.likelihood.release_at(release, chosen[0])
        return replace(
            incident,
            kind="release",
            source=sources[chosen[0]].id,
            candidates=tuple(Candidate(sources[i].id, float(probabilities[i])) for i in chosen),
            release_time=float(location.release_time),
            duration=None if location.duration is None else float(location.duration),
            amount=float(location.amount),
            next=self._next(probabilities.tobytes(), tuple(s.sensor for s in release.sightings)),
        )

    def _is_false(self, release: Evidence) -> bool:
        """Whether one sensor saw it alone, and the silent ones rule out every source."""
        if len(release.sightings) > 1:
            return False
        sources = self.likelihood.sensors.sees[release.sightings[0].sensor]
        return bool(self.likelihood.unseen(release)[sources].max() < _FALSE_EVENT)

    def _plan(self, probabilities: bytes, measured: tuple[str, ...]) -> tuple[NextManhole, ...]:
        ids = (source.id for source in self._network.sources)
        by_id = dict(zip(ids, np.frombuffer(probabilities).tolist(), strict=True))
        return next_manholes(self._network, by_id, measured)
