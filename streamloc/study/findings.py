"""A study's findings in a planner's words, for the terminal and the report alike."""

import numpy as np

from streamloc.network.plain_words import WIDE, describe_length
from streamloc.study.clusterings import CONFUSED
from streamloc.study.listing import Listing
from streamloc.study.plotting import as_label
from streamloc.study.result import Study
from streamloc.study.shares import Share
from streamloc.study.wording import (
    counted,
    duration,
    listed,
    named,
    percent,
    rounded,
    with_interval,
)

NAMES = {
    "likelihood": "Likelihood",
    "mvdr": "MVDR method",
    "paper": "Paper's rule",
}
_CLUSTERINGS = {
    "paper": "Confusions of the paper's rule",
    "likelihood": "Confusions of the likelihood",
    "similarity": "Similarity of the pulses",
    "kmeans": "K-means on travel time",
}
_GOALS = 0.5, 0.7, 0.9
_MOST_FASTER = 1000  # times the rate
_MOST_PAIRS, _MOST_GROUPS, _MOST_MEMBERS = 10, 12, 16


def noise_words(study: Study) -> str:
    channel = study.channel
    shapes = channel.shapes(1.0)
    heights = study.amounts.median * shapes.height * shapes.arrivals.fraction * channel.gain()
    share = f"{rounded(100 * study.noise / np.median(heights), 2)} % of a typical pulse's height"
    if study.noise_stated:
        return f"noise of {rounded(study.noise)}, which is {share} ({study.snr:.0f} dB)"
    return f"an assumed noise of {share} ({study.snr:.0f} dB)"


def performance(study: Study) -> list[str]:
    """Of one sensor on an ideal network."""
    score = study.confusions["likelihood"].score
    is_wide = (score.mean_candidates or 0) > WIDE
    naming = "" if is_wide else f" and names the right source for {with_interval(score.exact)}"
    sentences = [
        f"At {study.rate:g} Hz and with {noise_words(study)}, this sensor notices "
        f"{percent(1 - score.missed.value)} of all releases{naming}."
    ]
    if score.in_candidates and score.mean_candidates and len(study.sources) > 1:
        sentences.append(
            f"An event lists {score.mean_candidates:.1f} of the {len(study.sources):,} sources on "
            f"average, along {describe_length(score.mean_metres or 0)} of pipe, and the true one "
            f"is among them {percent(score.in_candidates.value)} of the time."
        )
    if is_wide:
        sentences.append("One sensor can say little here. More help most: streamloc place.")
    sentences.append(
        "That is for a file that is exact, and releases that last as it says. For what a real "
        "sewer would give, set ideal = false."
    )
    return sentences


def mix_ups(study: Study) -> list[str]:
    matrix, count = study.confusions["likelihood"].matrix, len(study.sources)
    if count == 1:
        return ["There is only one source, so there is nothing to tell apart."]
    wrong = (matrix - np.diag(matrix.diagonal()) >= CONFUSED).any(axis=1)
    how_often = "in these trials" if _rough(study) else "in 5 % of releases or more"
    if not wrong.any():
        return [f"No source was taken for any other {how_often}."]
    verb = "was" if wrong.sum() == 1 else "were"
    who = "Every source was" if wrong.all() else f"{wrong.sum():,} of the {count:,} sources {verb}"
    sentences = [
        f"{who} taken for some other {how_often}. The sensor sees a pulse's shape and not its "
        "travel time, so sources that look alike need not be neighbours."
    ]
    if twins := [study.sources[row] for row, own in enumerate(study.lookalikes) if not own.noise]:
        sentences.append(
            f"These sources have a twin with the very same pulse: {listed(twins, 8)}. No noise "
            "level or rate tells twins apart; that takes a second sensor between them."
        )
    return sentences


def remedies(study: Study) -> list[str]:
    """From the measured curves. In white noise, four times the rate is worth half the noise."""
    curve, now = study.curve("likelihood"), study.confusions["likelihood"].score.exact.value
    best, sentences = curve.scores[-1], []
    for goal in (goal for goal in _GOALS if goal > now):
        snr = curve.snr_for(goal)
        if snr is None:
            sentences.append(
                f"No noise level that was tried names {percent(goal)} rightly: the least "
                f"({best.snr:g} dB) gives {percent(best.exact.value)}."
            )
            break
        if (quieter := 10 ** ((snr - study.snr) / 20)) > 1.2:  # less is within the trials' scatter
            faster = _rate_for(study, quieter)
            level = f"an sd of {rounded(study.noise / quieter, 2)}, " * study.noise_stated
            sentences.append(
                f"Naming {percent(goal)} rightly takes {rounded(quieter, 2)} times less noise "
                f"({level}{snr:.0f} dB){f', or the same noise at {faster}' if faster else ''}."
            )
    if now >= _GOALS[-1]:
        sentences.append("At least nine releases in ten are named rightly as it is.")
    if curve.scores[0].snr <= study.snr <= best.snr:
        for rate in study.rates[1:]:
            points = [(s.snr, s.exact.value) for s in study.curve("likelihood", rate).scores]
            share = float(np.interp(study.snr, *np.transpose(points)))
            sentences.append(
                f"At {rate:g} Hz and the present noise, about {percent(share)} are named rightly."
            )
    limits = [own.noise for own in study.lookalikes]
    if limits and 0 < (usual := float(np.median(limits))) < study.noise / 1.2:
        sentences.append(
            "Half of the sources are told from their closest look-alike, 19 times in 20, with "
            f"{rounded(study.noise / usual, 2)} times less noise and the flow known."
        )
    stated = study.channel.network.file.flow_uncertainty
    if hidden := sum((own.flow_uncertainty or np.inf) < stated for own in study.lookalikes):
        sentences.append(
            f"The flow is known only to {100 * stated:g} %, and a change of flow widens a pulse as "
            f"distance does. For {counted(hidden, 'source')} that alone can hide the difference "
            "from another. That does not make the case for a flow meter: a real sewer's dispersion "
            "is far less certain than its flow. With ideal = false, the study tries one."
        )
    return sentences


def groups(study: Study) -> Listing:
    matrix, network = study.confusions["likelihood"].matrix, study.channel.network
    rows: list[tuple[str, ...]] = []
    # A few trials for each source would give groups that are mostly chance.
    clustering = study.clusterings["similarity" if _rough(study) else "likelihood"]
    found = [
        own
        for own in clustering.members()
        if matrix[np.ix_(own, own)].sum() > matrix[own, own].sum() + 1e-9
    ]
    for members in sorted(found, key=len, reverse=True)[:_MOST_GROUPS]:
        within = matrix[np.ix_(members, members)]
        rows.append(
            (
                listed([named(network, study.sources[row]) for row in members], _MOST_MEMBERS),
                percent(within.trace() / len(members)),
                percent(min(within.sum() / len(members), 1.0)),
            )
        )
    part = f" (the largest {_MOST_GROUPS} of {len(found)})" if len(found) > _MOST_GROUPS else ""
    return Listing(
        f"Groups that get mixed up{part}", ("Sources", "Right source", "Right group"), rows
    )


def hardest_pairs(study: Study) -> Listing:
    rows: dict[frozenset[str], tuple[str, ...]] = {}
    for row in np.argsort([own.noise for own in study.lookalikes], kind="stable").tolist():
        pair = study.sources[row], study.lookalikes[row].source
        if 0 < study.lookalikes[row].noise < study.noise and len(rows) < _MOST_PAIRS:
            names = " and ".join(named(study.channel.network, source) for source in pair)
            rows.setdefault(frozenset(pair), (names, *_needs(study, row)))
    title = "The hardest pairs, and what tells them apart 19 times in 20"
    return Listing(title, ("Pair", *_need_headings(study)), list(rows.values()))


def every_source(study: Study) -> Listing:
    matrix, widths = study.confusions["likelihood"].matrix, study.channel.arrivals().sd
    rows = []
    for row, lookalike in enumerate(study.lookalikes):
        others = [
            f"{as_label(study.sources[other])} ({percent(matrix[row, other])})"
            for other in np.argsort(-matrix[row], kind="stable")[:4]
            if other != row and matrix[row, other] >= CONFUSED
        ]
        rows.append(
            (
                named(study.channel.network, study.sources[row]),
                str(study.clusterings["similarity"].labels[row] + 1),
                duration(widths[row]),
                percent(matrix[row, row]),
                ", ".join(others[:3]) or "-",
                as_label(lookalike.source),
                *_needs(study, row),
            )
        )
    headings = "Source", "Cluster", "Pulse width", "Named rightly", "Taken for", "Most like"
    return Listing("Every source", (*headings, *_need_headings(study)), rows, (0, 4, 5))


def clustering_quality(study: Study) -> Listing:
    rows: list[tuple[str, ...]] = [
        (
            title,
            f"{own.count:,}",
            "-" if own.silhouette is None else f"{own.silhouette:.2f}",
            f"{own.rand_index:.2f}",
        )
        for name, title in _CLUSTERINGS.items()
        if (own := study.clusterings.get(name))
    ]
    headings = "Clustered by", "Clusters", "Silhouette", "Rand index"
    return Listing("Ways of clustering, each compared with the first", headings, rows)


def accuracy(study: Study, rate: float) -> Listing:
    curves = [curve for curve in study.curves if curve.rate == rate]

    def say(share: Share) -> str:
        return with_interval(share).replace(" %", "")

    rows = [
        (f"{own[0].snr:g}", *(say(s.exact) for s in own), say(own[0].cluster), say(own[0].missed))
        for own in zip(*(curve.scores for curve in curves), strict=True)
    ]
    return Listing(
        f"Named rightly at {rate:g} Hz, in % of {counted(curves[0].scores[0].trials, 'trial')}",
        (
            "SNR, dB",
            *(NAMES[curve.method] for curve in curves),
            "Likelihood:\nright cluster",
            "Likelihood:\nmissed",
        ),
        rows,
        words=(),
    )


def _rough(study: Study) -> bool:
    return study.trials_a_source * CONFUSED < 1


def _rate_for(study: Study, quieter: float) -> str | None:
    faster = quieter**2
    return f"{rounded(study.rate * faster, 2)} Hz" if faster <= _MOST_FASTER else None


def _need_headings(study: Study) -> tuple[str, ...]:
    flow = ("And flow known to",) if study.channel.network.file.flow_uncertainty else ()
    return "Less noise", "Or a rate of", *flow


def _needs(study: Study, row: int) -> tuple[str, ...]:
    own, stated = study.lookalikes[row], study.channel.network.file.flow_uncertainty
    if not own.noise:
        cells = ["never", "never"]
    elif own.noise >= study.noise:
        cells = ["not needed", "-"]
    else:
        quieter = study.noise / own.noise
        cells = [f"{rounded(quieter, 2)} times", _rate_for(study, quieter) or "out of reach"]
    if stated:
        flow = own.flow_uncertainty
        cells.append(f"{rounded(100 * flow, 2)} %" if flow and flow < stated else "-")
    return tuple(cells)
