"""The study from end to end."""

import itertools
import math
from dataclasses import replace
from typing import Any

from streamloc.channel.similarity import similarity_matrix
from streamloc.errors import InputError
from streamloc.network.model import Network
from streamloc.network.parts import Sensor
from streamloc.network.places import Catchment
from streamloc.simulation.scenario import Scenario
from streamloc.study import clusterings
from streamloc.study.jobs import Progress, run_jobs
from streamloc.study.lookalikes import find_lookalikes
from streamloc.study.result import Confusion, Study
from streamloc.study.scores import Curve, Score, confusion_matrix
from streamloc.study.settings import (
    HIGHEST_SNR,
    LOWEST_SNR,
    METHODS,
    USUAL_SNR,
    Method,
    StudySettings,
    for_a_town,
    suitable_rates,
    suitable_trials,
)
from streamloc.study.site_study import main_outcomes, site_jobs, site_of
from streamloc.study.site_trials import Setup
from streamloc.study.streams import Amounts, signal_power
from streamloc.study.trials import (
    Bench,
    Experiment,
    Outcomes,
    experiment_jobs,
    joined,
)
from streamloc.study.wording import counted
from streamloc.tomlfile import validate

MOST_SOURCES = 3000  # the matrices have a cell for each pair


def evaluate(
    network: Network,
    *,
    sensor: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Study:
    """Measure by Monte Carlo trials what a network's sensors can tell apart.

    The trials are in towns as built, unless the network is ideal. Several sensors are read
    together, unless `sensor` chooses one.

    Further keywords are the study's settings, such as `trials=500` or `rates=(1.0,)`. The result
    depends on `seed` and not on `workers`, which defaults to all cores. `progress` is called with
    the number of trials done and their total.
    """
    chosen = validate(settings, StudySettings, "")
    if workers is not None and workers < 1:
        raise InputError(f"workers: must be at least 1, not {workers}. Correct the value.")
    together = sensor is None and len(network.sensors) > 1
    bench = Bench(network, _main_sensor(network) if together else sensor)
    channel, count = bench.channel, len(bench.channel.ids)
    if count > MOST_SOURCES:
        raise InputError(
            f"{network.origin}: {count:,} sources drain to this sensor, over the study's limit of "
            f"{MOST_SOURCES:,}. List fewer `sources`, or study a sensor farther upstream."
        )
    shapes, amounts = channel.shapes(1.0), _amounts(chosen)
    if not network.ideal:
        chosen = for_a_town(chosen, shapes)
    rates = tuple(dict.fromkeys(chosen.rates or suitable_rates(shapes)))
    rms = math.sqrt(signal_power(channel, amounts))
    snr, snrs = _operating_snr(chosen, rms), sorted(set(chosen.snrs))
    methods, notes = _usable_methods(bench, rates, chosen.methods)

    clusters = bench.design(rates[0]).cluster_numbers
    kmeans = clusterings.kmeans_clusters(shapes.arrivals.mean, int(clusters.max()) + 1, chosen.seed)
    trials, each = suitable_trials(count)
    trials, each = chosen.trials or trials, chosen.confusion_trials or each
    compared = tuple(method for method in methods[rates[0]] if method != "mvdr")
    points = {
        (rate, level): Experiment("curves", trials, rate, rms / 10 ** (level / 20), methods[rate])
        for rate in rates
        for level in snrs
    }
    operating = Experiment("confusion", each * count, rates[0], rms / 10 ** (snr / 20), compared)
    setup = Setup(
        network, channel.sensor.id, together, rates[0], operating.noise, amounts, chosen.seed
    )
    town_jobs = site_jobs(setup, chosen, count) if together or not network.ideal else []
    if not network.ideal:  # the site's trials give the likelihood's confusions
        others = tuple(method for method in compared if method != "likelihood")
        count_each = sum(job.trials for job in town_jobs)
        operating = replace(operating, count=count_each, methods=others)
    groups = [town_jobs] + [
        experiment_jobs(bench, experiment, amounts, chosen.seed) if experiment.methods else []
        for experiment in (operating, *points.values())
    ]
    results = iter(run_jobs([job for group in groups for job in group], workers, progress))
    towns, at_operating, *at_points = ([next(results) for _ in group] for group in groups)
    site = site_of(setup, channel.ids, list(itertools.chain(*towns))) if towns else None
    confused = joined(at_operating) if at_operating else {}
    if site and not network.ideal:
        confused = {"likelihood": main_outcomes(site, channel.ids), **confused}

    def score(level: float, outcomes: Outcomes) -> Score:
        return Score.of(level, outcomes, clusters, kmeans)

    at = dict(zip(points, map(joined, at_points), strict=True))
    confusions = {
        method: Confusion(confusion_matrix(outcomes, count), score(snr, outcomes))
        for method, outcomes in confused.items()
    }
    labels = {"similarity": clusters, "kmeans": kmeans} | {
        str(method): clusterings.confusion_clusters(confusion.matrix, chosen.seed)
        for method, confusion in confusions.items()
    }
    similarity = similarity_matrix(shapes)
    distances = clusterings.pulse_distances(shapes, similarity)
    reference: Method = "paper" if "paper" in confusions else "likelihood"
    if network.ideal and each * clusterings.CONFUSED < 1:
        notes.append(
            f"The confusion matrices rest on {counted(each, 'trial')} for each source, so a single "
            "mistake passes their 5 % mark. Totals are sound, but one source's figures are rough."
        )
    return Study(
        channel=channel,
        amounts=amounts,
        seed=chosen.seed,
        rate=operating.rate,
        snr=snr,
        noise=operating.noise,
        noise_stated=chosen.noise is not None,
        similarity=similarity,
        confusions=confusions,
        clusterings=clusterings.rate_clusterings(labels, reference, distances),
        reference=reference,
        lookalikes=find_lookalikes(channel, similarity, operating.rate, amounts),
        curves=tuple(
            Curve(method, rate, tuple(score(level, at[rate, level][method]) for level in snrs))
            for rate in rates
            for method in methods[rate]
        ),
        notes=tuple(notes),
        site=site,
    )


def _main_sensor(network: Network) -> str:
    def sources_above(sensor: Sensor) -> int:
        catchment = Catchment(network.graph, sensor)
        return sum(catchment.holds(source.place) for source in network.sources)

    return max(network.sensors, key=sources_above).id


def _amounts(chosen: StudySettings) -> Amounts:
    median, spread = Scenario().log_normal  # the paper's
    return Amounts(
        chosen.amount or median, spread if chosen.amount_spread is None else chosen.amount_spread
    )


def _operating_snr(chosen: StudySettings, rms: float) -> float:
    if chosen.noise is None:
        return USUAL_SNR if chosen.at_snr is None else chosen.at_snr
    snr = 20 * math.log10(rms / chosen.noise)
    if not LOWEST_SNR <= snr <= HIGHEST_SNR:
        raise InputError(
            f"noise: {chosen.noise:g} against pulses of about {rms:.2g} is {snr:.0f} dB, outside "
            f"{LOWEST_SNR:g} to {HIGHEST_SNR:g}. Check that amount is in the reading's unit × m³."
        )
    return snr


def _usable_methods(
    bench: Bench, rates: tuple[float, ...], wanted: tuple[Method, ...]
) -> tuple[dict[float, tuple[Method, ...]], list[str]]:
    methods: dict[float, tuple[Method, ...]] = {}
    notes = []
    for rate in rates:
        bench.design(rate)  # refuses a rate that is far too high, before any trial
        methods[rate] = tuple(method for method in METHODS if method in wanted)
        if len(methods[rate]) > 1 and bench.paper_bank(rate) is None:
            methods[rate] = ("likelihood",)
            notes.append(
                f"At {rate:g} Hz the paper's filters would be too long for these pulses, so only "
                "the likelihood is measured there. A lower rate brings the other two in."
            )
    return methods, notes
