"""Running the localisers on the study's streams, on every core."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamloc.channel.model import Channel, shared_channel
from streamloc.detect.design import Design, shared_design
from streamloc.detect.detector import Detector
from streamloc.errors import InputError
from streamloc.event import Event
from streamloc.network.describe import pipe_metres
from streamloc.samples import Ints
from streamloc.simulation.chance import stream
from streamloc.study.jobs import Job
from streamloc.study.settings import Method
from streamloc.study.streams import Amounts, Stream, make_stream, slot_seconds
from streamloc.study.towns import RELEASES_A_TOWN, play_town

if TYPE_CHECKING:
    from streamloc.locate.mvdr import MvdrBank
    from streamloc.network.model import Network

MISSED = -1
_MOST_RELEASES, _MOST_SAMPLES = 100, 2_000_000  # in one stream
_KEPT_TOWNS = 32  # the points of a curve share them


class Outcomes(NamedTuple):
    """For each release: its source, the one named or `MISSED`, and the candidate set."""

    truth: Ints
    named: Ints
    set_size: Ints  # 0 where the method gives no set
    in_set: Ints
    extra_events: Ints  # further release events nearest to this one
    metres: Ints  # of pipe that the set stands for


@dataclass(frozen=True)
class Experiment:
    """`count` releases, the sources taking turns, seen by each of `methods`."""

    purpose: str  # experiments of one purpose have the same releases
    count: int
    rate: float
    noise: float
    methods: tuple[Method, ...]


class Bench:
    """One sensor's network, with the tables that its trials share."""

    def __init__(self, network: Network, sensor: str | None) -> None:
        if network.ideal:  # at a steady flow, since the time of day is no part of the paper's study
            file = network.file.model_copy(update={"daily_pattern": ()})
            network = dataclasses.replace(network, file=file)
        self.channel = shared_channel(network, sensor)
        self._town = lru_cache(_KEPT_TOWNS)(play_town)
        self._numbers = {name: number for number, name in enumerate(self.channel.ids)}
        self.design = lru_cache(4)(self._design)

    def _design(self, rate: float) -> Design:
        return shared_design(self.channel.network, self.channel.sensor.id, rate)

    def paper_bank(self, rate: float) -> MvdrBank | None:
        """None where the paper's filters would be too long to compute."""
        design = self.design(rate)
        try:
            return design.mvdr_bank(1.0)
        except InputError:
            return None

    def run(
        self, experiment: Experiment, sources: Ints, amounts: Amounts, key: str
    ) -> dict[Method, Outcomes]:
        rate = experiment.rate
        signal = self._stream(experiment, sources, amounts, key)
        bank = self.paper_bank(rate) if "paper" in experiment.methods else None
        return {
            method: _by_paper(bank, signal, sources)
            if bank and method == "paper"
            else self._by_detector(method, rate, signal, sources)
            for method in experiment.methods
        }

    def _stream(self, experiment: Experiment, sources: Ints, amounts: Amounts, key: str) -> Stream:
        channel, rate, noise = self.channel, experiment.rate, experiment.noise
        if channel.network.ideal:
            return make_stream(channel, rate, sources, amounts, noise, key)
        ids = tuple(channel.ids[source] for source in sources)
        town = self._town(channel.network, channel.sensor.id, ids, rate, amounts, key)
        return town.stream(channel.sensor.id, noise)

    def _by_detector(self, method: Method, rate: float, signal: Stream, truth: Ints) -> Outcomes:
        """With default settings, so it has to learn the noise and the baseline."""
        channel = self.design(rate).channel
        detector = Detector(channel.network, rate, sensor=channel.sensor.id, method=method)
        nearby: list[list[Event]] = [[] for _ in truth]
        for event in detector.push(signal.times, signal.values) + detector.flush():
            if event.kind == "release":
                nearby[np.abs(signal.peaks - event.peak_time).argmin()].append(event)
        outcomes = blank_outcomes(truth)
        for number, events in enumerate(nearby):
            offsets = np.abs([event.peak_time - signal.peaks[number] for event in events])
            if events and offsets.min() <= signal.reaches[number]:
                event = events.pop(offsets.argmin())
                candidates = [self._numbers[each.source] for each in event.candidates or ()]
                outcomes.named[number] = self._numbers[str(event.source)]
                outcomes.set_size[number] = len(candidates)
                outcomes.in_set[number] = truth[number] in candidates
                ids = (channel.ids[candidate] for candidate in candidates)
                outcomes.metres[number] = round(pipe_metres(channel.network, ids))
            outcomes.extra_events[number] = len(events)
        return outcomes


def blank_outcomes(truth: Ints) -> Outcomes:
    return Outcomes(truth, np.full(len(truth), MISSED), *np.zeros((4, len(truth)), dtype=np.intp))


def _by_paper(bank: MvdrBank, signal: Stream, truth: Ints) -> Outcomes:
    """As in the paper, the rule is handed a trace with one release and a baseline of zero."""
    from streamloc.locate.mvdr import PAPER_THRESHOLD  # scipy.signal is heavy

    outcomes, low_passed = blank_outcomes(truth), bank.low_pass(signal.values)
    for number, peak in enumerate(signal.peaks):
        first, last = np.searchsorted(signal.times, [peak - signal.clear, peak + signal.clear])
        decision = bank.decide(low_passed[first:last])
        if decision.peak_to_noise > PAPER_THRESHOLD:
            outcomes.named[number] = decision.source
    return outcomes


def experiment_jobs(bench: Bench, experiment: Experiment, amounts: Amounts, seed: int) -> list[Job]:
    channel = bench.channel
    common = channel.network, channel.sensor.id, experiment
    return [
        Job(_work, (*common, sources, amounts, key), len(sources) * len(experiment.methods))
        for sources, key in cut_into_streams(channel, experiment, seed)
    ]


def joined(parts: Sequence[dict[Method, Outcomes]]) -> dict[Method, Outcomes]:
    """From the results of one experiment's jobs."""
    return {method: Outcomes(*np.hstack([part[method] for part in parts])) for method in parts[0]}


def cut_into_streams(channel: Channel, experiment: Experiment, seed: int) -> list[tuple[Ints, str]]:
    """Each stream's sources, which come in shuffled rounds, and the key to its random numbers."""
    key, count, everyone = f"{experiment.purpose} {seed}", experiment.count, len(channel.ids)
    random = stream(0, key)
    turns = np.concatenate([random.permutation(everyone) for _ in range(0, count, everyone)])[
        :count
    ]
    size = RELEASES_A_TOWN
    if channel.network.ideal:
        samples = slot_seconds(channel, experiment.rate) * experiment.rate
        size = int(np.clip(_MOST_SAMPLES // samples, 1, _MOST_RELEASES))
    return [(turns[first : first + size], f"{key} {first}") for first in range(0, count, size)]


_benches: dict[tuple[str, str], Bench] = {}  # a worker keeps the latest


def _work(
    network: Network, sensor: str, experiment: Experiment, sources: Ints, amounts: Amounts, key: str
) -> dict[Method, Outcomes]:
    if (network.fingerprint, sensor) not in _benches:
        _benches.clear()
        _benches[network.fingerprint, sensor] = Bench(network, sensor)
    return _benches[network.fingerprint, sensor].run(experiment, sources, amounts, key)
