import pytest

from benchmarks.travel_times import swmm_travel_times
from streamloc.errors import InputError
from streamloc.importers import import_model
from tests.importers.helpers import Imported, normal_velocity

PER_CMS = {"CMS": 1, "LPS": 1000, "MLD": 86.4, "CFS": 35.31467, "GPM": 15850.32, "MGD": 22.82447}


def town(units="CMS", routing="KINWAVE", more=""):
    """A and B meet at J and run to OUT, all at 1 %; a dry pipe comes from D."""
    q, m = PER_CMS[units], 1 if units in ("CMS", "LPS", "MLD") else 1 / 0.3048
    return f"""[OPTIONS]
FLOW_UNITS {units}
FLOW_ROUTING {routing}
ROUTING_STEP 10
[JUNCTIONS]
A {16 * m} {2 * m}
B {15 * m} {2 * m}
D {15 * m} {2 * m}
J {13 * m} {2 * m}
[OUTFALLS]
OUT {10 * m} NORMAL
[CONDUITS]
a A J {300 * m} 0.013 0 0
b B J {200 * m} 0.013 0 0
d D J {100 * m} 0.013 0 {0.5 * m}
trunk J OUT {300 * m} 0.013 0 0
[XSECTIONS]
a CIRCULAR {0.2 * m} 0 0 0 1
b CIRCULAR {0.2 * m} 0 0 0 1
d CIRCULAR {0.2 * m} 0 0 0 1
trunk CIRCULAR {0.3 * m} 0 0 0 1
[DWF]
A FLOW {0.002 * q}
B FLOW {0.003 * q}
[COORDINATES]
A 0 300
B 200 0
J 0 0
OUT -300 0
{more}
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "town.inp").write_text(text, encoding=encoding)
        return Imported(tmp_path / "town.inp", **options)

    return load


@pytest.mark.parametrize("units", PER_CMS)
def test_every_flow_unit_gives_mannings_velocities(load, units):
    town_ = load(town(units))
    assert town_.pipes.keys() == {"a", "b", "trunk"}
    assert town_.pipes["trunk"].flow == pytest.approx(0.005, rel=1e-4)
    assert town_.pipes["trunk"].radius == pytest.approx(0.15)
    expected = 300 / normal_velocity(0.002, 0.2, 0.01) + 300 / normal_velocity(0.005, 0.3, 0.01)
    assert town_.mean["A"] == pytest.approx(expected, rel=0.02)
    assert town_.note("Dry").endswith(": d")


@pytest.mark.parametrize("routing", ["DYNWAVE", "STEADY"])
def test_travel_times_match_a_pollutant_pulse(load, tmp_path, routing):
    ours = load(town(routing=routing)).mean
    if routing == "STEADY":  # SWMM's steady routing passes pollutants on at once
        (tmp_path / "town.inp").write_text(town(routing="KINWAVE"))
    theirs = swmm_travel_times(tmp_path / "town.inp", ["A", "B"], "OUT", 1, 3, 2)
    assert ours == pytest.approx(theirs, rel=0.03)


def test_a_box_section_with_two_barrels(load):
    text = town().replace("trunk CIRCULAR 0.3 0 0 0 1", "trunk RECT_OPEN 0.5 0.4 0 0 2")
    velocity = load(text).pipes["trunk"].velocity
    depth = 0.0025 / velocity / 0.4
    manning = (0.4 * depth / (0.4 + 2 * depth)) ** (2 / 3) * 0.01**0.5 / 0.013
    assert velocity == pytest.approx(manning, rel=0.02)


def test_a_conduit_drawn_uphill_falls_back_on_dynamic_wave(load):
    town_ = load(town().replace("a A J", "a J A"))
    assert (town_.pipes["a"].upstream, town_.pipes["a"].flow) == ("A", pytest.approx(0.002))
    assert "Dynamic wave" in town_.report


PUMPED = """[STORAGE]
WELL 0 4 0 FUNCTIONAL 0 0 3
[PUMPS]
lift WELL B curve OFF 1.5 0.5
[CURVES]
curve PUMP4 0 0.01
curve 4 0.01
[DWF]
WELL FLOW 0.002
"""


def test_a_pump_has_the_cycle_of_its_wet_well(load):
    """3 m³ lie between its levels; 2 L/s fill them, and it takes 10 L/s."""
    town_ = load(town(routing="DYNWAVE", more=PUMPED), widest=600)
    (lift,) = [pipe for pipe in town_.file.pipes if pipe.pump]
    assert (lift.id, lift.start, lift.flow) == ("lift", "WELL", pytest.approx(0.002))
    assert lift.pump.running == pytest.approx(3 / 0.008, rel=0.03)
    assert lift.pump.period == pytest.approx(3 / 0.002 + 3 / 0.008, rel=0.03)
    left, volume = 1.0, 4.5
    while volume > 1.5:
        left, volume = left * (1 - 0.01 / volume), volume - 0.008
    assert lift.pump.share == pytest.approx(1 - left, rel=0.03)
    assert town_.fraction["WELL"] == pytest.approx(1)


def test_duty_and_standby_pumps_share_one_cycle(load):
    twin = "[PUMPS]\ntwin WELL B curve OFF 1.5 0.5"
    pipes = load(town(routing="DYNWAVE", more=PUMPED + twin)).file.pipes
    cycles = [pipe.pump.running for pipe in pipes if pipe.pump]
    assert cycles == pytest.approx([3 / 0.018] * 2, rel=0.04)


# The pump follows the level, and so holds 3 m³ in the well without ever stopping.
STEADY_PUMP = PUMPED.replace("OFF 1.5 0.5", "ON 0 0").replace("PUMP4 0 0.01", "PUMP4 0 0")
STEADY_PUMP = STEADY_PUMP.replace("curve 4 0.01", "curve 4 0.008")


def test_a_pump_that_never_stops_leaves_a_stirred_tank(load):
    town_ = load(town(routing="DYNWAVE", more=STEADY_PUMP))
    assert not any(pipe.pump for pipe in town_.file.pipes)
    assert town_.mean["WELL"] - town_.mean["B"] == pytest.approx(3.0 / 0.002, rel=0.05)
    assert town_.sd["WELL"] == pytest.approx(3.0 / 0.002, rel=0.05)


def test_a_source_behind_a_slow_tank_is_dropped_but_its_water_still_dilutes(load):
    town_ = load(town(routing="DYNWAVE", more=STEADY_PUMP), widest=600)
    assert town_.note("--widest").endswith(": WELL")
    assert town_.fraction == pytest.approx({"A": 1, "B": 1})
    assert town_.sensor_flow == pytest.approx(0.007)


SPLIT = """[OUTFALLS]
RIVER 10 FREE
[DIVIDERS]
J 13 spill CUTOFF 0.004 2
[CONDUITS]
spill J RIVER 100 0.013 0 0
[XSECTIONS]
spill CIRCULAR 0.3 0 0 0 1
"""


@pytest.mark.parametrize(
    ("outlet", "share", "other"), [(None, 0.8, "RIVER (1 L/s)"), ("RIVER", 0.2, "OUT (4 L/s)")]
)
def test_a_split_loses_its_share(load, outlet, share, other):
    town_ = load(town(more=SPLIT).replace("J 13 2\n", ""), outlet=outlet)
    assert town_.fraction == pytest.approx({"A": share, "B": share}, rel=1e-3)
    assert other in town_.note("Other outlets")


def test_a_repeated_outlet_gives_several_sensors(load):
    town_ = load(town(more=SPLIT).replace("J 13 2\n", ""), outlet=["OUT", "RIVER", "J", "OUT"])
    assert [(s.id, s.node) for s in town_.file.sensors] == [(n, n) for n in ("OUT", "RIVER", "J")]
    assert town_.pipes.keys() == {"a", "b", "trunk", "spill"}
    assert town_.file.inflows == pytest.approx({"A": 0.002, "B": 0.003})


def test_the_file_says_that_it_is_an_estimate(load):
    stated = load(town()).file.model_dump(exclude_unset=True)
    assert stated["ideal"] is False
    assert stated["velocity_uncertainty"] > 0 and stated["pipe_dispersion_uncertainty"] > 0


def days(*flows):
    return "\n".join(f"s 07/{day + 1:02}/2021 0:00 {q} 23:59 {q}" for day, q in enumerate(flows))


@pytest.mark.parametrize(
    ("series", "litres"),
    [
        ("s 0:00 10\ns 12:00 20\ns 24:00 10", 15),
        ("s 0 8 6.0 8", 8),
        ("s 0:00 0\ns 0:30 90\ns 2:00 0", 0),
        ("s 0:00 0\ns 12:00 9\ns 24:00 0", 0),
        ("s 0:00 3\ns 0:30 90\ns 2:00 3", 3),
        (days(4, 4, 80, 4, 4), 4),
        (days(0, 0, 80, 0, 0), 0),
        ('s FILE "C:\\models\\beside.dat"', 6),
    ],
)
def test_an_inflow_series_is_kept_but_for_its_storms(load, tmp_path, series, litres):
    (tmp_path / "beside.dat").write_text("; measured\nJUL-01-2021 0:00 6\n9:00 6\n")
    more = f"[INFLOWS]\nJ FLOW s FLOW 1 0.001\n[TIMESERIES]\n{series}"
    assert load(town(more=more)).sensor_flow == pytest.approx((5 + litres) / 1000, rel=0.01)


def test_a_tiny_routing_step_is_not_followed(tmp_path):
    (tmp_path / "m.inp").write_text(town(routing="DYNWAVE").replace("STEP 10", "STEP 0.0001"))
    said = []
    file, _ = import_model(tmp_path / "m.inp", progress=said.append)
    assert file.pipes[-1].velocity == pytest.approx(normal_velocity(0.005, 0.3, 0.01), rel=0.03)
    assert "1 h" in said[0] and "2 h" in said[1]


def test_a_flood_is_said_first(load):
    flooded = town().replace("A FLOW 0.002", "A FLOW 2")
    assert load(flooded).report.startswith("Warning: The model floods")
    with pytest.raises(InputError, match=r"^Warning: The model floods.*: A\n.*no water flows"):
        load(flooded, outlet="D")


def test_a_sensor_at_a_junction_sees_all_its_pipes(load):
    town_ = load(town(more="[DWF]\nJ FLOW 0.001"), outlet="J")
    assert town_.fraction == pytest.approx({"A": 1, "B": 1})
    assert town_.sensor_flow == pytest.approx(0.006)
    assert town_.note("sensor itself").endswith(": J")


def test_a_pump_that_returns_water_upstream_is_cut(load):
    back = "[PUMPS]\nback J A curve ON 0 0\n[CURVES]\ncurve PUMP4 0 0.001\ncurve 4 0.001"
    town_ = load(town(routing="DYNWAVE", more=back))
    assert town_.note("cycle").endswith(": back")
    assert town_.fraction == pytest.approx({"A": 1, "B": 1})


def test_patterns_give_the_mean_flow_and_the_daily_course(load):
    patterns = f"""[PATTERNS]
day HOURLY {"1 " * 12}
day {"3 " * 12}
season MONTHLY {"0.5 " * 12}
[DWF]
A FLOW 0.003 "" "Day" season
A BOD 200
"""
    town_ = load(town(more=patterns), timezone="Europe/Oslo")
    assert town_.pipes["a"].flow == pytest.approx(0.003)
    assert town_.file.daily_pattern == pytest.approx([0.75] * 12 + [1.25] * 12)
    assert town_.file.timezone == "Europe/Oslo"


def test_other_files_are_neither_needed_nor_written(load, tmp_path):
    more = f"""[FILES]
USE HOTSTART "C:\\models\\warm start.hsf"
SAVE HOTSTART "{tmp_path}/saved.hsf"
[RAINGAGES]
gauge VOLUME 0:01 1 FILE "absent rain.dat" station MM
[TEMPERATURE]
FILE absent.txt
[TIMESERIES]
storm FILE "absent.dat"
[INFLOWS]
J FLOW storm FLOW 1 1 0.001
[CONTROLS]
RULE wet
IF GAGE gauge INTENSITY > 1
THEN CONDUIT a STATUS = CLOSED
"""
    town_ = load(town(more=more).replace("NORMAL", "TIMESERIES storm NO"))
    assert town_.pipes["trunk"].flow == pytest.approx(0.006)
    assert town_.mean.keys() == {"A", "B"}
    assert [path.name for path in tmp_path.iterdir()] == ["town.inp"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_names_keep_their_spaces_accents_and_quotes(load, encoding):
    text = town().replace("\nA ", '\n"Søndre Vej 1" ').replace("a A J", 'a"8 "søndre vej 1" j')
    text = text.replace("a CIRCULAR", 'a"8 CIRCULAR').replace("\n", "\r\n")
    town_ = load(text, encoding)
    assert town_.pipes['a"8'].upstream == "Søndre Vej 1"
    assert town_.file.nodes["Søndre Vej 1"] == (0, 300)


def test_a_storm_model_takes_an_inflow_from_the_flag(load):
    text = town().replace("A FLOW 0.002", "").replace("B FLOW 0.003", "")
    with pytest.raises(InputError, match="--inflow"):
        load(text)
    assert load(text, inflow=1e-3).sensor_flow == pytest.approx(4e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b B J", "b B Nørre", r"(?s)undefined object Nørre at line 14"),
        ("A FLOW 0.002", "A FLOW 0,002", r"line 23: item 3 is '0,002'"),
        ("A FLOW 0.002", "Z FLOW 0.002", r"line 23: no node 'Z'"),
        ("A FLOW 0.002", "A FLOW 0.002 week", r"line 23: no pattern 'week'"),
        ("UNITS CMS", "UNITS CMH", r"line 2: unknown FLOW_UNITS"),
    ],
)
def test_a_broken_model_is_refused_with_its_line(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(town().replace(old, new))


@pytest.mark.parametrize(("outlet", "message"), [("OUTT", "Did you mean 'OUT'"), ("D", "no water")])
def test_a_bad_outlet_is_explained(load, outlet, message):
    with pytest.raises(InputError, match=message):
        load(town(), outlet=outlet)
