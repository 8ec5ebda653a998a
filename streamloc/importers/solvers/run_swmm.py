"""Run SWMM under constant inflows until it settles, and average its state in SI units.

Arguments: the model's unit of flow in m³/s, and its unit of length in m.
A line of progress is printed for each simulated hour.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from swmm.toolkit import solver as untyped_solver
from swmm.toolkit.shared_enum import (
    LinkResult,
    LinkType,
    NodeResult,
    NodeType,
    ObjectType,
    SimSetting,
)

solver: Any = untyped_solver
Floats = NDArray[np.float64]
State = dict[str, Floats]

# Work is counted in links times routing steps, of which SWMM does about a million a second.
# A small model goes on after it has settled, so that its pumps cycle many times.
_LEAST_WORK, _MOST_WORK = 200_000, 12_000_000
_STEP_OVERHEAD = 10  # links that cost as much as a step itself does
_SETTLED_HOURS, _UNSETTLED_HOURS = 48, (24, 240)
_SAMPLES_AN_HOUR = 30
_STEPS_A_RUN = 50  # of a pump, which overshoots its stop level by up to one step


class Station:
    """The pumps that draw from one wet well, and when any of them ran."""

    def __init__(self, pumps: list[int]) -> None:
        self.pumps = pumps
        self.runs: list[tuple[float, float]] = []  # from and until, in s
        self._since: float | None = None

    def observe(self, time: float) -> None:
        running = any(solver.link_get_result(p, LinkResult.FLOW.value) > 0 for p in self.pumps)
        if running and self._since is None:
            self._since = time
        elif not running and self._since is not None:
            self.runs.append((self._since, time))
            self._since = None

    def needs_short_step(self, time: float, step: float) -> bool:
        """Whether a run is under way that a whole step would lengthen noticeably."""
        if self._since is None or not self.runs:
            return False
        start, end = self.runs[-1]
        return end - start < _STEPS_A_RUN * step and time + 2 * step > self._since + end - start

    def timed(self) -> bool:
        """Whether it has made a whole cycle, if it stops at all."""
        return len(self.runs) != 1


class Run:
    def __init__(self, flow_unit: float, length_unit: float) -> None:
        self._flow_unit, self._length_unit = flow_unit, length_unit
        self.links = range(solver.project_get_count(ObjectType.LINK))
        self.nodes = range(solver.project_get_count(ObjectType.NODE))
        self.hours: list[State] = []
        self._pumps = [link for link in self.links if solver.link_get_type(link) == LinkType.PUMP]
        self._tanks = [n for n in self.nodes if solver.node_get_type(n) == NodeType.STORAGE]
        by_well = defaultdict(list)
        for pump in self._pumps:
            by_well[_ends(pump)[0]].append(pump)
        self.stations = [Station(pumps) for pumps in by_well.values()]
        self._shaft = solver.simulation_get_parameter(SimSetting.MIN_SURFACE_AREA) * length_unit**2
        self._step = solver.simulation_get_parameter(SimSetting.ROUTE_STEP)
        self._time, self._work = 0.0, 0
        self._random = np.random.default_rng(0)

    def advance_an_hour(self) -> None:
        # Uneven steps cannot fall in time with a pump.
        jitter = np.append(self._random.uniform(-0.4, 0.4, _SAMPLES_AN_HOUR - 1), 0.0)
        marks = len(self.hours) + (np.arange(_SAMPLES_AN_HOUR) + 1 + jitter) / _SAMPLES_AN_HOUR
        pumped = self._pumped()
        samples = []
        for mark in marks.tolist():
            while self._time < mark * 3600:
                self._advance_a_step()
            samples.append(self._water())
        hour = _mean(samples) | self._levels()
        hour["flow"][self._pumps] = (self._pumped() - pumped) / 3600
        self.hours.append(hour)

    def _advance_a_step(self) -> None:
        short = any(s.needs_short_step(self._time, self._step) for s in self.stations)
        days = solver.swmm_stride(max(int(self._step / 4), 1)) if short else solver.swmm_step()
        self._time = 86_400 * days or sys.exit("The run ended early.")
        self._work += len(self.links) + _STEP_OVERHEAD
        for station in self.stations:
            station.observe(self._time)

    def finished(self) -> bool:
        hours, (least, most) = len(self.hours), _UNSETTLED_HOURS
        if hours >= most or (hours >= least and self._work >= _MOST_WORK):
            return True
        timed = all(station.timed() for station in self.stations)
        return (hours >= _SETTLED_HOURS or (self._work >= _LEAST_WORK and timed)) and self.settled()

    def settled(self) -> bool:
        """Whether the last two sixths of the run hold the same water in the same places."""
        span = len(self.hours) // 6
        if not span:
            return False
        before, after = _mean(self.hours[-2 * span : -span]), _mean(self.hours[-span:])
        held_before, held = (self._held(state) for state in (before, after))
        passed = np.abs(np.r_[after["flow"], after["inflow"]]) * span * 3600
        excess = np.maximum(np.abs(held - held_before) - 0.02 * (passed + held) - 1e-6, 0.0)
        return bool(np.mean(excess > 0) <= 0.01 and excess.sum() <= 0.002 * passed.max())

    def _held(self, state: State) -> Floats:
        """SWMM reports no volume for a junction, which may yet be filling."""
        at_nodes = np.where(state["stored"] > 0, state["stored"], state["level"] * self._shaft)
        return np.concatenate([state["volume"], at_nodes])

    def _pumped(self) -> Floats:
        """Volumes so far, from SWMM's own count, which misses no short run of a pump."""
        volumes = [solver.pump_get_stats(pump).volume for pump in self._pumps]
        return np.asarray(np.multiply(volumes, self._length_unit**3))

    def _water(self) -> State:
        """What sets the delays and the shares, and so is sampled often."""
        link, node, cubic = solver.link_get_result, solver.node_get_result, self._length_unit**3
        stored = np.zeros(len(self.nodes))
        stored[self._tanks] = _read(node, self._tanks, NodeResult.VOLUME) * cubic
        return {
            "flow": _read(link, self.links, LinkResult.FLOW) * self._flow_unit,
            "volume": _read(link, self.links, LinkResult.VOLUME) * cubic,
            "flooding": _read(node, self.nodes, NodeResult.FLOOD) * self._flow_unit,
            "stored": stored,
        }

    def _levels(self) -> State:
        link, node = solver.link_get_result, solver.node_get_result
        return {
            "depth": _read(link, self.links, LinkResult.DEPTH) * self._length_unit,
            "level": _read(node, self.nodes, NodeResult.DEPTH) * self._length_unit,
            "inflow": _read(node, self.nodes, NodeResult.TOTAL_INFLOW) * self._flow_unit,
        }


def _read(result: Callable[[int, int], float], indices: Sequence[int], what: Any) -> Floats:
    return np.fromiter(map(result, indices, repeat(what.value)), float, len(indices))


def _mean(states: list[State]) -> State:
    return {key: np.mean([state[key] for state in states], axis=0) for key in states[0]}


def _ends(link: int) -> list[int]:
    """As the model draws it: SWMM turns adverse conduits round, but not the sign of their flow."""
    return list(solver.link_get_connections(link))[:: int(solver.link_get_direction(link))]


def main() -> None:
    try:
        solver.swmm_open("model.inp", "model.rpt", "model.out")
        solver.swmm_start(0)
        run = Run(float(sys.argv[1]), float(sys.argv[2]))
        while not run.finished():
            run.advance_an_hour()
            print(f"progress: SWMM has run {len(run.hours)} h towards a steady state", flush=True)
        state = _mean(run.hours[-(len(run.hours) // 3) :])
        if not all(np.isfinite(values).all() for values in state.values()):
            sys.exit("The solution is unstable. Shorten ROUTING_STEP.")
        result = {
            **{key: values.tolist() for key, values in state.items()},
            "hours": len(run.hours),
            "settled": run.settled(),
            "nodes": [solver.project_get_id(ObjectType.NODE, node) for node in run.nodes],
            "links": [solver.project_get_id(ObjectType.LINK, link) for link in run.links],
            "ends": [_ends(link) for link in run.links],
            "stations": [{"pumps": s.pumps, "runs": s.runs} for s in run.stations],
        }
        Path("result.json").write_text(json.dumps(result))
    finally:
        solver.swmm_close()


if __name__ == "__main__":
    main()
