"""The crew's sheet, for paper, and the same for a GIS."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import PurePath
from typing import Any

from streamloc.export import Feature, feature_collection
from streamloc.network.geography import source_point
from streamloc.network.layout import Layout, Point, lay_out
from streamloc.network.plain_words import WIDE
from streamloc.search import briefing, page
from streamloc.search.drawing import Map
from streamloc.search.findings import Hunt, Offender
from streamloc.search.streets import Run, runs_of
from streamloc.study.plotting import as_label
from streamloc.study.wording import listed

# The marks differ in shape and weight too, for a black and white printer.
_PIPE, _IN_QUESTION, _NEXT, _MEASURED = "#b8b8b8", "#d55e00", "#0060a0", "#222222"
_CLOSE_UP = 1.5  # the whole network gets a map of its own if the main one is so much closer
_RELEASES_SHOWN = 6


def sheet_html(hunt: Hunt) -> str:
    """One self-contained page: where to go, the map, and what is still in question."""
    layout, runs = lay_out(hunt.network), runs_of(hunt.network, hunt.candidates)
    close = _map(hunt, layout, runs, Map(layout, _focus(hunt, layout, runs), 400), close=True)
    parts = [page.paragraph(briefing.verdict(hunt, hunt), "lead")]
    parts += [page.paragraph(briefing.separation(hunt))] * bool(hunt.others)
    parts += [page.paragraph(hunt.habits.in_words())] if hunt.habits else []
    parts += [
        page.table(briefing.next_listing(hunt, hunt)),
        page.paragraph(briefing.instruction(hunt, hunt)),
        page.figure(close.svg("The pipes in question"), _legend(hunt)),
        page.table(briefing.question_listing(hunt, hunt, runs)),
    ]
    whole = _map(hunt, layout, runs, Map(layout, layout.nodes.values(), 280), close=False)
    if close.zoom_beside(Map(layout, layout.nodes.values(), 400)) > _CLOSE_UP:
        whole.frame(close)
        parts.append(page.figure(whole.svg("The whole network"), "Where the first map lies."))
    parts.append(page.table(briefing.release_listing(hunt, hunt, _RELEASES_SHOWN)))
    parts += _the_rest(hunt)
    return page.page(f"Hunt in {as_label(PurePath(hunt.network.origin).stem)}", parts)


def _legend(hunt: Hunt) -> str:
    parts = ["Thick pipes are still in question, and lettered as in the table."]
    parts += ["Round numbers are the next manholes."] * bool(hunt.next)
    parts += ["Black squares have been measured."] * bool(hunt.probed or hunt.samples)
    return " ".join(parts)


def _the_rest(hunt: Hunt) -> Iterator[str]:
    for found, words in (True, "Samples found it at"), (False, "Samples found nothing at"):
        counts = Counter(sample.node for sample in hunt.samples if sample.found == found)
        if nodes := [node + f" ×{count}" * (count > 1) for node, count in counts.items()]:
            yield page.paragraph(f"{words} {listed(nodes, 20)}.")
    for number, other in enumerate(hunt.others, start=2):
        where = f" Measure next at {as_label(other.next[0].node)}." if other.next else ""
        yield page.paragraph(f"Offender {number}: {briefing.verdict(hunt, other)}{where}")
    yield from (page.paragraph(note, "aside") for note in hunt.notes)
    yield page.paragraph(
        "What is in question holds the source 9 times in 10. “Left” counts the sources that "
        "would then still be in question.",
        "aside",
    )


def _focus(hunt: Hunt, layout: Layout, runs: Sequence[Run]) -> Iterator[Point]:
    """With the manholes next to them, so that even one source has its surroundings."""
    nodes = {each.node for each in hunt.next} | {end for r in runs for end in (r.start, r.end)}
    nodes |= {stretch.pipe.downstream for run in runs for stretch in run.stretches}
    graph = hunt.network.graph
    for _ in range(1 if len(nodes) > WIDE else 2):
        nodes |= {near for node in nodes for near in (*graph.pred[node], *graph.succ[node])}
    return (layout.nodes[node] for node in nodes)


def _map(hunt: Hunt, layout: Layout, runs: Sequence[Run], drawing: Map, *, close: bool) -> Map:
    network, sources = hunt.network, {source.id: source for source in hunt.network.sources}
    drawing.pipes(network.pipes, _PIPE, 1.5 if close else 1)
    drawing.pipes(
        (s.pipe for run in runs for s in run.stretches), _IN_QUESTION, 4 if close else 2.5
    )
    measured = [(layout.point(network.sensor(name).place), name) for name in hunt.probed]
    measured += [(layout.nodes[sample.node], sample.node) for sample in hunt.samples]
    upcoming = [(layout.nodes[each.node], each.node) for each in hunt.next]
    few = hunt.candidates if len(hunt.candidates) <= WIDE else ()
    suspects = [(layout.point(sources[each.source].place), each.source) for each in few]
    for point, _ in suspects:
        drawing.mark(point, _IN_QUESTION, 7 if close else 3)
    for point, _ in measured:
        drawing.mark(point, _MEASURED, 4.5 if close else 3.5, "square")
    if not close:
        return drawing
    for point, _ in upcoming:
        drawing.mark(point, _NEXT, 5)
    for point, name in dict(upcoming + suspects + measured).items():
        drawing.name(point, as_label(name, 24))
    for number, (point, _) in enumerate(upcoming, start=1):
        drawing.badge(point, str(number), _NEXT)
    for letter, run in zip(briefing.LETTERS, runs, strict=False):
        middle = sources[run.candidates[len(run.candidates) // 2].source]
        drawing.badge(layout.point(middle.place), letter, _IN_QUESTION, "square")
    return drawing


def sheet_geojson(hunt: Hunt) -> str:
    """Points and lines, each with a `kind`: next, candidate, pipe, probe or sample."""
    network, nodes = hunt.network, hunt.network.file.nodes
    features = [
        Feature(network, points, {"offender": number} | properties)
        for number, offender in enumerate((hunt, *hunt.others), start=1)
        for points, properties in _features(hunt, offender)
    ]
    for sensor in map(network.sensor, hunt.probed):
        properties = {"kind": "probe", "node": sensor.place.node}
        features.append(Feature(network, [network.position(sensor)], properties))
    for sample in hunt.samples:
        result = {"kind": "sample", "node": sample.node, "found": sample.found}
        features.append(Feature(network, [nodes.get(sample.node)], result))
    return feature_collection(features, [network])


def _features(
    hunt: Hunt, offender: Offender
) -> Iterator[tuple[list[Point | None], dict[str, Any]]]:
    network, nodes = hunt.network, hunt.network.file.nodes
    for rank, manhole in enumerate(offender.next, start=1):
        yield (
            [nodes.get(manhole.node)],
            {"kind": "next", "rank": rank} | hunt.describe_manhole(manhole),
        )
    for rank, each in enumerate(offender.candidates, start=1):
        about = {"kind": "candidate", "rank": rank, "label": network.labels.get(each.source)}
        yield [source_point(network, each.source)], about | asdict(each)
    for rank, run in enumerate(runs_of(network, offender.candidates), start=1):
        about = {"kind": "pipe", "rank": rank, "label": " | ".join(run.labels(network)) or None}
        for pipe in {stretch.pipe.id: stretch.pipe for stretch in run.stretches}.values():
            ends = [nodes.get(pipe.upstream), nodes.get(pipe.downstream)]
            yield ends, about | {"pipe": pipe.id, "probability": run.probability}
