"""Layers of mains: Manning's uniform flow from one inflow at every node."""

import math
from dataclasses import replace
from statistics import median

from streamloc.importers.balance import balance
from streamloc.importers.gis import direction, joining, rising
from streamloc.importers.gis.layer import Layer
from streamloc.importers.gis.lines import Main, Z
from streamloc.importers.gis.survey import survey
from streamloc.importers.manning import capacity, wetted_share_at
from streamloc.importers.records import Hydraulics, Link, Options, Report, litres
from streamloc.network.schema import PumpEntry

INFLOW = 5e-5  # m³/s; 4.3 m³ a day, as from about 30 people
ROUGHNESS = 0.013
SNAP = 0.5  # m
_USUAL_SLOPE, _LEAST_SLOPE = 0.005, 0.0005
_USUAL_RADIUS = 0.1  # m
_FLOW_UNCERTAINTY = 0.3


def read_mains(layers: list[Layer], options: Options, report: Report) -> Hydraulics:
    snap, inflow = options.snap or SNAP, options.inflow or INFLOW
    mains, crs = survey(layers, options, snap, report)
    _fill_radii(mains, report)
    mains = _connect(mains, snap, options, report)
    pumps, sealed = rising.pumps_and_sealed_nodes(mains)
    sources = list(dict.fromkeys(main.start for main in mains if main.start not in sealed))
    supplies = dict.fromkeys(sources, inflow)
    report.assume(f"Every node is a source with an inflow of {litres(inflow)} (--inflow).")
    report.assume(f"These flows are rough, so flow_uncertainty is {_FLOW_UNCERTAINTY}.")
    links = _uniform_flow(mains, supplies, options.roughness, report)
    # A manhole lies in the street of the main that leaves it.
    labels = {m.end: m.label for m in mains if m.label} | {
        m.start: m.label for m in mains if m.label
    }
    return Hydraulics(
        links=[replace(link, pump=PumpEntry()) if link.id in pumps else link for link in links],
        labels=labels,
        supplies=supplies,
        withdrawals={},
        sources=sources,
        coordinates=joining.node_coordinates(mains),
        crs=crs,
        flow_uncertainty=_FLOW_UNCERTAINTY,
    )


def _fill_radii(mains: list[Main], report: Report) -> None:
    usual = median([main.radius for main in mains if main.radius > 0] or [_USUAL_RADIUS])
    unsized = [main for main in mains if math.isnan(main.radius)]
    for main in unsized:
        main.radius = usual
    what = f"Mains with no usable diameter are {usual * 2000:.0f} mm"
    report.count("Assumed", what, (main.id for main in unsized))


def _connect(mains: list[Main], snap: float, options: Options, report: Report) -> list[Main]:
    for main in mains:
        main.firm |= options.as_drawn
    unnamed = joining.join_ends(mains, snap, report)
    direction.match_levels_to_ends(mains)
    for main in mains:
        if math.isnan(main.start_level) and len(main.path):
            fall = abs(main.path[0, Z] - main.path[-1, Z])
            if fall <= main.length:
                main.start_level, main.end_level = main.path[0, Z], main.path[-1, Z]
                main.slope = main.slope if main.slope > 0 else fall / main.length
    mains = joining.join_mid_line(mains, unnamed, snap, report)
    rings = (main.id for main in mains if main.start == main.end)
    report.count("Dropped", "Mains that start and end at one node", rings)
    mains = [main for main in mains if main.start != main.end]
    drawn_from = [main.start for main in mains]
    direction.run_downhill(mains)
    direction.run_to_outlets(mains, options.outlets)
    turned = [main.id for main, start in zip(mains, drawn_from, strict=True) if main.start != start]
    rising.join_stations(mains, report)
    report.count(
        "Assumed",
        "Mains flow against their drawing, by their levels or to reach an outlet (see --as-drawn)",
        turned,
    )
    return mains


def _uniform_flow(
    mains: list[Main], supplies: dict[str, float], roughness: float | None, report: Report
) -> list[Link]:
    slopes = [main.slope for main in mains if main.slope > 0]
    usual = max(median(slopes), _LEAST_SLOPE) if slopes else _USUAL_SLOPE
    links, unknown, flat = {}, [], []
    for main in mains:
        slope = main.slope
        if slope < _LEAST_SLOPE or main.start_level <= main.end_level:
            slope = _LEAST_SLOPE
            flat.append(main)
        elif math.isnan(slope):
            slope = usual
            unknown.append(main)
        own = ROUGHNESS if math.isnan(main.roughness) else main.roughness
        links[main.id] = Link(
            id=main.id,
            start=main.start,
            end=main.end,
            flow=capacity(main.radius, slope, roughness or own),
            length=main.length,
            radius=main.radius,
            full=main.pumped,
        )
    report.assume(
        f"Flow is uniform, with Manning's n = {roughness or ROUGHNESS:g} (--roughness)"
        f"{'' if roughness else ' where the layer has none'}; it divides as the capacities do."
    )
    for group, what in (
        (unknown, f"Mains with no usable slope fall {usual:.2%}"),
        (flat, f"Flat and rising mains fall {_LEAST_SLOPE:.2%}"),
    ):
        report.count("Assumed", what, (main.id for main in group if not main.pumped))
    wet = []
    for link in balance(links.values(), supplies, {}, report).links:
        share = 1.0 if link.full else wetted_share_at(link.flow / links[link.id].flow)
        wet.append(replace(link, area=share * math.pi * link.radius**2, full=share == 1.0))
    report.count(
        "Assumed", "Pressure mains and overloaded mains run full", (k.id for k in wet if k.full)
    )
    return wet
