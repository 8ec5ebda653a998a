"""Everything measured of a repeat offender, added up: who it may be, and where to go next."""

from collections.abc import Collection, Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from streamloc.errors import InputError
from streamloc.event import Candidate
from streamloc.incidents import Incident, final_incidents
from streamloc.incidents.evidence import Evidence
from streamloc.incidents.likelihood import Likelihood
from streamloc.incidents.reach import Visibility
from streamloc.incidents.silence import window
from streamloc.incidents.stretches import Sensors
from streamloc.locate.posterior import smallest_set
from streamloc.network.model import Network
from streamloc.samples import Floats
from streamloc.search import notes
from streamloc.search.bottles import Sampling
from streamloc.search.findings import Hunt, Offender
from streamloc.search.grouping import Group, offenders
from streamloc.search.habits import habits_of
from streamloc.search.manholes import manhole_of, usable_manholes
from streamloc.search.measurements import Measurements, read_measurements
from streamloc.search.planning import Planner
from streamloc.search.small_pulses import sifted
from streamloc.search.spans import Span, joined

# Real flows stray from the daily pattern alike each night, so one offender's pulses differ more
# steadily than noise would make them. In parting offenders, their likeness gets this weight.
_LIKENESS = 0.5
_KEPT_FLOWS = 24  # a long hunt has about so many sightings, and each is looked at often
_THROUGHOUT = 0.99


class _Trail(NamedTuple):
    """What the recordings hold of one offender."""

    incidents: list[Incident]
    evidence: list[Evidence]
    watched: list[Span]  # when one of the sensors that have seen them was working
    log_joint: Floats  # for each source, with its prior


def hunt(
    network: Network,
    hunt_file: str | PathLike[str],
    *,
    probes: int = 1,
    bottles: bool = False,
    only: Collection[str] | None = None,
    avoid: Collection[str] = (),
) -> Hunt:
    """Read a hunt file and its recordings, and plan the next move.

    The plan is for so many `probes` at once, or for `bottles` in their place, in manholes that
    are in `only`, if given, and not in `avoid`.
    """
    measured = read_measurements(network, Path(hunt_file))
    return conclude(measured, probes=probes, bottles=bottles, only=only, avoid=avoid)


def conclude(
    measured: Measurements,
    *,
    probes: int = 1,
    bottles: bool = False,
    only: Collection[str] | None = None,
    avoid: Collection[str] = (),
) -> Hunt:
    if probes < 1:
        raise InputError(f"probes: must be at least 1, not {probes}.")
    network = measured.network
    usable = usable_manholes(network, only, avoid, min_flow=0.0)
    likelihood = Likelihood(network, kept_flows=_KEPT_FLOWS)
    incidents = final_incidents(network, measured.sightings, measured.watches)
    releases = [each for each in incidents if each.kind == "release"]
    releases, small = sifted(releases, likelihood.sensors.above)
    trails = _trails(measured, releases, likelihood)

    unused = _unused(measured, releases)
    deaf = [s for s in unused if _was_working(measured, s, trails[0], likelihood.sensors)]
    if not bottles:  # or the crew would be sent back there for ever
        usable -= {manhole_of(network, network.sensor(sensor)) for sensor in deaf}
    planner = Planner(network, usable, probes, measured.sample_error if bottles else None)

    sampling = Sampling(network, measured.bottles, measured.sample_error)
    chances = [sampling.chances([e.sightings[0] for e in t.evidence], t.watched) for t in trails]
    filled = [each @ softmax(trail.log_joint) for each, trail in zip(chances, trails, strict=True)]
    found, empty = [], np.ones(len(measured.bottles))
    for number, trail in enumerate(trails):
        by_others = 1 - np.delete(1 - np.array(filled), number, axis=0).prod(axis=0)
        by_samples = sampling.log_likelihood(chances[number], by_others)
        probabilities = softmax(trail.log_joint + by_samples)
        found.append(_offender(measured, trail, probabilities, likelihood, planner))
        empty *= 1 - chances[number] @ probabilities

    return Hunt(
        **vars(found[0]),
        others=tuple(found[1:]),
        network=network,
        probed=measured.probed,
        samples=tuple(measured.bottles),
        probes=probes,
        bottles=bottles,
        notes=(
            *measured.notes,
            *notes.on_events(incidents, small),
            *notes.on_silences(unused, deaf),
            *notes.on_samples(measured.bottles, chances[0].max(axis=1), 1 - empty),
        ),
    )


def _trails(
    measured: Measurements, releases: list[Incident], likelihood: Likelihood
) -> list[_Trail]:
    """One for each offender, and at least one."""
    evidence = [release.evidence for release in releases if release.evidence]
    seen_by = [{seen.sensor for seen in release.sightings} for release in releases]
    log_prior: Floats = np.log(likelihood.sensors.prior)

    @cache
    def log_joint(group: Group) -> Floats:
        return log_prior + likelihood.log_likeness([evidence[number] for number in group])

    def log_evidence(group: Group) -> float:
        """Who saw each release counts in full, and how alike their pulses are only in part."""
        apart = log_prior + sum(log_joint((number,)) - log_prior for number in group)
        return float(logsumexp(_LIKENESS * log_joint(group) + (1 - _LIKENESS) * apart))

    if not releases:
        return [_Trail([], [], [], log_prior)]
    views = [
        (frozenset(sensors), release.silent, bool(each.doubt))
        for sensors, release, each in zip(seen_by, releases, evidence, strict=True)
    ]
    groups = offenders(views, log_evidence)
    # Only the lowest sensor sees all offenders alike.
    lowest = max(
        map(measured.network.sensor, measured.probed), key=Visibility(measured.network).flow
    )
    groups.sort(key=lambda group: -sum(lowest.id in seen_by[number] for number in group))
    trails = []
    for group in groups:
        below = set[str]().union(*(seen_by[number] for number in group))
        watched = joined(Span(w.start, w.end) for w in measured.watches if w.sensor in below)
        own = [releases[number] for number in group]
        known = [evidence[number] for number in group]
        trails.append(_Trail(own, known, watched, log_prior + likelihood.log_likelihood(known)))
    return trails


def _offender(
    measured: Measurements,
    trail: _Trail,
    probabilities: Floats,
    likelihood: Likelihood,
    planner: Planner,
) -> Offender:
    network, chosen = measured.network, smallest_set(probabilities).tolist()
    candidates = tuple(Candidate(network.sources[n].id, float(probabilities[n])) for n in chosen)
    any_sign = trail.incidents or any(bottle.found for bottle in measured.bottles)
    # Each incident has its own guess at the journey, which all of them together have bettered.
    times = [likelihood.release_at(each, chosen[0]).release_time for each in trail.evidence]
    return Offender(
        source=candidates[0].source if any_sign else None,
        candidates=candidates,
        next=planner.plan(probabilities, [s for each in trail.evidence for s in each.sightings]),
        incidents=tuple(trail.incidents),
        habits=habits_of(times, trail.watched, measured.timezone or network.file.timezone),
    )


def _unused(measured: Measurements, incidents: Sequence[Incident]) -> list[str]:
    """The sensors that have neither seen a release nor ruled a source out."""
    used = {seen.sensor for each in incidents for seen in each.sightings}
    used |= {sensor for each in incidents for sensor in each.silent}
    return [sensor for sensor in measured.probed if sensor not in used]


def _was_working(measured: Measurements, sensor: str, trail: _Trail, sensors: Sensors) -> bool:
    """Through all the time in which one of those releases may have passed it."""
    watched = joined(Span(w.start, w.end) for w in measured.watches if w.sensor == sensor)
    windows = (window(sensors, each.sightings[0], sensor) for each in trail.evidence)
    return any(due.chance(watched).min() > _THROUGHOUT for due in windows)
