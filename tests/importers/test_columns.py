"""Columns are recognised by their values, and what stays ambiguous is asked."""

import json

import pytest

from streamloc.errors import InputError
from tests.importers.helpers import Imported, line, normal_velocity, write_layer
from tests.importers.towns import CRS, INFLOW, grow, meaningless, styled, travel_times

INCHES = [size * 0.0254 for size in (8, 10, 12, 15, 18)]


@pytest.fixture
def load(tmp_path):
    def load(features, **options):
        return Imported(write_layer(tmp_path / "m.json", features, **CRS), inflow=INFLOW, **options)

    return load


def street(**columns):
    """Mains of 60 m in a row, drawn with the flow."""
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return [line((5e5 + 60 * n, 56e5), (5e5 + 60 * n + 60, 56e5), **r) for n, r in enumerate(rows)]


def first_velocity(imported):
    return imported.file.pipes[0].velocity


@pytest.mark.parametrize("rename", [list, meaningless])
@pytest.mark.parametrize(
    ("fall", "style"),
    [
        (0.01, {}),
        (0.002, {"ids": "number", "slope": "ratio"}),
        (0.05, {"ids": None, "slope": "one_in"}),
        (0.01, {"ids": None, "slope": None, "careless": True}),
        (0.01, {"feet": True, "careless": True, "rims": False}),
        (0.002, {"feet": True, "ids": None, "slope": None}),
    ],
)
def test_a_register_in_any_style_gives_its_town(load, fall, style, rename):
    mains = grow(1, 60, fall, **({"sizes": INCHES} if style.get("feet") else {}))
    town = load(rename(styled(mains, 1, **style)))
    times = travel_times(mains)
    for main in mains:
        manhole = town.pipes[f"P{main.start}"].upstream
        assert town.mean[manhole] == pytest.approx(times[main.start], rel=0.02)
        assert town.network.labels[manhole] == main.street
        assert (":" in manhole) == (style.get("ids", "text") is None)
    assert "Warning" not in town.report


def test_the_report_names_the_columns_passed_over(load):
    passed = load(styled(grow(2), 2)).note("passed over")
    assert all(name in passed for name in ("DS_TOP", "Shape_Length"))


def test_manhole_ids_are_the_columns_that_agree_where_lines_meet(load):
    layer = street(b=["MH1", "MH2", "MH3"], a=["MH0", "MH1", "MH2"], kind=["MH"] * 3)
    assert list(load(layer).mean) == ["MH0", "MH1", "MH2"]


def test_the_streets_at_a_mains_ends_are_no_manholes(load):
    mains = grow(3)
    layer = [line(*m.points, FROM=m.street, TO=mains[m.start - 2].street) for m in mains]
    town = load(layer)
    assert len(town.pipes) == 60
    assert "from=" not in town.note("Attributes")


@pytest.mark.parametrize(
    "columns",
    [
        {"INV_UP_ELV": [100, 97, 94], "INV_DN_ELV": [97, 94, 91]},
        {"p": [97, 94, 91], "q": [100, 97, 94]},
        {"ST_INVERT": [100, 97, 94], "END_INVERT": [97, 94, 91], "GRADE": [5, 5, 5]},
        {"grade": [5, 6.5, 4.8]},
        {"slope": ["1 in 20", "1:30", "1:25"]},
        {"slope": [-0.05, -0.04, -0.03]},
        {"slope": [50, 50, 50], "us_il": [None, 97, 94], "ds_il": [None, 94, 91]},
    ],
)
def test_a_fall_of_five_percent(load, columns):
    velocity = first_velocity(load(street(diameter=[200] * 3, **columns)))
    assert velocity == pytest.approx(normal_velocity(INFLOW, 0.2, 0.05), rel=0.01)


def test_a_slope_that_may_be_in_two_units_is_asked_about(load):
    layer = street(diameter=[200] * 3, fald=[6, 5, 8])
    with pytest.raises(InputError, match=r"'fald'.*--unit slope=percent or --unit slope=permille"):
        load(layer)
    velocity = first_velocity(load(layer, unit={"slope": "permille"}))
    assert velocity == pytest.approx(normal_velocity(INFLOW, 0.2, 0.006), rel=0.01)


def test_a_slope_that_nothing_confirms_is_suggested_first(load):
    report = load(street(diameter=[200] * 3, zib=[0.5, 1.2, 0.8])).report
    assert report.startswith("Warning") and "--field slope=zib" in report.splitlines()[0]


def test_values_overrule_the_unit_in_a_name(load):
    town = load(street(Diam_m=[300, 450, 600]))
    assert [pipe.radius for pipe in town.file.pipes] == [0.15, 0.225, 0.3]


def test_two_columns_of_pipe_sizes_are_asked_about_unless_they_agree(load):
    with pytest.raises(InputError, match="--field diameter=a or --field diameter=b"):
        load(street(a=[200, 250, 300], b=[450, 450, 600]))
    assert load(street(a=[200, 250, 300], b=[8, 10, 12])).file.pipes[0].radius == 0.1


def test_mains_whose_ids_and_drawing_agree_keep_their_two_outlets(load):
    ends = [(3, 2), (2, 1), (3, 4), (4, 5), (5, 6)]
    layer = [
        line((5e5 + 60 * a, 56e5), (5e5 + 60 * b, 56e5), FROMMH=f"M{a}", TOMH=f"M{b}")
        for a, b in ends
    ]
    town = load(layer)
    assert (town.outlet, "against" in town.report) == ("M6", False)
    assert "M1" in town.note("Other outlets")


def test_storm_drains_are_pointed_out_and_can_be_left_out(load):
    layer = street(use=["STM", "SAN", "Comb"], dia=[200] * 3, slope=[1] * 3)
    assert '--where "use=SAN" --where "use=Comb"' in load(layer).report.splitlines()[0]
    town = load(layer, where=["use=san", "use=Comb"])
    assert (len(town.pipes), "Warning" in town.report) == (2, False)
    with pytest.raises(InputError, match="no use is 'foul'"):
        load(layer, where=["use=foul"])


def test_a_rising_main_has_one_pump_and_no_inlets(load):
    kinds = ["Gravity", "ForceMain", "ForceMain", "Gravity"]
    town = load(street(id=list("abcd"), zib=kinds, dia=[200] * 4))
    assert {p.id: p.pump.period for p in town.file.pipes if p.pump} == {"b": None}
    assert list(town.mean) == ["a:start", "b:start", "d:start"]
    # It spreads a slug as a turbulent pipe does, however slow its mean flow.
    assert town.pipes["c"].dispersion / town.pipes["c"].velocity == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize("city", ["victoria", "kamloops"])
def test_real_layers_need_no_column_names(real_data, tmp_path, city):

    path = real_data / f"gis/{city}-mains.geojson"
    features = meaningless(json.loads(path.read_text())["features"], seed=4)
    assert Imported(write_layer(tmp_path / "m.json", features)).file == Imported(path).file
