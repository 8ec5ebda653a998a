"""EPANET models: the flows at one time of the model's own run."""

import math
import re

from streamloc.errors import InputError, import_extra
from streamloc.importers.inp import InpFile
from streamloc.importers.records import Hydraulics, Link, Options, Report, check_pipe_count
from streamloc.importers.units import FLOW_UNITS, FOOT, INCH, US_FLOW_UNITS

_HYDRAULIC_SECTIONS = (
    *("JUNCTION", "RESERVOIR", "TANK", "PIPE", "PUMP", "VALVE", "EMITTER", "LEAKAGE", "DEMAND"),
    *("STATUS", "PATTERN", "CURVE", "CONTROL", "RULE", "TIME"),
)
# These name other files, or matter only to water quality.
_SKIPPED_OPTIONS = ("HYDR", "MAP", "VERI", "QUAL")
_WARNINGS = {
    1: "the hydraulics did not converge",
    2: "the hydraulics may be unstable",
    3: "nodes with demand are disconnected",
    4: "pumps cannot deliver enough flow or head",
    5: "valves cannot deliver enough flow",
    6: "there are negative pressures",
}
_LATEST_HOUR = 24 * 366


def read_epanet(inp: InpFile, options: Options, report: Report) -> Hydraulics:
    check_pipe_count(len(inp.rows("PIPE", "PUMP", "VALVE")), inp.path)
    import_extra("epanet_plus", "epanet", "Importing an EPANET model")
    time = _seconds(options.time or "0")
    settings = [row for row in inp.rows("OPTION") if not row.word(0).startswith(_SKIPPED_OPTIONS)]
    model = inp.copy(inp.rows(*_HYDRAULIC_SECTIONS) + settings, [], any_case=False)
    state = inp.solve("EPANET", model, report.progress, str(time))

    unit_name, flow_unit = list(FLOW_UNITS.items())[state["unit"]]
    length_unit, diameter_unit = (FOOT, INCH) if unit_name in US_FLOW_UNITS else (1.0, 1e-3)
    nodes = [inp.original(name) for name in state["nodes"]]
    links = []
    for index, name in enumerate(state["links"]):
        start, end = (nodes[node] for node in state["ends"][index])
        radius = state["diameter"][index] * diameter_unit / 2 * state["is_pipe"][index]
        links.append(
            Link(
                id=inp.original(name),
                start=start,
                end=end,
                flow=state["flow"][index] * flow_unit,
                length=state["length"][index] * length_unit,
                radius=radius,
                area=math.pi * radius**2,
                full=True,
            )
        )
    demands = {
        node: demand * flow_unit for node, demand in zip(nodes, state["demand"], strict=True)
    }
    fed = {link.end if link.flow > 0 else link.start for link in links if link.flow}

    report.assume(
        f"The flows that EPANET gives {time // 3600}:{time // 60 % 60:02} into its run hold "
        f"steady (read in {unit_name}). Choose another time with --time."
    )
    if state["warning"] in _WARNINGS:
        report.assume(f"EPANET warns that {_WARNINGS[state['warning']]}; check the model.")
    report.assume("Every node is a possible source; demands take their share of a release away.")
    return Hydraulics(
        links=links,
        supplies={node: -demand for node, demand in demands.items() if demand < 0},
        withdrawals={node: demand for node, demand in demands.items() if demand > 0},
        sources=nodes,
        coordinates=inp.coordinates({node: node for node in nodes}),
        # A tank that only empties is a source at its outflow.
        volumes={
            node: stored * length_unit**3
            for node, stored in zip(nodes, state["stored"], strict=True)
            if node in fed
        },
    )


def _seconds(time: str) -> int:
    if match := re.fullmatch(r"(\d{1,6}(?:\.\d+)?)(?::([0-5]\d))?(?::([0-5]\d))?", time.strip()):
        hours, minutes, seconds = (float(part or 0) for part in match.groups())
        if hours <= _LATEST_HOUR:
            return round(hours * 3600 + minutes * 60 + seconds)
    raise InputError(
        f"--time: cannot use '{time}'. Give the hours since the model's start, up to a year, "
        "such as 6.5 or 6:30."
    )
