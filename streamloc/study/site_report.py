"""The report's sections on what a site can expect."""

from collections.abc import Iterator

from streamloc.study import findings, site_figures, site_findings
from streamloc.study.markup import WIDTH, bullets, paragraphs, picture, table, verdict
from streamloc.study.result import Study
from streamloc.study.site import Site
from streamloc.study.towns import RELEASES_A_TOWN
from streamloc.study.wording import rounded


def site_sections(study: Study, site: Site) -> Iterator[str]:
    yield verdict(site_findings.expectation(study, site))
    yield table(site_findings.sets(site))
    if site.overall.sets:
        yield picture(
            site_figures.draw_honesty,
            4.7,
            "How far the stated probabilities can be trusted. A curve along the diagonal means "
            "what it says; one above it is cautious, and one below it is too sure. Small sets lie "
            "above it, since a set takes in whole sources.",
            site,
        )
    yield "<h2>What would help</h2>"
    yield bullets(site_findings.remedies(study, site))
    yield "<h2>Where and how it matters</h2>"
    yield paragraphs(site_findings.example(study, site))
    if site.overall.sets:
        caption = (
            "The network, with one answer and the size of all. Thicker pipes carry more water."
        )
        height = site_figures.maps_height(study, WIDTH)
        yield picture(site_figures.draw_maps, height, caption, study, site)
    yield table(site_findings.by_place(study, site))
    yield table(site_findings.by_manner(site))
    yield table(site_findings.by_street(study, site), folded=True)


def as_built_method(study: Study) -> Iterator[str]:
    file, amounts = study.channel.network.file, study.amounts
    for rate in study.rates:
        yield table(site_findings.by_noise(study, rate), folded=True)
        if any(curve.method != "likelihood" for curve in study.curves):
            yield table(findings.accuracy(study, rate), folded=True)
    tests = " Each agrees with the file's tracer tests." * bool(file.tracer_tests)
    pattern = "the file's daily pattern" if file.daily_pattern else "a usual daily swing"
    yield "<h2>How this was measured</h2>"
    yield paragraphs(
        [
            f"No sewer is just as its file says. So the releases come in sets of "
            f"{RELEASES_A_TOWN}, each in a new town as built, "
            "with velocities, dispersions, tails and probe lags drawn from the "
            f"file's own uncertainties.{tests} Flows follow {pattern}. Releases come at any hour, "
            "from each source as often as its prior says, and half of them last 1 to 15 minutes "
            "unless the file states durations. The detector knows only the file.",
            f"Amounts are log-normal, with a median of {rounded(amounts.median)} and an sd of "
            f"{rounded(amounts.spread)} in their logarithm. The seed is {study.seed}.",
            "The noise is white, and no probe fails. If the file is further off than it admits, "
            "the sets will hold the source less often than here.",
            *study.notes,
        ]
    )
