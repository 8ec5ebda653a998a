"""The site's part of a study: its jobs, and their results put together."""

import numpy as np

from streamloc.network.describe import pipe_metres
from streamloc.study.jobs import Job
from streamloc.study.settings import StudySettings, suitable_site_trials
from streamloc.study.site import Outlook, Site
from streamloc.study.site_trials import LEVELS, Setup, Trial, share_out, try_town
from streamloc.study.trials import Outcomes, blank_outcomes


def site_jobs(setup: Setup, chosen: StudySettings, main_sources: int) -> list[Job]:
    sensors = len(setup.network.sensors) if setup.together else 1
    count = chosen.site_trials or suitable_site_trials(sensors)
    in_turn = chosen.site_trials is None and chosen.confusion_trials is not None
    if in_turn:
        sources = len(setup.network.sources) if setup.together else main_sources
        count = (chosen.confusion_trials or 1) * sources
    towns = share_out(setup, count, in_turn)
    return [Job(try_town, (setup, number, own), len(own)) for number, own in enumerate(towns)]


def site_of(setup: Setup, main_sources: tuple[str, ...], trials: list[Trial]) -> Site:
    network, sources, alone = setup.network, main_sources, None
    names: tuple[str, ...] = (setup.main,)
    if setup.together:
        names = tuple(sensor.id for sensor in network.sensors)
        sources = tuple(source.id for source in network.sources)
        alone = Outlook.of(trials, lambda trial: trial.alone)
    return Site(
        sensors=names,
        sources=sources,
        metres=pipe_metres(network, sources),
        as_built=not network.ideal,
        overall=Outlook.of(trials),
        metered=Outlook.of(trials, lambda trial: trial.metered),
        alone=alone,
        trials=tuple(trials),
    )


def main_outcomes(site: Site, sources: tuple[str, ...]) -> Outcomes:
    """The main sensor's own part in the site's trials. If none passed it, one that it missed."""
    numbers = {source: number for number, source in enumerate(sources)}
    trials = [trial for trial in site.trials if trial.release.source in numbers]
    outcomes = blank_outcomes(np.array([numbers[trial.release.source] for trial in trials] or [0]))
    for number, trial in enumerate(trials):
        if answer := trial.alone:
            outcomes.named[number] = numbers[answer.candidates[0][0]]
            outcomes.set_size[number], outcomes.metres[number] = answer.sizes[-1], answer.metres[-1]
            outcomes.in_set[number] = answer.holds(LEVELS[-1])
            outcomes.extra_events[number] = answer.extra
    return outcomes
