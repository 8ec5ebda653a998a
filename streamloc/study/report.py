"""A study as one HTML page that needs no other file."""

from collections.abc import Iterator
from html import escape
from pathlib import PurePath

from streamloc.study import figures, findings
from streamloc.study.markup import WIDTH, bullets, paragraphs, picture, table, verdict
from streamloc.study.plotting import as_label
from streamloc.study.result import Study
from streamloc.study.site_report import as_built_method, site_sections
from streamloc.study.trials import Bench
from streamloc.study.wording import counted, rounded

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 60rem; margin: 0 auto; padding: 1rem 1rem 4rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2; margin-bottom: .2rem }
h2 { font-size: 1.25rem; margin-top: 2.4rem; border-bottom: 1px solid #ddd }
.verdict { background: #eef5fa; border-left: 4px solid #0072b2; padding: .1rem 1rem }
.aside, figcaption { color: #555; font-size: .9rem }
figure { margin: 1.5rem 0 }
img { width: 100%; height: auto }
details { margin: 1.2rem 0; overflow-x: auto }
summary { font-weight: 600; cursor: pointer }
table { border-collapse: collapse; width: 100%; font-size: .9rem; margin-top: .4rem }
th, td { padding: .25rem .5rem; border-bottom: 1px solid #e4e4e4; vertical-align: top }
th { text-align: right; vertical-align: bottom; border-color: #999 }
td { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.words { text-align: left; white-space: normal }
@media print { figure, tr { break-inside: avoid } h2, summary { break-after: avoid } }
"""


def report_html(study: Study) -> str:
    """The report for a planner: the findings in words, then the figures behind them."""
    channel, site = study.channel, study.site
    title = escape(f"What the sensor “{as_label(channel.sensor.id)}” can tell apart")
    if site and len(site.sensors) > 1:
        title = f"What {len(site.sensors)} sensors can tell apart"
    sources = counted(len(site.sources if site else channel.ids), "source")
    about = (
        f"{as_label(PurePath(channel.network.origin).name)}: "
        f"{sources}, {counted(len(channel.network.pipes), 'pipe')}. "
        "All figures come from simulated releases; brackets hold 95 % confidence intervals."
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f'<h1>{title}</h1>\n<p class="aside">{escape(about)}</p>',
            *(site_sections(study, site) if site else ()),
            *(_ideal_sensor(study) if channel.network.ideal else as_built_method(study)),
            "</body>\n</html>\n",
        ]
    )


def _ideal_sensor(study: Study) -> Iterator[str]:
    if study.site:
        yield f"<h2>The sensor “{escape(as_label(study.channel.sensor.id))}” alone</h2>"
    yield verdict(findings.performance(study))
    yield paragraphs(study.notes, "aside")
    yield from _for_the_planner(study)
    yield from _evidence(study)
    yield from _method(study)


def _for_the_planner(study: Study) -> Iterator[str]:
    yield "<h2>Which sources it cannot tell apart</h2>"
    yield paragraphs(findings.mix_ups(study))
    yield table(findings.groups(study))
    yield picture(
        figures.draw_maps,
        figures.maps_height(study, WIDTH),
        "The network, with sources coloured by cluster and by how often they are named rightly. A "
        "cluster holds pulses of broadly the same shape, and every event names its cluster. "
        "Thicker pipes carry more water.",
        study,
    )
    yield "<h2>What would change that</h2>"
    yield bullets(findings.remedies(study))
    yield table(findings.hardest_pairs(study))
    yield table(findings.every_source(study))
    yield paragraphs(
        [
            "The last columns say what it takes to tell a source from the one it is most like. "
            "Larger releases count as less noise. A higher rate helps only while the noise of "
            "one sample stays the same and is unrelated to the next. What a pair needs is worked "
            "out from the two pulses, with the flow known."
        ],
        "aside",
    )


def _evidence(study: Study) -> Iterator[str]:
    yield "<h2>Accuracy against noise</h2>"
    yield picture(
        figures.draw_accuracy,
        7.5,
        "20 dB more is ten times less noise. The likelihood is the detector's default method. A "
        "missed release counts as wrong, and bands are 95 % confidence intervals.",
        study,
    )
    for rate in study.rates:
        yield table(findings.accuracy(study, rate), folded=True)
    yield "<h2>Pulses and filters</h2>"
    yield picture(
        figures.draw_pulses,
        2.6 * figures.pulse_rows(study),
        "The pulses as the sensor sees them, aligned and scaled. Of a large network, the largest "
        "clusters are shown, each by an even sample.",
        study,
    )
    if bank := Bench(study.channel.network, study.channel.sensor.id).paper_bank(study.rate):
        caption = (
            f"The paper's matched (MVDR) filters at {study.rate:g} Hz, coloured by cluster, after "
            f"a low-pass at {rounded(bank.low_pass.cutoff, 2)} Hz."
        )
        yield picture(figures.draw_filters, 3.0, caption, study, bank)
    yield "<h2>Confusion and similarity</h2>"
    each = study.trials_a_source
    yield picture(
        figures.draw_matrices,
        7.0,
        f"Rows are true sources and columns the sources named, in the same order, from "
        f"{counted(each, 'release')} each at {study.rate:g} Hz and {study.snr:.0f} dB. Similarity "
        "is of the aligned pulses. The lower row shows the links that clusters are made from.",
        study,
    )
    yield table(findings.clustering_quality(study))
    yield paragraphs(
        [
            "The silhouette runs from −1 to 1 and is high for tight, separate clusters. The "
            "adjusted Rand index is 1 for equal clusterings and near 0 for unrelated ones."
        ],
        "aside",
    )


def _method(study: Study) -> Iterator[str]:
    file, amounts = study.channel.network.file, study.amounts
    flow = (
        f"The true flow of each release is off by {100 * file.flow_uncertainty:g} % (sd)"
        if file.flow_uncertainty
        else "Flows are steady and known exactly"
    )
    yield "<h2>How this was measured</h2>"
    yield paragraphs(
        [
            "Every source releases equally often, at times that the localiser does not know. "
            f"Amounts are log-normal, with a median of {rounded(amounts.median)} and an sd of "
            f"{rounded(amounts.spread)} in their logarithm. {flow}. Pulses follow the network's "
            f"'{file.model}' model, and the noise is white. The seed is {study.seed}.",
            "A real probe drifts and real pulses stray from any model, so take these figures as "
            "the best that this site can do.",
            "The study follows Jakumeit, Heinlein, Spasojević, Jamali, Schober and Schäfer, "
            "“Matched Filter-Based Molecule Source Localization in Advection-Diffusion-Driven Pipe "
            "Networks with Known Topology”. Its rule is given one release at a time and the true "
            "baseline; the detector runs on the whole stream and learns noise and baseline itself.",
        ]
    )
