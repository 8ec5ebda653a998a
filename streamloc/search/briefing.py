"""A hunt's findings in the words and tables that the terminal and the crew's sheet share."""

from collections.abc import Sequence
from string import ascii_uppercase

from streamloc.dates import describe_time, is_date
from streamloc.network.geography import node_degrees, source_degrees
from streamloc.network.plain_words import WIDE, describe_chance, describe_length, whereabouts
from streamloc.search.findings import Hunt, Offender
from streamloc.search.streets import Run
from streamloc.study.listing import Listing
from streamloc.study.plotting import as_label
from streamloc.study.wording import counted, listed

RUNS_SHOWN = 10
LETTERS = ascii_uppercase[:RUNS_SHOWN]


def verdict(hunt: Hunt, offender: Offender) -> str:
    found = whereabouts(hunt.network, ((c.source, c.probability) for c in offender.candidates))
    evidence = [counted(len(offender.incidents), "release")] * bool(offender.incidents)
    evidence += [counted(len(hunt.samples), "sample")] * bool(hunt.samples)
    if offender.source is None:
        return f"Nothing has been found yet. It may be {found.headline}."
    opening = f"From {' and '.join(evidence)}, the offender is"
    if found.count > 1:
        streets = [f"{as_label(name)} ({describe_chance(p)})" for name, p in found.streets[:3]]
        likeliest = f" Likeliest: {', '.join(streets)}." if streets else ""
        return f"{opening} {found.headline}.{likeliest}"
    where = hunt.network.labels.get(offender.source), source_degrees(hunt.network, offender.source)
    place = ", ".join(as_label(str(part), 120) for part in (offender.source, *where) if part)
    return f"{opening} at {place} ({describe_chance(offender.candidates[0].probability)})."


def instruction(hunt: Hunt, offender: Offender) -> str:
    if not offender.next and len(offender.candidates) == 1:
        return "The search is over. Confirm it with a sample from the connection itself."
    if not offender.next:
        return "No allowed manhole would tell these apart. Sample their own connections."
    if hunt.bottles:
        one, many = "Sample one of these manholes", "Sample all of these manholes"
    else:
        one, many = "Leave the probe in one of these manholes", "Leave a probe in each of these"
    text = f"{one} (the first is best)" if hunt.probes == 1 else many
    text += " until the next release has passed the outlet. Then add what was measured to the hunt"
    text += " file, with the outlet's recording of that time, and run hunt again."
    if len(offender.next) < hunt.probes:
        text += " No further manhole would add to these."
    if not hunt.bottles and any(hunt.describe_manhole(each)["shallow"] for each in offender.next):
        text += " Where it is shallow, dam the channel to cover the probe, or take a sample."
    return text


def next_listing(hunt: Hunt, offender: Offender) -> Listing:
    seen, rows = "found" if hunt.bottles else "seen", []
    for number, manhole in enumerate(offender.next, start=1):
        facts = hunt.describe_manhole(manhole)
        rows.append(
            {
                "No.": str(number),
                "Manhole": as_label(manhole.node),
                "Street": as_label(facts["label"] or ""),
                "Latitude, longitude": str(node_degrees(hunt.network, manhole.node) or ""),
                "Flow": "shallow" if facts["shallow"] and not hunt.bottles else "",
                f"Chance {seen}": describe_chance(manhole.chance),
                f"Left if {seen}": f"{manhole.if_seen:,.0f}",
                "Left if not": f"{manhole.if_not_seen:,.0f}" if manhole.if_not_seen else "-",
            }
        )
    return Listing.of("Where to measure next", rows, ("Manhole", "Street", "Flow"))


def question_listing(hunt: Hunt, offender: Offender, runs: Sequence[Run]) -> Listing:
    """A few candidates one by one, and many as runs of pipe."""
    network, words = hunt.network, ("Map", "Source", "Label", "From", "To")
    if len(offender.candidates) <= WIDE:
        letters = {
            c.source: x for x, run in zip(LETTERS, runs, strict=False) for c in run.candidates
        }
        rows = [
            {
                "Map": letters.get(each.source, ""),
                "Source": as_label(each.source),
                "Label": as_label(network.labels.get(each.source, "")),
                "Latitude, longitude": str(source_degrees(network, each.source) or ""),
                "Probability": describe_chance(each.probability),
            }
            for each in offender.candidates
        ]
        return Listing.of("Still in question", rows, words)

    def row(letter: str, label: str, ends: Sequence[str], runs: Sequence[Run]) -> dict[str, str]:
        return {
            "Map": letter,
            "From": as_label(ends[0]),
            "To": as_label(ends[1]),
            "Label": label,
            "Pipe": describe_length(sum(run.metres for run in runs)),
            "Sources": f"{sum(len(run.candidates) for run in runs):,}",
            "Probability": describe_chance(sum(run.probability for run in runs)),
        }

    rows = [
        row(letter, listed(run.labels(network), 2), (run.start, run.end), [run])
        for letter, run in zip(LETTERS, runs, strict=False)
    ]
    if rest := runs[RUNS_SHOWN:]:
        rows.append(row("", "", (f"{len(rest):,} more", ""), rest))
    return Listing.of("Stretches of pipe still in question", rows, words)


def release_listing(hunt: Hunt, offender: Offender, most: int) -> Listing:
    shown, rows = offender.incidents[-most:], []
    for incident in shown:
        peak = incident.sightings[0].peak_time
        rows.append(
            {
                "First peak" + " (UTC)" * is_date(peak): describe_time(peak),
                "Seen at": listed([each.sensor for each in incident.sightings], 4),
                "Not seen at": listed(incident.silent, 4),
            }
        )
    title = "Releases" if len(shown) == len(offender.incidents) else f"The last {most} releases"
    return Listing.of(title, rows, list(rows[0]) if rows else ())


def separation(hunt: Hunt) -> str:
    return (
        f"These releases cannot all come from one source. They are taken as {len(hunt.others) + 1} "
        "offenders', and the one seen most often downstream comes first."
    )
