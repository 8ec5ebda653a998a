"""A SWMM model's inflows in dry weather: their long-run means and their course over a day."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from streamloc.errors import InputError
from streamloc.importers.inp import InpFile, Row
from streamloc.importers.records import Report
from streamloc.importers.swmm_series import dry_weather_day
from streamloc.samples import Floats

_PATTERN_LENGTHS = {"MONTHLY": 12, "DAILY": 7, "HOURLY": 24, "WEEKEND": 24}


@dataclass
class Inflows:
    hourly: dict[str, Floats] = field(default_factory=dict)  # 24 flows a node, in the model's unit
    sources: list[str] = field(default_factory=list)


def read_inflows(inp: InpFile, nodes: Mapping[str, str], report: Report) -> Inflows:
    """`nodes` gives each node's name by its upper case. As in SWMM, a node's last row counts."""
    patterns = _read_patterns(inp)

    def by_node(section: str) -> dict[str, Row]:
        rows = [row for row in inp.rows(section) if row.word(1) == "FLOW"]
        for row in rows:
            if row.word(0) not in nodes:
                raise InputError(
                    f"{inp.path}: line {row.line}: no node '{row.words[0]}'. Correct the name."
                )
        return {nodes[row.word(0)]: row for row in rows}

    def over_a_day(row: Row, baseline: float, names: list[str]) -> Floats:
        factors = {}
        for name in filter(None, names):
            if name.upper() not in patterns:
                raise InputError(
                    f"{inp.path}: line {row.line}: no pattern '{name}'. Add it to [PATTERNS]."
                )
            kind, values = patterns[name.upper()]
            factors[kind] = values
        return baseline * _mean_day(factors)

    inflows = Inflows()
    for node, row in by_node("DWF").items():
        inflows.hourly[node] = over_a_day(row, inp.number(row, 2), row.words[3:7])
    inflows.sources = [node for node, flows in inflows.hourly.items() if flows.mean() > 0]

    direct = by_node("INFLOW")
    added = {
        node: over_a_day(row, baseline, row.words[7:8])
        for node, row in direct.items()
        if (baseline := inp.number(row, 6, 0.0))
    }
    for node, flows in _from_series(inp, direct, report).items():
        added[node] = added.get(node, 0.0) + flows
    for node, flows in added.items():
        inflows.hourly[node] = inflows.hourly.get(node, 0.0) + flows
    if inflows.sources:
        report.count("Assumed", "[INFLOWS] add water but are no sources", added)
    else:
        inflows.sources = [node for node in added if inflows.hourly[node].mean() > 0]
    return inflows


def _from_series(inp: InpFile, direct: Mapping[str, Row], report: Report) -> dict[str, Floats]:
    fed = {node: row for node, row in direct.items() if row.word(2)}
    days = {name: dry_weather_day(inp, name) for name in {row.word(2) for row in fed.values()}}
    flows, absent = {}, []
    storms: dict[str, bool] = {}
    for node, row in fed.items():
        if (found := days[row.word(2)]) is None:
            absent.append(node)
            continue
        day, storms[node] = found
        if day.any():
            flows[node] = day * inp.number(row, 5, 1.0)
    dry, wet = ([node for node in storms if storms[node] == kind] for kind in (False, True))
    report.count("Assumed", "Inflow series that are no storm count as their usual day", dry)
    report.count("Dropped", "Inflow series taken for storms, but for any base flow", wet)
    report.count("Dropped", "Inflow series that are neither in the model nor beside it", absent)
    return flows


def _read_patterns(inp: InpFile) -> dict[str, tuple[str, Floats]]:
    kinds: dict[str, str] = {}
    values: dict[str, list[float]] = defaultdict(list)
    for row in inp.rows("PATTERN"):
        name, typed = row.word(0), row.word(1) in _PATTERN_LENGTHS
        if typed:
            kinds[name] = row.word(1)
        elif name not in kinds:
            raise InputError(
                f"{inp.path}: line {row.line}: the pattern has no type. "
                f"Put one of {', '.join(_PATTERN_LENGTHS)} after its name."
            )
        values[name] += [inp.number(row, index) for index in range(1 + typed, len(row.words))]
    # SWMM fills a short pattern with ones.
    return {
        name: (kind, np.array([*values[name], *[1.0] * 24][: _PATTERN_LENGTHS[kind]]))
        for name, kind in kinds.items()
    }


def _mean_day(factors: Mapping[str, Floats]) -> Floats:
    weekday = factors.get("HOURLY", np.ones(24))
    weekend = factors.get("WEEKEND", weekday)
    days = factors.get("DAILY", np.ones(7))  # from Sunday
    week: Floats = days[1:6].sum() * weekday + (days[0] + days[6]) * weekend
    return week / 7 * float(np.mean(factors.get("MONTHLY", 1.0)))
