import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamloc.errors import InputError
from streamloc.recordings import open_recording


def table(cells, separator=",", header="time value"):
    rows = (f"{i}{separator}{cell}" for i, cell in enumerate(cells))
    return "\n".join([header.replace(" ", separator), *rows])


def test_full_precision_survives(read):
    values = np.random.default_rng(0).normal(0, 1e3, 40_000)
    np.testing.assert_array_equal(read(table(map(repr, values.tolist()))).values, values)


@pytest.mark.parametrize(
    "mark",
    ["", "NaN", "NA", "Bad", "#-1", "#DIV/0!", "---", "inf", "-9999", "9999", "3.4e38", "<1"],
)
def test_missing_value_marks(read, mark):
    result = read(table([mark, mark, 812.5, 813, mark, 811, 812, mark]))
    np.testing.assert_array_equal(np.isnan(result.values), [1, 1, 0, 0, 1, 0, 0, 1])
    assert "Missing values: 4 (first on line 2" in result.notes


def test_nines_among_their_like_are_readings(read):
    assert read(table([9990, 9999, 10004, -1])).values[1] == 9999
    assert np.isnan(read(table([9990, 9999, 10004, -1]), missing=(-1.0,)).values[3])


def test_a_probe_that_starts_late(read):
    result = read(table([""] * 3000 + [812, 813]))
    assert result.count == 3002
    assert result.values[-1] == 813


def test_negative_numbers(read):
    result = read(table(["−1.5", "(2.5)", "3.5-", "+４.５"]))
    np.testing.assert_array_equal(result.values, [-1.5, -2.5, -3.5, 4.5])


def test_comma_as_decimal_or_thousands(read):
    doubtful = ["1,234", "1,236"] * 30_000
    with pytest.raises(InputError, match=r"'1,234' may be 1\.234 or 1234.*--decimal"):
        read(table(doubtful[:20], "\t"))
    assert read(table(doubtful[:20], "\t"), decimal="point").values[0] == 1234
    assert read(table(doubtful[:20], ";")).values[0] == 1.234
    for last, first in (("0,998", 1.234), ("998", 1234), ("1,002.5", 1234)):
        assert read(table([*doubtful, last], "\t")).values[0] == first
    assert read(table(["998", "1.002", "1.010"], ";")).values[1] == 1002


def test_each_column_keeps_its_own_decimal_mark(read):
    result = read("t;v\n" + "".join(f"{i / 2:.3f};812,{i}\n" for i in range(9)))
    np.testing.assert_array_equal(result.times, np.arange(9) / 2)
    assert result.values[3] == 812.3


def test_thousands_points_in_whole_numbers(read):
    rows = (f"{5 * i:,};{1000 + i:,}".replace(",", ".") for i in range(300))
    result = read("\n".join(["t;v", *rows]))
    assert (result.times[-1], result.values[-1]) == (1495, 1299)


def test_a_coarse_column_called_sensor_is_one_series(read):
    assert read(table([1, 2] * 50, header="time sensor")).column == "sensor"


def test_choice_of_column(read):
    text = table(["20.5,812,3.1,0.5"] * 5, header="time Temp Cond Cond2 Turbidity(NTU)")
    assert read(text).column == "Cond"
    assert "'Temp', 'Cond2', 'Turbidity(NTU)'. Choose with --column" in read(text).notes
    for wanted in ("Turbidity(NTU)", "turbidity", "turb", "5"):
        assert read(text, column=wanted).values[0] == 0.5


@pytest.mark.parametrize(
    ("name", "unit", "flow"),
    [("flow", None, 36), ("Q[l/s]", None, 0.036), ("Q(m³/h)", None, 0.01), ("Q", "cfs", 1.019406)],
)
def test_flows_come_in_cubic_metres_a_second(read, name, unit, flow):
    text = table(["36,812", ",813", "36,811"], header=f"time {name} signal")
    assert read(text).flows is None
    result = read(text, flow_column=name, flow_unit=unit)
    np.testing.assert_allclose(result.flows, [flow, np.nan, flow], rtol=1e-6)
    np.testing.assert_array_equal(result.values, [812, 813, 811])


def test_a_lost_cell_between_blanks_does_not_shift_the_next_into_its_place(read):
    result = read(table(["812 20.5", "813 20.5", "20.5", "811 20.5"], " ", "time ec temp"))
    np.testing.assert_array_equal(result.values, [812, 813, np.nan, 811])


GOOD = table([812.5, 813, 811] * 20)
DATED = "time,value\n" + "".join(f"03/{13 + i // 9}/2026 1{i % 9}:00,{i}.5\n" for i in range(40))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("time,value\n", {}, "no rows of times and numbers"),
        (np.random.default_rng(0).bytes(5000), {}, "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), {}, r"\.xlsx"),
        (b"PK\x03\x04" + bytes(60), {}, "damaged"),
        (gzip.compress(GOOD.encode())[:-20], {}, "cut short"),
        ("1," * 2**20, {}, "over 1 MB"),
        (GOOD, {"column": "valeu"}, "Did you mean 'value'"),
        (GOOD, {"column": "value", "flow_column": "value"}, "named twice"),
        (GOOD, {"timezone": "Mars/Olympus"}, "--timezone"),
        (GOOD, {"encoding": "klingon"}, "--encoding"),
        (GOOD, {"sheet": "Data"}, "--sheet"),
        (DATED, {"date_order": "dmy"}, "line 2.*--date-order"),
        (table(["1,2"] * 5, header="time ec1 ec2"), {"column": "ec"}, "fits columns 2 .* 3"),
        (table(["20.5,"] * 5, header="time temp ec"), {}, "'ec' holds no numbers"),
        (table(["1,812", "2,640"] * 9, header="time channel ec"), {}, "several series"),
        (table(["Bad"] * 5), {}, "holds no numbers"),
        (table(["812,5"] * 5), {}, "3 cells under 2 names"),
        (table(["998.5"] * 50 + ["1,002.5"] * 9), {}, "9 rows have more cells.*line 52"),
        ("812,4\n811,9\n813,0\n810,2\n", {"rate": 1.0}, "one number or two.*--decimal"),
        (GOOD + "\nvalue,time\n812,60", {}, "line 62 .* another order"),
        ("time,value\n" + "yesterday,1\ntoday,3\nnow,2\n", {}, "'yesterday' is not a time"),
        ("t,ec\n" + "".join(f"{i * 37 % 71},1\n" for i in range(71)), {}, "in no order"),
        (
            "time,what,value\n" + "".join(f"{i},ec,812\n{i},temp,14\n" for i in range(30)),
            {},
            "several series .*'what': ec, temp",
        ),
    ],
    ids=lambda part: part[:20] if isinstance(part, str) else "",
)
def test_refusals_name_the_file_and_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=rf"recording\.csv: .*{message}"):
        read(content, **options)


PIECES = ["time", "value", "ms", "1", "2", "812.5", "1,234", "2026-05-04", "03/04/26", "10:00:01"]
PIECES += [
    "PM",
    "Z",
    "+01:00",
    "1e300",
    "-",
    "nan",
    '"',
    "#",
    "",
    "Jan",
    "20260504",
    "3 s",
    "46093",
]


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4), max_size=8),
    st.sampled_from(",; \t"),
    st.sampled_from([{}, {"rate": 1.0}, {"column": "2"}, {"time_columns": ("1", "2")}]),
)
@pytest.mark.filterwarnings("error")
def test_any_text_is_read_or_refused(read, rows, separator, options):
    try:
        result = read("\n".join(map(separator.join, rows)), **options)
    except InputError:
        return
    assert np.isfinite(result.times).all()
    assert 0 < result.rate < np.inf


def test_memory_does_not_grow_with_a_newest_first_file(tmp_path):
    def peak(rows):
        path = tmp_path / f"{rows}.csv"
        path.write_text("".join(f"{1777888800 + i},{i % 7}.5\n" for i in range(rows, 0, -1)))
        tracemalloc.start()
        try:
            with open_recording(path) as recording:
                last = 1777888800
                for chunk in recording.chunks():
                    assert (np.diff(chunk.times, prepend=last) == 1).all()
                    last = chunk.times[-1]
            assert last == 1777888800 + rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Holding the further rows as two arrays would take 4.8 MB.
    assert peak(440_000) < peak(140_000) + 1e6
