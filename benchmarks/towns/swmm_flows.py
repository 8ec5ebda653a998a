"""SWMM's own dry-weather flows through a day, run once and kept in a temporary folder."""

import contextlib
import fcntl
import hashlib
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

MIDNIGHT = 1_780_272_000.0  # the run's start as a Unix time: Monday 1 June 2026, UTC
_LEFT_OUT = (
    *("[RAINGAGES", "[SUBCATCH", "[SUBAREAS", "[INFILTRATION", "[POLYGONS", "[SYMBOLS"),
    *("[REPORT", "[TAGS"),
)
_FLOW_UNITS = {"CMS": 1.0, "LPS": 1e-3}


@dataclass(frozen=True)
class SwmmFlows:
    """In SI units. A series has a row for each link or node, and a column for each time."""

    times: np.ndarray
    links: np.ndarray  # ids
    nodes: np.ndarray
    ends: np.ndarray  # each link's two nodes, as drawn
    length: np.ndarray  # 0 for a pump, weir or orifice
    flow: np.ndarray
    volume: np.ndarray
    inflow: np.ndarray  # all that enters a node
    stored: np.ndarray  # in a tank or wet well


def swmm_flows(model: Path, warm_up: float = 12, hours: float = 42, step: float = 20) -> SwmmFlows:
    """`hours` of flows after `warm_up` hours, sampled every `step` seconds."""
    text = _without_rain(model)
    key = hashlib.sha256(repr((text, warm_up, hours, step)).encode()).hexdigest()[:16]
    folder = Path(tempfile.gettempdir()) / f"streamloc-swmm-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    kept = folder / f"{key}.npz"
    with (folder / f"{key}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not kept.exists():
            partial = kept.with_suffix(".partial.npz")
            np.savez(partial, **vars(run_swmm(text, warm_up, hours, step)))
            partial.replace(kept)
    with np.load(kept) as arrays:
        return SwmmFlows(**arrays)


def _without_rain(model: Path) -> str:
    lines, section = [], ""
    for line in model.read_text(encoding="latin-1").splitlines():
        section = line.upper() if line.startswith("[") else section
        if not section.startswith(_LEFT_OUT):
            lines.append(line)
    return "\n".join(lines)


def _rows(text: str, wanted: str) -> list[list[str]]:
    rows, section = [], ""
    for line in text.splitlines():
        words = line.partition(";")[0].split()
        if line.startswith("["):
            section = line.upper()
        elif words and section.startswith(wanted):
            rows.append(words)
    return rows


def run_swmm(text: str, warm_up: float, hours: float, step: float) -> SwmmFlows:
    """The model must be in metric units."""
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType

    unit = _FLOW_UNITS[{row[0]: row[1] for row in _rows(text, "[OPTIONS")}["FLOW_UNITS"]]
    lengths = {row[0]: float(row[3]) for row in _rows(text, "[CONDUITS")}
    dates = "START_DATE 06/01/2026\nSTART_TIME 0:00\nREPORT_START_DATE 06/01/2026"
    text += f"\n[OPTIONS]\nTHREADS 1\n{dates}\nEND_DATE 07/01/2026\nREPORT_STEP 24:00:00\n"

    def series(result, items: range, what) -> np.ndarray:
        code = what.value
        return np.array([result(item, code) for item in items], dtype=np.float32)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("model.inp").write_text(text, encoding="latin-1")
        solver.swmm_open("model.inp", "model.rpt", "model.out")
        try:
            solver.swmm_start(0)
            links = range(solver.project_get_count(ObjectType.LINK))
            nodes = range(solver.project_get_count(ObjectType.NODE))
            now, times, states = 0.0, [], []
            for mark in np.arange(warm_up * 3600, (warm_up + hours) * 3600, step):
                if now >= mark:
                    continue
                while now < mark:
                    now = solver.swmm_step() * 86_400
                times.append(MIDNIGHT + now)
                state = (
                    series(solver.link_get_result, links, LinkResult.FLOW) * unit,
                    series(solver.link_get_result, links, LinkResult.VOLUME),
                    series(solver.node_get_result, nodes, NodeResult.TOTAL_INFLOW) * unit,
                    series(solver.node_get_result, nodes, NodeResult.VOLUME),
                )
                states.append(state)
            link_ids = [solver.project_get_id(ObjectType.LINK, link) for link in links]
            node_ids = [solver.project_get_id(ObjectType.NODE, node) for node in nodes]
            # SWMM turns an adverse conduit round, but not the sign of its flow.
            ends = [
                list(solver.link_get_connections(link))[:: int(solver.link_get_direction(link))]
                for link in links
            ]
            solver.swmm_end()
        finally:
            solver.swmm_close()
    return SwmmFlows(
        np.array(times),
        np.array(link_ids),
        np.array(node_ids),
        np.array(ends),
        np.array([lengths.get(link, 0.0) for link in link_ids]),
        *(np.stack(rows, axis=1) for rows in zip(*states, strict=True)),
    )
