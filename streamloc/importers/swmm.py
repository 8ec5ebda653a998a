"""SWMM models: the state that SWMM itself settles to under the mean dry-weather inflows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from streamloc.errors import InputError, import_extra
from streamloc.importers.inp import InpFile, Row
from streamloc.importers.manning import wetted_share
from streamloc.importers.records import (
    Hydraulics,
    Link,
    Options,
    Report,
    check_pipe_count,
    litres,
)
from streamloc.importers.swmm_inflows import Inflows, read_inflows
from streamloc.importers.swmm_pumps import with_cycle
from streamloc.importers.swmm_stepping import stepping
from streamloc.importers.units import FLOW_UNITS, FOOT, US_FLOW_UNITS

_UNITS = ("CFS", "GPM", "MGD", "CMS", "LPS", "MLD")
_NODE_SECTIONS = ("JUNC", "OUTFALL", "STORAGE", "DIVIDER")
_LINK_SECTIONS = ("CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET")
# Whatever else a model has is about rain, quality or files, and the solver is not given it.
_UNCHANGED_SECTIONS = (
    *("JUNC", "STORAGE", "DIVIDER", *_LINK_SECTIONS),
    *("XSECT", "TRANSECT", "STREET", "LOSS", "CONTROL", "CURVE"),
)
_KEPT_OPTIONS = (
    *("FLOW_UNITS", "LINK_OFFSETS", "MIN_SLOPE", "ALLOW_PONDING", "RULE_STEP", "MIN_SURFAREA"),
    *("INERTIAL_DAMPING", "NORMAL_FLOW_LIMITED", "FORCE_MAIN_EQUATION", "HEAD_TOLERANCE"),
    *("SURCHARGE_METHOD", "SLOPE_WEIGHTING"),
)
_KINEMATIC = ("KINWAVE", "KW", "XKINWAVE", "EKW", "STEADY", "NF")
_ROUND_SECTIONS = ("CIRCULAR", "FORCE_MAIN")
_FULL = 0.95  # of a closed section's height
_UNKNOWN_FILL = 0.25  # for natural channels and streets, whose height is in no row


def read_swmm(inp: InpFile, options: Options, report: Report) -> Hydraulics:
    count = len(inp.rows(*_LINK_SECTIONS))
    check_pipe_count(count, inp.path)
    if not count:
        raise InputError(f"{inp.path}: the model has no links. Use one with [CONDUITS].")
    import_extra("swmm.toolkit.solver", "swmm", "Importing a SWMM model")
    settings = {row.word(0): row for row in inp.rows("OPTION")}
    unit_name = settings["FLOW_UNITS"].word(1) if "FLOW_UNITS" in settings else "CFS"
    if unit_name not in _UNITS:
        raise InputError(
            f"{inp.path}: line {settings['FLOW_UNITS'].line}: unknown FLOW_UNITS. "
            f"Use one of: {', '.join(_UNITS)}."
        )
    flow_unit, length_unit = FLOW_UNITS[unit_name], FOOT if unit_name in US_FLOW_UNITS else 1.0
    names = {row.word(0): row.words[0] for row in inp.rows(*_NODE_SECTIONS)}
    inflows = _inflows(inp, names, options, flow_unit, report)
    means = {node: float(flows.mean()) for node, flows in inflows.hourly.items()}
    state = _solve(inp, means, settings, (flow_unit, length_unit), report)

    nodes = [names[inp.original(name).upper()] for name in state["nodes"]]
    volumes = dict(zip(nodes, state["stored"], strict=True))
    links = _links(inp, state, nodes, length_unit)
    for station in state["stations"]:
        well = links[station["pumps"][0]].start
        links = with_cycle(links, station["pumps"], station["runs"], volumes[well])
    withdrawals = dict(zip(nodes, state["flooding"], strict=True))
    _warn_of_floods(withdrawals, sum(max(flow, 0.0) for flow in means.values()) * flow_unit, report)
    for node, flow in means.items():
        withdrawals[node] += max(-flow, 0.0) * flow_unit
    report.assume(
        f"Flows (read in {unit_name}) are SWMM's in the last third of {state['hours']} h without "
        f"rain, at the mean dry-weather inflow of {litres(sum(means.values()) * flow_unit)}."
    )
    if not state["settled"]:
        report.assume("Parts of the model were still filling or emptying; their delays are rough.")
    return Hydraulics(
        links=links,
        supplies={node: flow * flow_unit for node, flow in means.items() if flow > 0},
        withdrawals=withdrawals,
        sources=inflows.sources,
        coordinates=inp.coordinates(names),
        outfalls=dict.fromkeys(row.words[0] for row in inp.rows("OUTFALL")),
        volumes=volumes,
        hourly_factors={
            node: (flows / means[node]).tolist()
            for node, flows in inflows.hourly.items()
            if means[node] > 0
        },
    )


def _warn_of_floods(flooding: dict[str, float], inflow: float, report: Report) -> None:
    flooded = sorted((node for node in flooding if flooding[node]), key=lambda n: -flooding[n])
    lost = sum(flooding.values())
    report.count(
        "Warning",
        f"The model floods in dry weather and loses {litres(lost)} of its {litres(inflow)}. "
        "Check its inflows, their unit and its pumps. Flooded nodes",
        flooded,
    )


def _inflows(
    inp: InpFile, names: dict[str, str], options: Options, flow_unit: float, report: Report
) -> Inflows:
    inflows = read_inflows(inp, names, report)
    if options.inflow is not None:
        junctions = [row.words[0] for row in inp.rows("JUNC")]
        added = [node for node in junctions if node not in inflows.hourly]
        inflows.hourly |= dict.fromkeys(added, np.full(24, options.inflow / flow_unit))
        inflows.sources += added
        report.count("Assumed", f"Junctions with no inflow get {litres(options.inflow)}", added)
    if not inflows.sources:
        raise InputError(
            f"{inp.path}: no node has a dry-weather inflow. Add a [DWF] section, or give every "
            "junction one in m³/s, such as --inflow 5e-5."
        )
    return inflows


def _solve(
    inp: InpFile,
    inflows: dict[str, float],
    settings: dict[str, Row],
    units: tuple[float, float],
    report: Report,
) -> Any:
    rows = inp.rows(*_UNCHANGED_SECTIONS) + _steady_outfalls(inp, report)
    rows += [row for name, row in settings.items() if name in _KEPT_OPTIONS]
    rows += _series_for_controls(inp, report)
    added = [["[DWF]"], *([node, "FLOW", repr(flow)] for node, flow in inflows.items())]
    # Control rules may read a gauge, so each stays, dry.
    added += [["[TIMESERIES]"], ["streamloc:dry", "0:00", "0"], ["[RAINGAGES]"]]
    for gauge in inp.rows("RAINGAGE"):
        added.append([gauge.words[0], "INTENSITY", "1:00", "1", "TIMESERIES", "streamloc:dry"])
    added += [["[OPTIONS]"], ["START_DATE", "06/01/2020"], ["END_DATE", "07/01/2020"]]
    added += [["REPORT_STEP", "24:00:00"], ["WET_STEP", "1:00:00"], ["THREADS", "1"]]
    added += stepping(settings, len(inp.rows(*_LINK_SECTIONS)))

    def run(routing: str) -> Any:
        model = inp.copy(rows, [*added, ["FLOW_ROUTING", routing]], any_case=True)
        return inp.solve("SWMM", model, report.progress, *map(repr, units))

    routing = settings["FLOW_ROUTING"].word(1) if "FLOW_ROUTING" in settings else "DYNWAVE"
    if routing in _KINEMATIC:
        try:
            return run(routing)
        except InputError:
            report.assume(f"Dynamic wave routing is used, as SWMM refuses {routing} here.")
    return run("DYNWAVE")


def _steady_outfalls(inp: InpFile, report: Report) -> list[Row]:
    rows, freed = [], []
    for row in inp.rows("OUTFALL"):
        if row.word(2) in ("TIDAL", "TIMESERIES"):
            freed.append(row.words[0])
            words = [*row.words[:2], "FREE"]
        else:
            # The last item would route the outflow onto a subcatchment.
            words = row.words[: 5 if row.word(2) == "FIXED" else 4]
        rows.append(replace(row, words=words))
    report.count("Assumed", "Outfalls with a changing water level discharge freely", freed)
    return rows


def _series_for_controls(inp: InpFile, report: Report) -> list[Row]:
    wanted = {
        row.word(-1) for row in inp.rows("CONTROL") if "TIMESERIES" in map(str.upper, row.words)
    }
    rows = [row for row in inp.rows("TIMESERIES") if row.word(0) in wanted]
    in_files = [row for row in rows if row.word(1) == "FILE"]
    names = (row.words[0] for row in in_files)
    report.count("Assumed", "Control settings kept in other files are 1 (open)", names)
    return [replace(r, words=[r.words[0], "0:00", "1"]) if r in in_files else r for r in rows]


def _links(inp: InpFile, state: Any, nodes: list[str], length_unit: float) -> list[Link]:
    conduits = {row.word(0): row for row in inp.rows("CONDUIT")}
    sections = {row.word(0): row for row in inp.rows("XSECT")}
    names = {row.word(0): row.words[0] for row in inp.rows(*_LINK_SECTIONS)}
    links = []
    for index, alias in enumerate(state["links"]):
        key = inp.original(alias).upper()
        start, end = (nodes[node] for node in state["ends"][index])
        link = Link(id=names[key], start=start, end=end, flow=state["flow"][index])
        volume = state["volume"][index]
        if key in conduits and sections[key].word(1) != "DUMMY" and volume > 0:
            # Volume over flow is the mean delay, whatever the section and the backwater.
            length = inp.number(conduits[key], 3) * length_unit
            area, depth = volume / length, state["depth"][index]
            radius, full = _radius(inp, sections[key], area, depth, length_unit)
            link = replace(link, length=length, area=area, radius=radius, full=full)
        links.append(link)
    return links


def _radius(
    inp: InpFile, section: Row, area: float, depth: float, length_unit: float
) -> tuple[float, bool]:
    """The radius of a round pipe that is as deeply filled by `area`, and whether that is full."""
    shape, fill = section.word(1), _UNKNOWN_FILL
    if shape not in ("IRREGULAR", "STREET"):
        height = inp.number(section, 2) * length_unit
        fill = min(max(depth / height, 1e-3), 1.0)
        if shape in _ROUND_SECTIONS:
            return height / 2 * math.sqrt(inp.number(section, 6, 1.0) or 1.0), fill >= _FULL
    return math.sqrt(area / wetted_share(fill) / math.pi), fill >= _FULL
