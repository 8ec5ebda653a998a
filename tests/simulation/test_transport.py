"""Changing flow, lasting releases and pumps, against solvers that share no code with ours."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from benchmarks import towns
from benchmarks.towns.one_pipe import one_pipe
from streamloc.network.model import build_network
from streamloc.network.schema import NetworkFile
from streamloc.simulation import Scenario, Simulation, TownSimulation

PATTERN = (0.4, 0.3, 0.3, 0.3, 0.3, 0.4, 1.0, 1.8, 1.7, 1.4, 1.2, 1.1, *[1.15] * 12)
MANNERS = [("even", 0.0), ("even", 900.0), ("dying", 900.0)]


def listed(source, time, profile="even", duration=0.0, **keys):
    release = {"source": source, "time": time, "amount": 1.0, "duration": duration}
    return Scenario(
        releases=[release | ({"profile": profile} if duration else {})], noise=0, **keys
    )


@pytest.mark.parametrize(("profile", "duration"), MANNERS)
@pytest.mark.parametrize(("hour", "exponent"), [(1.5, 1.0), (4.0, 1.0), (7.5, 1.0), (4.5, 0.3)])
def test_a_pulse_under_the_daily_flow_is_a_grid_solvers(hour, exponent, profile, duration):
    pipe = {"id": "p", "from": "a", "to": "b", "length": 1500.0, "radius": 0.1, "flow": 0.01}
    pipe |= {"velocity": 0.3, "dispersion": 0.1, "velocity_exponent": exponent}
    network = build_network(NetworkFile(pipes=[pipe], daily_pattern=PATTERN))
    scenario = listed("a", hour * 3600, profile, duration, rate=0.1)
    times, values, _ = Simulation(network, scenario).samples()

    def factor(time):
        return np.interp(time / 3600, np.arange(24) + 0.5, PATTERN)

    release = towns.Release("a", hour * 3600, profile=profile, duration=duration)
    flux = one_pipe(1500, lambda t: 0.3 * factor(t) ** exponent, lambda t: 0.1, release)
    expected = flux.at(times) / (0.01 * factor(times))
    # Most of the difference is a shift, of up to 10 s in a journey of four hours.
    np.testing.assert_allclose(values, expected, atol=0.05 * expected.max())


@pytest.mark.parametrize(("profile", "duration"), MANNERS)
def test_every_sensor_of_a_town_sees_the_one_release(profile, duration):
    file = towns.gravity_town(60, seed=1)
    file = towns.with_sensors(file, towns.equal_zones(file, 4))
    town = TownSimulation(build_network(file), listed("n58", 500.0, profile, duration, rate=0.2))
    truth = towns.TrueTown(file, errors=0)
    release = towns.Release("n58", 500.0, profile=profile, duration=duration)
    pulses = {node: truth.pulse(release, node) for node in town.sensors}
    passed = sorted(filter(pulses.get, pulses), key=lambda node: pulses[node].span)
    assert 1 < len(passed) < 4
    assert list(town.releases[0].peak_times) == passed
    for node, run in town.sensors.items():
        times, values, _ = run.samples()
        expected = pulses[node].at(times) if pulses[node] else 0 * times
        np.testing.assert_allclose(values, expected, atol=3e-3 * expected.max())
        assert len(run.releases) == (node in passed)


LIFT = """[OPTIONS]
FLOW_UNITS LPS
FLOW_ROUTING DYNWAVE
START_DATE 01/01/2021
END_DATE 01/02/2021
ROUTING_STEP 2
[JUNCTIONS]
top 12 2
street 20.4 2
[STORAGE]
well 8 3 0.5 FUNCTIONAL 0 0 2
[OUTFALLS]
out 20 FREE
[CONDUITS]
a top well 10 0.013 0 3
b street out 40 0.013 0 0
[PUMPS]
lift well street curve OFF 1.25 0.5
[XSECTIONS]
a CIRCULAR 0.2 0 0 0
b CIRCULAR 0.3 0 0 0
[CURVES]
curve PUMP2 0 15
curve 3 15
[DWF]
street FLOW 12
[POLLUTANTS]
salt MG/L 0 0 0 0
[INFLOWS]
top salt slug CONCEN 1
top FLOW "" FLOW 1 1 1.5
[TIMESERIES]
"""


def swmm_salt(folder):
    """Times and concentrations at the outfall, for 1,200 mg poured in above the well at 2,600 s."""
    solver = pytest.importorskip("swmm.toolkit.solver")
    from swmm.toolkit.shared_enum import NodePollutant, ObjectType

    steps = (0, 0), (2599, 0), (2601, 40), (2619, 40), (2621, 0), (86_400, 0)
    text = LIFT + "".join(f"slug {second / 3600} {value}\n" for second, value in steps)
    with contextlib.chdir(folder):
        Path("lift.inp").write_text(text)
        solver.swmm_open("lift.inp", "lift.rpt", "lift.out")
        solver.swmm_start(0)
        node, rows = solver.project_get_index(ObjectType.NODE, "out"), [(0.0, 0.0)]
        while rows[-1][0] < 9000:
            time = solver.swmm_step() * 86_400
            rows.append((time, solver.node_get_pollutant(node, NodePollutant.QUALITY)[0]))
        solver.swmm_end()
        solver.swmm_close()
    times = np.arange(9000.0)
    return times, np.interp(times, *np.transpose(rows))


def slugs_of(times, values):
    """Each slug's middle, its height and its width."""
    peaks, _ = signal.find_peaks(values, height=0.03 * values.max(), distance=500)
    widths, _, left, right = signal.peak_widths(values, peaks)
    return times[0] + (left + right) / 2, values[peaks], widths


def lifted_town(sensors=("out",)):
    """As SWMM's model: 1.5 m³ between the levels, 1 m³ below them, and a pump of 15 L/s."""
    running = 1.5 / 0.0135
    share = 1 - 0.4 ** (15 / 13.5)  # of a mixed well that is fed as it drains
    pump = {"period": 1.5 / 0.0015 + running, "running": running, "share": share}
    rows = [
        ("a", "top", "well", 10.0, 0.0015, 1.0, None),
        ("lift", "well", "street", 1.0, 0.0015, 1.0, pump),
        ("b", "street", "out", 40.0, 0.0135, 0.95, None),
    ]
    keys = "id", "from", "to", "length", "flow", "velocity", "pump"
    pipes = [dict(zip(keys, row, strict=True), radius=0.15, dispersion=0.3) for row in rows]
    at = [{"id": node, "node": node} for node in sensors]
    return build_network(
        NetworkFile(pipes=pipes, sensors=at, inflows={"top": 0.0015, "street": 0.012})
    )


def test_a_pumps_slugs_are_those_of_swmms_pollutant_run(tmp_path):
    times, values, _ = Simulation(lifted_town(), listed("top", 2600.0, rate=1)).samples()
    middles, heights, widths = slugs_of(times, values * 1.2)
    theirs = slugs_of(*swmm_salt(tmp_path))
    assert len(middles) == len(theirs[0]) == 4
    assert 2600 < middles[0] < 2600 + 1111 + 200
    np.testing.assert_allclose(np.diff(middles), np.diff(theirs[0]), rtol=0.04)
    assert heights[0] == pytest.approx(theirs[1][0], rel=0.1)
    np.testing.assert_allclose(heights[1:] / heights[:-1], theirs[1][1] / theirs[1][0], rtol=0.1)
    # SWMM takes each conduit as a stirred tank, which widens a slug beyond the pump's run.
    assert 0.7 * theirs[2][0] < widths[0] < theirs[2][0]


def test_sensors_share_a_pumps_runs_which_come_sooner_at_a_higher_flow():
    scenario = listed("top", 2600.0, rate=1, flow={"factor": 2.0, "swing": 1.01})
    town = TownSimulation(lifted_town(("well", "street", "out")), scenario)
    well, street, out = (slugs_of(*run.samples()[:2])[0] for run in town.sensors.values())
    assert well == pytest.approx([2608], abs=3)
    np.testing.assert_allclose(out - street, 40 / (0.95 * 2 ** (4 / 13)), atol=6)
    np.testing.assert_allclose(np.diff(out), 1.5 / 0.003 + 1.5 / 0.012, rtol=0.02)
