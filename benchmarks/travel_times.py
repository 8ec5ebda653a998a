"""Imported networks against pollutant pulses in SWMM and EPANET, and against sewer tracer tests.

The solvers' runs share no code with the importers. They hold the inflows steady, as the
imported network does; with changing flows there is no one travel time to compare.
"""

import argparse
import contextlib
import csv
import re
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from streamloc.channel.model import Channel
from streamloc.importers import Options, import_model
from streamloc.importers.dispersion import full_pipe_dispersion, sewer_dispersion
from streamloc.network.model import build_network

DATA = Path(__file__).parents[2] / "shared" / "data"
_RAIN_SECTIONS = ("[RAINGAGES", "[SUBCATCH", "[SUBAREAS", "[INFILTRATION", "[POLYGONS", "[SYMBOLS")
_PULSE = 60  # s


def imported_arrivals(model: Path, **options) -> dict[str, tuple[float, float]]:
    """Each source's mean travel time, with its waits at pumps, and the share that arrives."""
    file = import_model(model, Options(**options))[0]
    channel = Channel(build_network(file))
    arrivals = channel.arrivals()
    waits = mean_waits(file)
    means = arrivals.mean + [waits[source] for source in channel.ids]
    return dict(zip(channel.ids, zip(means, arrivals.fraction, strict=True), strict=True))


def mean_waits(file) -> dict[str, float]:
    """In wet wells, from each node on: half a cycle, and a whole one for each missed run."""
    waited, flow = Counter(), Counter()
    waits = defaultdict(float)
    for pipe in reversed(file.pipes):  # an import lists them downstream
        wait = waits[pipe.end]
        if pipe.pump and pipe.pump.period:
            wait += pipe.pump.period * (1 / pipe.pump.share - 0.5)
        waited[pipe.start] += pipe.flow * wait
        flow[pipe.start] += pipe.flow
        waits[pipe.start] = waited[pipe.start] / flow[pipe.start]
    return waits


def swmm_travel_times(
    model: Path, sources: list[str], outlet: str, warm_up_hours: int, hours: int, step: float
) -> dict[str, float]:
    """The first moment of each source's own pollutant at the outlet.

    SWMM holds a pollutant back by about one routing `step` in each link. It does not conserve
    one in every nearly dry conduit, so sources whose mass is halved or doubled are left out.
    """
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import NodePollutant, NodeResult, ObjectType

    lines, section = [], ""
    for line in model.read_text(encoding="latin-1").splitlines():
        section = line.upper() if line.startswith("[") else section
        if not section.startswith((*_RAIN_SECTIONS, "[REPORT", "[TAGS")):
            lines.append(" ".join(line.split()[:3]) if section.startswith("[DWF") else line)
    lines += [
        "[OPTIONS]",
        "THREADS 1",
        f"ROUTING_STEP {step}",
        "START_DATE 06/01/2020",
        "START_TIME 0:00",
    ]
    lines += ["REPORT_START_DATE 06/01/2020", "END_DATE 07/01/2020", "[TIMESERIES]"]
    lines += [f"pulse {warm_up_hours}:{minute:02} {minute % 2}" for minute in (0, 1, 2)]
    lines += ["[POLLUTANTS]", *(f"tracer{n} MG/L 0 0 0 0" for n in range(len(sources)))]
    lines += ["[INFLOWS]", *(f"{s} tracer{n} pulse MASS 1000" for n, s in enumerate(sources))]
    times, fluxes = [], []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("pulse.inp").write_text("\n".join(lines) + "\n", encoding="latin-1")
        solver.swmm_open("pulse.inp", "pulse.rpt", "pulse.out")
        try:
            solver.swmm_start(0)
            node = solver.project_get_index(ObjectType.NODE, outlet)
            solver.swmm_stride(warm_up_hours * 3600)
            while not times or times[-1] < hours * 3600:
                times.append(solver.swmm_step() * 86_400 - warm_up_hours * 3600 - _PULSE)
                flow = solver.node_get_result(node, NodeResult.TOTAL_INFLOW)
                quality = solver.node_get_pollutant(node, NodePollutant.QUALITY)
                fluxes.append(flow * np.array(quality))
            solver.swmm_end()
        finally:
            solver.swmm_close()
    masses = np.array(fluxes) * np.gradient(times)[:, None]
    arrived = masses.sum(axis=0)
    return {
        source: float(np.average(times, weights=masses[:, index]))
        for index, source in enumerate(sources)
        if 0.5 < arrived[index] / np.median(arrived) < 2
    }


def epanet_travel_time(model: Path, source: str, outlet: str, hours: int) -> float:
    """The first moment of a pulse, with the demands, levels and settings of time zero."""
    from epanet_plus import EpanetAPI
    from epanet_plus import EpanetConstants as EN

    text = re.sub(r"\[REACTIONS\][^\[]*|\[QUALITY\][^\[]*|.*AT TIME.*", "", model.read_text())
    step = 10
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("pulse.inp").write_text(text)
        solver = EpanetAPI(use_project=True, ignore_error_codes=[1, 2, 3, 4, 5, 6])
        solver.createproject()
        solver.open("pulse.inp", "pulse.rpt", "")
        for node in range(1, solver.getcount(EN.EN_NODECOUNT) + 1):
            if solver.getnodetype(node) == EN.EN_TANK:
                solver.setnodevalue(node, EN.EN_TANKDIAM, 1e5)
        for setting in EN.EN_DURATION, EN.EN_PATTERNSTEP, EN.EN_REPORTSTEP, EN.EN_HYDSTEP:
            solver.settimeparam(setting, hours * 3600)
        solver.settimeparam(EN.EN_QUALSTEP, step)
        solver.setqualtype(EN.EN_CHEM, "tracer", "mg/L", "")
        solver.setoption(EN.EN_TOLERANCE, 1e-9)
        start, end = solver.getnodeindex(source), solver.getnodeindex(outlet)
        solver.setnodevalue(start, EN.EN_SOURCEQUAL, 100.0)
        # A reservoir would stay at a set point for good.
        is_reservoir = solver.getnodetype(start) == EN.EN_RESERVOIR
        solver.setnodevalue(
            start, EN.EN_SOURCETYPE, EN.EN_CONCEN if is_reservoir else EN.EN_SETPOINT
        )
        solver.solveH()
        solver.openQ()
        solver.initQ(0)
        readings = []
        for time in range(0, hours * 3600 - step, step):
            solver.runQ()
            if time == _PULSE:
                solver.setnodevalue(start, EN.EN_SOURCEQUAL, 1e-12)
            solver.stepQ()
            readings.append(solver.getnodevalue(end, EN.EN_QUALITY))
        solver.close()
        solver.deleteproject()
    times = (np.arange(len(readings)) + 0.5) * step - _PULSE / 2
    return float(np.average(times, weights=readings))


def dispersion_ratios(parameters: Path) -> dict[str, np.ndarray]:
    """Predicted over listed dispersion, for each test that lists one."""
    with parameters.open() as file:
        tests = [row for row in csv.DictReader(file) if row["Dx_init"]]
    flow, velocity, listed, length = (
        np.array([float(test[key]) for test in tests])
        for key in ("Q_m3s", "v_init", "Dx_init", "L_m")
    )
    radius = np.sqrt(flow / velocity / np.pi)
    # Tests at a like flow are mostly of one sewer, so they are held out together.
    apart = np.abs(np.log(flow[:, None] / flow)) > 0.15
    others = np.array([np.median((listed / velocity)[keep]) for keep in apart])
    return {
        "the rule": np.array(list(map(sewer_dispersion, velocity))) / listed,
        "the rule, refitted without tests of like flow": others * velocity / listed,
        "Taylor, full pipe": np.array(list(map(full_pipe_dispersion, velocity, radius, length)))
        / listed,
    }


def _compare(name: str, ours: dict[str, tuple[float, float]], theirs: dict[str, float]) -> None:
    errors = {source: ours[source][0] / time - 1 for source, time in theirs.items()}
    sizes = np.abs(list(errors.values()))
    print(
        f"{name:28} {len(sizes):3} sources, {min(theirs.values()) / 60:4.0f} to "
        f"{max(theirs.values()) / 60:4.0f} min: median error {np.median(sizes):.1%}, "
        f"worst {sizes.max():.1%}"
    )
    for source, error in errors.items():
        if abs(error) > 0.1:
            print(f"    {source}: {ours[source][0]:.0f} s against {theirs[source]:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="folder of the real models")
    data = parser.parse_args().data.resolve()
    if not data.is_dir():
        print(f"Skipped: {data} is absent.")
        return
    for name, ratios in dispersion_ratios(data / "sewer-tracer" / "parameters.csv").items():
        close = np.count_nonzero(np.abs(np.log2(ratios)) <= 1)
        print(
            f"Dispersion by {name}: median ratio {np.median(ratios):.2f}, range "
            f"{ratios.min():.2f} to {ratios.max():.2f}, {close} of {len(ratios)} within twofold"
        )
    for name, outlet in ("Net1", "23"), ("Net1", "32"), ("Net3", "203"), ("Net3", "219"):
        model = data / "epanet" / f"{name}.inp"
        ours = imported_arrivals(model, outlet=outlet)
        theirs = {source: epanet_travel_time(model, source, outlet, 48) for source in ours}
        _compare(f"EPANET {name} to {outlet}", ours, theirs)
    for name, outlet, hours, step in (
        ("alpha", "JIout", 12, 15),  # the model's own step
        ("alpha", "JIout", 12, 1),
        ("bellinge", "F74F360", 36, 4),
    ):
        model = data / "swmm" / f"{name}.inp"
        ours = imported_arrivals(model, outlet=outlet)
        sources = np.random.default_rng(0).permutation(list(ours))[:40].tolist()
        theirs = swmm_travel_times(model, sources, outlet, 18, hours, step)
        _compare(f"SWMM {name}, {step} s steps", ours, theirs)
        if lost := [source for source in sources if source not in theirs]:
            print(f"    SWMM does not conserve the pollutant of {', '.join(lost)}")


if __name__ == "__main__":
    main()
