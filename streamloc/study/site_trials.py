"""Releases in whole towns, through the detectors and, with several sensors, the incidents."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamloc.detect.design import shared_design
from streamloc.detect.detector import Detector
from streamloc.incidents import final_incidents
from streamloc.incidents.likelihood import Likelihood
from streamloc.locate.locator import Locator
from streamloc.locate.posterior import smallest_set
from streamloc.network.describe import pipe_metres
from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.sighting import Sighting, Watch
from streamloc.simulation import Release
from streamloc.simulation.chance import stream
from streamloc.study.streams import Amounts
from streamloc.study.towns import RELEASES_A_TOWN, Town, play_town

LEVELS = 0.5, 0.7, 0.9  # the last is that of the published candidates


@dataclass(frozen=True, slots=True)
class Answer:
    """Where one release was said to come from."""

    ahead: float  # the probability of the sources ranked above the true one; 1 if it is ruled out
    sizes: tuple[int, ...]  # of the set at each of `LEVELS`
    metres: tuple[float, ...]
    candidates: tuple[tuple[str, float], ...]
    extra: int  # further events or incidents that it gave

    def holds(self, level: float) -> bool:
        return self.ahead < level


@dataclass(frozen=True, slots=True)
class Trial:
    """An answer is None where the release was missed."""

    town: int
    release: Release
    nearest: str  # the first sensor that it passes
    answer: Answer | None  # from all the sensors under study
    metered: Answer | None  # the same, with a flow meter at each
    alone: Answer | None  # from the main sensor alone


class Setup(NamedTuple):
    network: Network
    main: str
    together: bool  # all of the network's sensors, or the main one alone
    rate: float
    noise: float
    amounts: Amounts
    seed: int


def share_out(setup: Setup, count: int, in_turn: bool) -> list[tuple[str, ...]]:
    """Each town's sources. Unless they take turns, each comes as often as its prior says."""
    network, random = setup.network, stream(setup.seed, "site")
    sources = network.sources if setup.together else Locator(network, setup.main).sources
    order = random.permutation(len(sources))
    weights = np.array([1.0 if in_turn else sources[index].prior for index in order])
    marks = (np.arange(count) + 0.5) / count * weights.sum()
    chosen = random.permutation(order[np.searchsorted(weights.cumsum(), marks)])
    ids = [sources[index].id for index in chosen]
    return [tuple(ids[i : i + RELEASES_A_TOWN]) for i in range(0, count, RELEASES_A_TOWN)]


def try_town(setup: Setup, number: int, sources: tuple[str, ...]) -> list[Trial]:
    readers = _readers(setup)
    sensor, key = None if setup.together else setup.main, f"site {setup.seed} {number}"
    town = play_town(readers.network, sensor, sources, setup.rate, setup.amounts, key)
    sightings, watches = readers.detect(town, setup.noise)
    with_meter = [
        replace(each, flow=town.traces[each.sensor].meter_until(each.peak_time))
        for each in sightings
    ]
    releases: Sequence[Release] = town.simulation.releases
    peaks = [getattr(each, "peak_times", {setup.main: each.peak_time}) for each in releases]

    def answers(found: list[_Found]) -> list[Answer | None]:
        return _match(readers.network, releases, peaks, found, town.quiet)

    alone = answers(readers.alone(sightings))
    if setup.together:
        own, metered = (answers(readers.together(s, watches)) for s in (sightings, with_meter))
    else:
        own, metered = alone, answers(readers.alone(with_meter))
    rows = zip(releases, peaks, own, metered, alone, strict=True)
    return [Trial(number, release, next(iter(at)), *rest) for release, at, *rest in rows]


class _Found(NamedTuple):
    sensor: str
    peak_time: float
    strength: float
    probabilities: Floats  # for each of the network's sources


class _Readers:
    """What a site runs, with default settings and only the file to go by."""

    def __init__(self, network: Network, main: str, together: bool, rate: float) -> None:
        self.network, self._main, self._rate = network, main, rate
        sensors = [sensor.id for sensor in network.sensors] if together else [main]
        self._designs = [shared_design(network, sensor, rate) for sensor in sensors]  # kept alive
        self._locator = Locator(network, main)
        numbers = {source.id: number for number, source in enumerate(network.sources)}
        self._columns = [numbers[source.id] for source in self._locator.sources]
        self._likelihood = Likelihood(network) if together else None

    def detect(self, town: Town, noise: float) -> tuple[list[Sighting], list[Watch]]:
        sightings: list[Sighting] = []
        watches: list[Watch] = []
        for sensor, trace in town.traces.items():
            detector = Detector(self.network, self._rate, sensor=sensor)
            events = detector.push(trace.times, trace.values(noise))
            watches += detector.watches
            events += detector.flush()
            watches += detector.watches
            sightings += [event.sighting for event in events if event.sighting]
        return sightings, watches

    def alone(self, sightings: list[Sighting]) -> list[_Found]:
        found = []
        for sighting in sightings:
            if sighting.sensor == self._main and sighting.kind == "release":
                probabilities = np.zeros(len(self.network.sources))
                probabilities[self._columns] = self._locator.locate(sighting).probabilities
                found.append(_found([sighting], probabilities))
        return found

    def together(self, sightings: list[Sighting], watches: list[Watch]) -> list[_Found]:
        assert self._likelihood is not None
        found, prior = [], np.array([source.prior for source in self.network.sources])
        for incident in final_incidents(self.network, sightings, watches):
            if incident.kind == "release" and incident.evidence:
                logs = self._likelihood.log_likelihood([incident.evidence])
                weights = prior * np.exp(logs - logs.max())
                found.append(_found(incident.evidence.sightings, weights / weights.sum()))
        return found


def _found(sightings: Sequence[Sighting], probabilities: Floats) -> _Found:
    strength = max(hump.strength for sighting in sightings for hump in sighting.humps)
    return _Found(sightings[0].sensor, sightings[0].peak_time, strength, probabilities)


def _match(
    network: Network,
    releases: Sequence[Release],
    peaks: list[dict[str, float]],
    found: list[_Found],
    reach: float,
) -> list[Answer | None]:
    """What was found goes to the nearest release. Of several, a user would heed the strongest."""
    nearby: list[list[_Found]] = [[] for _ in releases]
    for each in found:
        apart = [abs(own.get(each.sensor, np.inf) - each.peak_time) for own in peaks]
        if min(apart) <= 2 * reach:
            nearby[int(np.argmin(apart))].append(each)
    return [
        _answer(network, release.source, own) if own else None
        for release, own in zip(releases, nearby, strict=True)
    ]


def _answer(network: Network, source: str, found: list[_Found]) -> Answer:
    ids = [each.id for each in network.sources]
    probabilities = max(found, key=lambda each: each.strength).probabilities
    ranked = np.argsort(-probabilities, kind="stable")
    ahead = probabilities[ranked[: ranked.tolist().index(ids.index(source))]].sum()
    sets = [smallest_set(probabilities, level).tolist() for level in LEVELS]
    return Answer(
        ahead=float(ahead) if probabilities[ids.index(source)] else 1.0,
        sizes=tuple(map(len, sets)),
        metres=tuple(pipe_metres(network, (ids[index] for index in own)) for own in sets),
        candidates=tuple((ids[index], float(probabilities[index])) for index in sets[-1]),
        extra=len(found) - 1,
    )


_kept: dict[tuple[str, str, bool, float], _Readers] = {}  # a worker keeps the latest


def _readers(setup: Setup) -> _Readers:
    key = setup.network.fingerprint, setup.main, setup.together, setup.rate
    if key not in _kept:
        _kept.clear()
        _kept[key] = _Readers(setup.network, setup.main, setup.together, setup.rate)
    return _kept[key]
