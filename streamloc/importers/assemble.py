"""From a model's steady state to the network file of its sensors."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from streamloc.errors import InputError
from streamloc.importers.balance import along_flow, balance
from streamloc.importers.dispersion import SEWER_DISPERSIVITY
from streamloc.importers.pipes import Pipe, PipeBuilder
from streamloc.importers.records import Hydraulics, Link, Options, Report, litres
from streamloc.importers.sensors import choose_sensors
from streamloc.network.file import rounded
from streamloc.network.schema import NetworkFile
from streamloc.tomlfile import validate

_LEAST_SHARE = 1e-3  # of a release that must pass the sensor
_LEAST_FACTOR = 0.05  # of the daily pattern; a sewer never quite stops
# The sizes of the file's errors are written out, so that they can be seen and edited.
_ERRORS = {
    key: field.default
    for key, field in NetworkFile.model_fields.items()
    if key.endswith("_uncertainty")
}


@dataclass(slots=True)
class _Arrival:
    """Sums over a node's ways to the sensor, each weighted by its share of a release."""

    share: float = 0.0
    time: float = 0.0
    time_squared: float = 0.0
    through_pipes: bool = False

    @property
    def width(self) -> float:
        return math.sqrt(max(self.time_squared / self.share - (self.time / self.share) ** 2, 0.0))


def assemble(model: Hydraulics, options: Options, origin: str, report: Report) -> NetworkFile:
    flows = balance(map(along_flow, model.links), model.supplies, model.withdrawals, report)
    sensors = choose_sensors(model, flows, options.outlets, origin, report)
    links = _upstream_of(sensors, flows.links)
    connected = {link.start for link in links}.union(sensors)
    upstream_ids, any_sensor = {link.id for link in links}, " or ".join(sensors)
    elsewhere = (link.id for link in flows.links if link.id not in upstream_ids)
    report.count("Not reached", f"Links that do not lead to {any_sensor}", elsewhere)
    elsewhere = (source for source in model.sources if source not in connected)
    report.count("Not reached", f"Sources that do not drain to {any_sensor}", elsewhere)

    builder = PipeBuilder(model, flows, report)
    pipes = _without_stagnant(builder.pipes(links), sensors, options.widest, report)
    nearby = [source for source in model.sources if source in connected]
    arrivals = {sensor: _arrivals(pipes, sensor, builder.through) for sensor in sensors}
    sources = _visible(nearby, arrivals, options.widest, origin, report)
    _report_assumptions(model, pipes, options, report)

    nodes = dict.fromkeys(n for pipe in pipes for n in (pipe.link.start, pipe.link.end))
    if model.coordinates:
        unplaced = (node for node in nodes if node not in builder.coordinates)
        report.count("Assumed", "Nodes with no coordinates are left off maps", unplaced)
    table = {
        "ideal": False,
        "model": "exact",
        **_ERRORS,
        "flow_uncertainty": model.flow_uncertainty,
        "pipes": [pipe.entry() for pipe in pipes],
        "sources": [_source_entry(model, source) for source in sources],
        "sensors": [{"id": node if sensors[1:] else "outlet", "node": node} for node in sensors],
        "inflows": _inflows(pipes, builder.through, sensors),
        "nodes": {node: builder.coordinates[node] for node in nodes if node in builder.coordinates},
    }
    if crs := model.crs or options.crs:
        table["crs"] = crs
    if pattern := _daily_pattern(model, connected):
        table["daily_pattern"] = pattern
        table["timezone"] = options.timezone or "UTC"
        if not options.timezone:
            report.assume("The daily pattern is in UTC. Give the town's --timezone.")
    places = ", ".join(f"{node} ({litres(flows.through[node])})" for node in sensors)
    report.summary = (
        f"{len(pipes):,} pipes and {len(sources):,} sources drain to the "
        f"{'sensors' if sensors[1:] else 'sensor'} at {places}."
    )
    return validate(table, NetworkFile, origin)


def _report_assumptions(
    model: Hydraulics, pipes: list[Pipe], options: Options, report: Report
) -> None:
    if any(not pipe.link.full and pipe.velocity_exponent is None for pipe in pipes):
        report.assume(f"Dispersion in part-full pipes is {SEWER_DISPERSIVITY} m × velocity.")
    if any(pipe.link.full for pipe in pipes):
        report.assume("Dispersion in full pipes is Taylor's, by each pipe's Reynolds number.")
    report.assume("Velocities and dispersions are estimates, with the errors stated in the file.")
    if model.coordinates and not (model.crs or options.crs):
        report.assume("The coordinate system is unknown. For maps in a GIS, give --crs.")


def _source_entry(model: Hydraulics, node: str) -> dict[str, Any]:
    entry = {"label": model.labels.get(node), "prior": model.priors.get(node)}
    return {"id": node, "node": node} | {key: value for key, value in entry.items() if value}


def _upstream_of(sensors: list[str], links: list[Link]) -> list[Link]:
    reaching, kept = set(sensors), []
    for link in reversed(links):
        if link.end in reaching:
            reaching.add(link.start)
            kept.append(link)
    return kept[::-1]


def _without_stagnant(
    pipes: list[Pipe], sensors: list[str], widest: float, report: Report
) -> list[Pipe]:
    """What enters a stagnant pipe counts as lost, so that it widens no faster way's pulse."""
    moving = [pipe.link for pipe in pipes if pipe.variance <= widest**2]
    kept = {link.id for link in _upstream_of(sensors, moving)}
    report.count(
        "Dropped",
        f"Nearly stagnant pipes and tanks, which alone spread a pulse by over {widest:g} s, "
        "and those that only feed them",
        (pipe.link.id for pipe in pipes if pipe.link.id not in kept),
    )
    return [pipe for pipe in pipes if pipe.link.id in kept]


def _arrivals(pipes: list[Pipe], end: str, through: dict[str, float]) -> dict[str, _Arrival]:
    arrivals = defaultdict(_Arrival, {end: _Arrival(share=1.0)})
    for pipe in reversed(pipes):
        if pipe.link.end not in arrivals:
            continue
        here, beyond = arrivals[pipe.link.start], arrivals[pipe.link.end]
        share, delay = pipe.link.flow / through[pipe.link.start], pipe.delay
        here.share += share * beyond.share
        here.time += share * (beyond.time + delay * beyond.share)
        here.time_squared += share * (
            beyond.time_squared
            + 2 * delay * beyond.time
            + (delay**2 + pipe.variance) * beyond.share
        )
        here.through_pipes |= beyond.through_pipes or not pipe.stand_in or bool(pipe.link.pump)
    return dict(arrivals)


def _visible(
    sources: list[str],
    arrivals: dict[str, dict[str, _Arrival]],
    widest: float,
    origin: str,
    report: Report,
) -> list[str]:
    """The sources that some sensor could see. `arrivals` are by sensor, then by node."""
    faults = {
        sensor: {source: _fault(at.get(source), widest) for source in sources}
        for sensor, at in arrivals.items()
    }
    kept, lost = [], defaultdict(list)
    for source in sources:
        if not all(each[source] for each in faults.values()):
            kept.append(source)
            continue
        sensor = next((s for s in arrivals if source in arrivals[s]), next(iter(arrivals)))
        lost[faults[sensor][source]].append(source)
    for reason, names in lost.items():
        report.count("Dropped", f"Sources {reason}", names)
    for sensor, each in faults.items():
        if all(each.values()):
            notes = report.lines(8)[len(report.warnings()) + 2 :]
            raise InputError(
                f"{origin}: no source gives a pulse at '{sensor}' that a sensor could see. Choose "
                "another --outlet, or raise --widest.\n" + "\n".join(notes)
            )
    return kept


def _fault(arrival: _Arrival | None, widest: float) -> str | None:
    """Why a sensor could not see a release that arrives so."""
    if arrival is None or arrival.width > widest:
        return f"whose pulse would be wider than {widest:g} s (--widest)"
    if not arrival.through_pipes:
        return "at the sensor itself, whose pulse would be a spike"
    if arrival.share < _LEAST_SHARE:
        return f"that send under {_LEAST_SHARE:.1%} of a release to the sensor"
    return None


def _inflows(pipes: list[Pipe], through: dict[str, float], sensors: list[str]) -> dict[str, float]:
    """Water that joins other than by a kept pipe; failing that, water that leaves so."""
    joining, leaving = dict(through), dict(through)
    for pipe in pipes:
        joining[pipe.link.end] -= pipe.link.flow
        leaving[pipe.link.start] -= pipe.link.flow
    inflows = {}
    starts = dict.fromkeys(pipe.link.start for pipe in pipes)
    for node in starts | dict.fromkeys(sensors):
        if joining[node] > 1e-6 * through[node]:
            inflows[node] = rounded(joining[node])
        elif node in starts and leaving[node] > 1e-6 * through[node]:
            inflows[node] = -rounded(leaving[node])
    return inflows


def _daily_pattern(model: Hydraulics, nodes: set[str]) -> list[float]:
    supplies = {node: flow for node, flow in model.supplies.items() if node in nodes}
    steady = [1.0] * 24
    hours = [
        sum(flow * model.hourly_factors.get(node, steady)[hour] for node, flow in supplies.items())
        for hour in range(24)
    ]
    factors = [round(max(flow / sum(supplies.values()), _LEAST_FACTOR), 3) for flow in hours]
    return [] if factors == steady else factors
