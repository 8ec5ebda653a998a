import math

import pytest

from benchmarks.travel_times import epanet_travel_time
from streamloc.errors import InputError
from tests.importers.helpers import Imported

PER_LPS = {
    **{"LPS": 1, "LPM": 60, "MLD": 0.0864, "CMH": 3.6, "CMD": 86.4, "CMS": 1e-3},
    **{"CFS": 0.03531467, "GPM": 15.85032, "MGD": 0.02282447, "IMGD": 0.01900534, "AFD": 0.0700456},
}


def ring(units="LPS", more=""):
    """Two like ways from A to END, one drawn backwards; demands double after six hours."""
    q, us = PER_LPS[units], units in ("CFS", "GPM", "MGD", "IMGD", "AFD")
    m, mm = (1 / 0.3048, 1 / 25.4) if us else (1, 1)
    return f"""[JUNCTIONS]
A 0 {5 * q} day
L 0 0
R 0 0
END 0 {20 * q} day
[RESERVOIRS]
WORKS {50 * m}
[PIPES]
feed WORKS A {500 * m} {200 * mm} 120
l1 A L {300 * m} {150 * mm} 120
l2 L END {100 * m} {150 * mm} 120
r1 R A {100 * m} {150 * mm} 120
r2 END R {300 * m} {150 * mm} 120
[PATTERNS]
day 1 2
[TIMES]
Duration 2:00
Pattern Timestep 6:00
[OPTIONS]
Units {units}
{more}
[END]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "ring.inp").write_text(text, encoding="cp1252")
        return Imported(tmp_path / "ring.inp", **options)

    return load


FROM_WORKS = 500 * math.pi * 0.1**2 / 0.025 + 400 * math.pi * 0.075**2 / 0.010


@pytest.mark.parametrize("units", PER_LPS)
def test_a_loop_with_a_demand_in_every_flow_unit(load, units):
    ring_ = load(ring(units))
    assert ring_.outlet == "END"
    assert ring_.mean["WORKS"] == pytest.approx(FROM_WORKS, rel=2e-3)
    assert ring_.fraction == pytest.approx({"WORKS": 0.8, "A": 0.8, "L": 1, "R": 1}, rel=1e-3)
    assert (ring_.pipes["r1"].upstream, ring_.pipes["r1"].velocity_exponent) == ("A", 1)


@pytest.mark.parametrize(("time", "factor"), [("5:59", 1), ("6", 2), ("7:17:30", 2), ("12.5", 1)])
def test_flows_are_those_of_the_chosen_time(load, time, factor):
    assert load(ring(), time=time).pipes["feed"].flow == pytest.approx(0.025 * factor, rel=1e-3)


def test_travel_time_matches_a_pulse_in_epanet(load, tmp_path):
    ours = load(ring().replace("l1 A L 300", "l1 A L 900")).mean["WORKS"]
    assert ours == pytest.approx(epanet_travel_time(tmp_path / "ring.inp", "WORKS", "END", 3), 0.01)


def test_valves_odd_names_and_other_files(load, tmp_path):
    more = f'Hydraulics SAVE "{tmp_path}/saved.hyd"\n[VALVES]\nv "Mühle 2" A 200 TCV 0'
    text = ring(more=f"{more}\n[REPORT]\nFile {tmp_path}/report.txt")
    text = text.replace("L 0 0", 'L 0 0\n"Mühle 2" 0 0')
    ring_ = load(text.replace("feed WORKS A", 'feed WORKS "Mühle 2"'))
    assert ring_.mean["Mühle 2"] - ring_.mean["A"] == pytest.approx(1)
    assert [path.name for path in tmp_path.iterdir()] == ["ring.inp"]


def test_the_default_sensor_is_not_where_few_sources_reach(load):
    big = "[JUNCTIONS]\nMILL 0 90\n[PIPES]\nmill WORKS MILL 50 400 120"
    ring_ = load(ring(more=big))
    assert ring_.outlet == "END"
    assert "MILL drains more, but from only 1" in ring_.report


def test_a_booster_that_drives_water_round_the_loop(load):
    more = "[PUMPS]\nboost END A HEAD lift\n[CURVES]\nlift 10 20"
    ring_ = load(ring(more=more))
    assert ring_.note("cycle").endswith(": boost")
    assert ring_.sensor_flow == pytest.approx(0.020, rel=0.15)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (ring().replace("l1 A L", "l1 A Ö"), {}, r"undefined node Ö.*l1 A Ö"),
        (ring(), {"time": "noon"}, "--time"),
        (ring(), {"snap": 1.0}, "--snap is for GIS"),
    ],
)
def test_bad_input_is_explained(load, text, options, message):
    with pytest.raises(InputError, match=message):
        load(text, **options)
