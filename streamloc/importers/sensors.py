"""Where the sensors of an imported network stand."""

from collections import Counter, defaultdict

from streamloc.errors import InputError
from streamloc.importers.balance import Balance
from streamloc.importers.records import Hydraulics, Report, litres
from streamloc.tomlfile import did_you_mean

_FAIR_REACH = 0.5  # of the sources that reach the best-connected outlet


def choose_sensors(
    model: Hydraulics, flows: Balance, wanted: list[str], origin: str, report: Report
) -> list[str]:
    """The nodes asked for, or else the outlet that drains most."""
    fed = {link.end for link in flows.links}
    drains = [node for node in flows.drained if node in fed]
    drains.sort(key=lambda node: (node not in model.outfalls, -flows.drained[node]))
    if not drains:
        raise InputError(
            f"{origin}: no water flows in any pipe. Check the inflows, demands and controls; "
            "in an EPANET model, try another --time."
        )
    for node in wanted:
        if node in fed:
            continue
        nodes = dict.fromkeys(drains + [n for link in model.links for n in (link.start, link.end)])
        if node in nodes:
            raise InputError(
                f"{origin}: --outlet: no water flows into '{node}'. "
                f"Those that drain most are: {', '.join(drains[:5])}."
            )
        raise InputError(f"{origin}: --outlet: no node '{node}'. {did_you_mean(node, nodes)}")
    chosen = wanted or [_default_outlet(model, flows, drains, report)]
    others = {n: f"{n} ({litres(flows.drained[n])})" for n in drains if n not in chosen}
    others |= {node: f"{node} (dry)" for node in model.outfalls if node not in fed}
    sumps = [others.pop(n) for n in list(others) if model.outfalls and n not in model.outfalls]
    report.count("Not reached", "Other outlets", others.values())
    report.count("Not reached", "Nodes where water collects or is lost", sumps)
    return chosen


def _default_outlet(model: Hydraulics, flows: Balance, drains: list[str], report: Report) -> str:
    """Much water is not enough: a tank beside the works takes most, and sees one source."""
    drains = [node for node in drains if node in model.outfalls] or drains
    reach = _sources_reaching(flows, model.sources)
    fair = _FAIR_REACH * max(reach[node] for node in drains)
    outlet = next(node for node in drains if reach[node] >= fair)
    reason = "drains most"
    if outlet != drains[0]:
        reason = f"{reach[outlet]:,} sources reach; {drains[0]} drains more, but from only "
        reason += f"{reach[drains[0]]:,}"
    report.assume(f"The sensor is at {outlet}, which {reason}. Move it with --outlet.")
    return outlet


def _sources_reaching(flows: Balance, sources: list[str]) -> dict[str, int]:
    """Sets of sources are the bits of a number, dropped once they have been passed on."""
    place = {source: index for index, source in enumerate(sources)}
    unsent = Counter(link.start for link in flows.links)
    above: dict[str, int] = defaultdict(int)
    counts = {}
    for link in flows.links:
        own = 1 << place[link.start] if link.start in place else 0
        above[link.end] |= above[link.start] | own
        if link.end in flows.drained:
            counts[link.end] = above[link.end].bit_count()
        unsent[link.start] -= 1
        if not unsent[link.start]:
            del above[link.start]
    return counts
