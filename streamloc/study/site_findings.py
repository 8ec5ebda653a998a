"""What a site can expect, in a planner's words, for the terminal and the report alike."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from streamloc.network.plain_words import WIDE, describe_duration, describe_length, whereabouts
from streamloc.study.findings import noise_words
from streamloc.study.listing import Listing
from streamloc.study.plotting import as_label
from streamloc.study.result import Study
from streamloc.study.site import Outlook, Site
from streamloc.study.site_trials import LEVELS, Trial
from streamloc.study.towns import METER_ERROR
from streamloc.study.wording import counted, listed, named, percent, with_interval

_WORTH_LESS_NOISE = 0.25  # the share by which it must shrink the sets
_OFTEN = 0.1  # of releases
_MOST_ROWS, _FEWEST_TRIALS = 25, 3
_BANDS = 4  # of travel time


def expectation(study: Study, site: Site) -> list[str]:
    overall, count = site.overall, len(site.sensors)
    who = "this sensor notices" if count == 1 else f"these {count} sensors notice"
    where = "In the town as built" if site.as_built else "If the file is exact"
    noticing = (
        f"At {study.rate:g} Hz and with {noise_words(study)}, {who} "
        f"{percent(overall.noticed.value)} of all releases."
    )
    own = overall.candidates
    if own is None or len(site.sources) == 1:
        return [noticing]
    sentences = [
        f"{where}, expect a release to be placed among {own.sources:,.0f} of the "
        f"{len(site.sources):,} sources, along {describe_length(own.metres)} of the "
        f"{describe_length(site.metres)} of pipe. The true source is among them "
        f"{with_interval(own.holds)} of the time."
    ]
    if own.sources > WIDE:
        sentences.append(
            "One sensor says that something came, and when, but little about where from."
            if count == 1
            else "That is an area to search, and not yet an address."
        )
    if own.holds.high < own.level:
        sentences.append(f"That is short of the {percent(own.level)} that the candidates claim.")
    sentences.append(noticing)
    if overall.split.value >= _OFTEN:
        kind = "event" if count == 1 else "incident"
        sentences.append(f"{percent(overall.split.value)} of them give more than one {kind}.")
    return sentences


def example(study: Study, site: Site) -> list[str]:
    trial, network = site.typical(), study.channel.network
    if trial is None or trial.answer is None or len(site.sources) == 1:
        return []
    found = whereabouts(network, trial.answer.candidates)
    verdict = "right" if trial.answer.holds(LEVELS[-1]) else "wrong"
    sentences = [
        f"In a typical trial the answer was {as_label(found.headline, 200)}. The release was at "
        f"{named(network, trial.release.source)}, so that was {verdict}."
    ]
    if found.streets:
        streets = [f"{as_label(street)} ({percent(chance)})" for street, chance in found.streets]
        sentences.append(f"The likeliest streets were {', '.join(streets[:3])}.")
    return sentences


def remedies(study: Study, site: Site) -> list[str]:
    own, network = site.overall.candidates, study.channel.network
    if own is None:
        return ["No release stood out from this noise. Check the noise and the amount."]
    if len(site.sources) == 1:
        return ["There is only one source, so there is nothing to tell apart."]
    sentences = []
    if site.alone and (alone := site.alone.candidates):
        sentences.append(
            f"The sensor '{as_label(study.channel.sensor.id)}' alone would leave "
            f"{alone.sources:,.0f} sources and {describe_length(alone.metres)} of pipe."
        )
    if own.sources >= 2:
        more = "More sensors help most: streamloc place shows where, and what each one buys."
        if len(network.sensors) > len(site.sensors):
            more = "Reading all of the network's sensors together helps most: leave out --sensor."
        sentences += [more, "If a release comes again, a portable probe closes in: streamloc hunt."]
        if site.as_built and not network.tracer_tests:
            sentences.append(
                "A pulse's width tells its distance only as well as the file knows the dispersion. "
                "A few tracer tests measure that: streamloc calibrate."
            )
    return [*sentences, *_meter(site), *_less_noise(study, site)]


def _meter(site: Site) -> list[str]:
    without, metered = site.overall.candidates, site.metered.candidates
    if not (without and metered):
        return []
    verdict = "is worth having" if site.meter_helps() else "shows no clear gain"
    return [
        f"A flow meter good to {percent(METER_ERROR)} {verdict}: on the same releases it gives "
        f"{metered.sources:,.0f} sources against {without.sources:,.0f}, and holds the true one "
        f"{percent(metered.holds.value)} of the time against {percent(without.holds.value)}."
    ]


def _less_noise(study: Study, site: Site) -> list[str]:
    """From the main sensor's curve, whose points all have the same releases."""
    scores = [score for score in study.curve("likelihood").scores if score.mean_candidates]
    if len(site.sensors) > 1 or not scores or not scores[0].snr <= study.snr < scores[-1].snr:
        return []
    points = np.array([(s.snr, s.mean_candidates, s.missed.value) for s in scores], dtype=float)
    size = float(np.interp(study.snr, points[:, 0], points[:, 1]))
    missed = 1 - site.overall.noticed.value
    _, least_size, least_missed = points[-1]
    quieter = f"A probe with {10 ** ((scores[-1].snr - study.snr) / 20):,.0f} times less noise"
    gains = []
    if missed - least_missed >= _OFTEN:
        gains.append(f"miss {percent(least_missed)} of releases in place of {percent(missed)}")
    if least_size < (1 - _WORTH_LESS_NOISE) * size:
        gains.append(f"list {percent(1 - least_size / size)} fewer sources")
    return [f"{quieter} would {' and '.join(gains) or 'do little better'}."]


def sets(site: Site) -> Listing:
    rows: list[tuple[str, ...]] = [
        (
            percent(own.level),
            with_interval(own.holds),
            f"{own.sources:,.0f}",
            describe_length(own.metres),
        )
        for own in site.overall.sets
    ]
    title = f"The likeliest sources, over {counted(len(site.trials), 'release')}"
    return Listing(title, ("Should hold the source", "Held it", "Sources", "Pipe"), rows)


def by_manner(site: Site) -> Listing:
    words = {"instant": "At once", "even": "Evenly, for a time", "dying": "Dying away"}
    listing = _grouped(site, "By how it enters", "Release", lambda t: words[t.release.profile])
    return listing._replace(rows=sorted(listing.rows) if len(listing.rows) > 1 else [])


def by_place(study: Study, site: Site) -> Listing:
    if len(site.sensors) > 1:
        return _grouped(site, "By the first sensor that it passes", "Sensor", lambda t: t.nearest)
    travel = dict(zip(study.sources, study.channel.arrivals().mean.tolist(), strict=True))
    ends = np.quantile(list(travel.values()), np.linspace(0, 1, _BANDS + 1)[1:], method="higher")
    names = [f"Up to {describe_duration(end)}" for end in ends]
    listing = _grouped(
        site,
        "By its journey to the sensor",
        "Travel time",
        lambda trial: names[np.searchsorted(ends, travel[trial.release.source])],
    )
    return listing._replace(rows=sorted(listing.rows, key=lambda row: names.index(row[0])))


def by_street(study: Study, site: Site) -> Listing:
    labels = study.channel.network.labels
    listing = _grouped(site, "By street", "Street", lambda t: labels.get(t.release.source, ""))
    rows = [
        row for row in listing.rows if row[0] and int(row[1].replace(",", "")) >= _FEWEST_TRIALS
    ]
    title = "By street" + f" (the {_MOST_ROWS} most tried)" * (len(rows) > _MOST_ROWS)
    return listing._replace(title=title, rows=rows[:_MOST_ROWS])


def by_noise(study: Study, rate: float) -> Listing:
    scores = study.curve("likelihood", rate).scores
    rows: list[tuple[str, ...]] = [
        (
            f"{score.snr:g}",
            percent(1 - score.missed.value),
            f"{score.mean_candidates:,.0f}" if score.mean_candidates else "-",
            with_interval(score.in_candidates) if score.in_candidates else "-",
        )
        for score in scores
    ]
    sensor = listed([study.channel.sensor.id], 1)
    title = f"'{sensor}' against noise at {rate:g} Hz, over {counted(scores[0].trials, 'release')}"
    return Listing(title, ("SNR, dB", "Noticed", "Candidates", "Held it"), rows, words=())


def _grouped(site: Site, title: str, heading: str, key: Callable[[Trial], str]) -> Listing:
    groups = defaultdict(list)
    for trial in site.trials:
        groups[key(trial)].append(trial)
    rows: list[tuple[str, ...]] = []
    for name, trials in sorted(groups.items(), key=lambda item: (-len(item[1]), item[0])):
        outlook = Outlook.of(trials)
        cells = "-", "-", "-"
        if own := outlook.candidates:
            cells = f"{own.sources:,.0f}", describe_length(own.metres), with_interval(own.holds)
        rows.append((as_label(name), f"{len(trials):,}", percent(outlook.noticed.value), *cells))
    return Listing(title, (heading, "Trials", "Noticed", "Candidates", "Pipe", "Held it"), rows)
