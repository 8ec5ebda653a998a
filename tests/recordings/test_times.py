from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamloc.errors import InputError
from streamloc.recordings import spool
from streamloc.recordings.stamps import parse_stamps

START = 1777888800.0


def table(stamps, header="time,value"):
    """Each row's value is its place, with a wobble so that it is no row counter."""
    return "\n".join([header, *(f"{s},{i + 0.25 * (i % 2)}" for i, s in enumerate(stamps))])


def stamped(times, pattern, zone=UTC):
    return [f"{datetime.fromtimestamp(t, zone):{pattern}}" for t in times]


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(spool, "CHUNK_ROWS", 307)


@given(st.lists(st.datetimes(datetime(1970, 1, 2), datetime(2068, 1, 1)), min_size=1))
def test_stamps_agree_with_the_standard_library(moments):
    expected = [moment.replace(tzinfo=UTC).timestamp() for moment in moments]
    for order, pattern in (
        ("ymd", "{0:%Y-%m-%dT%H:%M:%S.%f}"),
        ("mdy", "{0.month}/{0.day}/{0:%y %I:%M:%S.%f %p}"),
        ("dmy", "{0.day} {0:%B %Y} {0.hour}:{0:%M:%S,%f}"),
    ):
        seconds, _ = parse_stamps([pattern.format(m) for m in moments], order, dated=True)
        np.testing.assert_allclose(seconds, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("stamp", ["2026-02-29 10:00", "2026-05-04 10:61", "2026-05-04 10:00 xm"])
def test_impossible_stamps_are_no_times(stamp):
    assert np.isnan(parse_stamps([stamp], "ymd", dated=True)[0]).all()


@pytest.mark.parametrize("rate", [2.0, 0.2, 10.0, 0.3, 3.0, 1 / 7, 2.345, 1 / 900, 128.0])
@pytest.mark.parametrize("digits", [3, 7])
def test_rate_of_clean_times(read, rate, digits):
    found = read(table(f"{START + i / rate:.{digits}f}" for i in range(3000))).rate
    assert found == rate


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("jitter", [0, 0.02, 0.08, 0.13])
def test_rate_survives_jitter_losses_and_jumps(read, seed, jitter):
    random = np.random.default_rng(seed)
    times = START + np.arange(5000) / 2 + random.uniform(-jitter, jitter, 5000)
    times[2000:] += 86400
    times[4000:] -= 1000
    times[300] = 0
    times = np.repeat(times, random.choice([0, 1, 2], 5000, p=[0.05, 0.93, 0.02]))
    result = read("\n".join(f"{t:.3f},{np.sin(t):.3f}" for t in times))
    assert result.rate == 2.0
    np.testing.assert_allclose(result.times, times, rtol=0, atol=1e-3)


@pytest.mark.parametrize("step", [1.3, 1.5, 1.8, 2.5, 7.5])
def test_rate_under_stamps_rounded_to_seconds(read, step):
    assert read(table(int(START + i * step) for i in range(2000))).rate == 1 / step


def test_lost_samples_are_not_taken_for_rounding(read):
    kept = np.flatnonzero(np.random.default_rng(1).random(3000) > 0.25)
    assert read(table(START + kept)).rate == 1.0


def test_rate_of_samples_stamped_in_bursts(read):
    assert read(table(START + 5 * (i // 10) + 0.001 * (i % 10) for i in range(3000))).rate == 2.0


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("rate", "pattern"), [(2, "%F %T"), (10, "%F %T"), (2, "%F %H:%M"), (0.1, "%F %H:%M")]
)
def test_samples_that_share_a_stamp_get_their_own_times(
    read, monkeypatch, rate, pattern, backwards
):
    monkeypatch.setattr(spool, "CHUNK_ROWS", 701)
    times = START + np.arange(1, 2000) / rate
    header, *rows = table(stamped(times, pattern)).splitlines()
    result = read("\n".join([header, *(rows[::-1] if backwards else rows)]))
    assert result.rate == rate
    np.testing.assert_allclose(result.times, times, rtol=0, atol=1e-6)
    assert (np.diff(result.values) > 0).all()


def test_rows_written_twice_are_not_faster_data(read):
    header, *rows = table(START + np.arange(500)).splitlines()
    result = read("\n".join([header, *np.repeat(rows, 2)]))
    assert result.rate == 1.0
    np.testing.assert_array_equal(result.times, np.repeat(START + np.arange(500), 2))


def test_a_sparse_column_has_its_own_rate(read):
    rows = [f"{START + i},{np.sin(i)},{np.cos(i) if i % 10 == 0 else ''}" for i in range(900)]
    assert read("\n".join(["time,level,ec", *rows])).rate == 0.1


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
@pytest.mark.usefixtures("small_chunks")
def test_daylight_saving(read, day, backwards):
    times = datetime.fromisoformat(f"{day}T23:00Z").timestamp() + 10 * np.arange(1500)
    stamps = stamped(times, "%d.%m.%Y %T", ZoneInfo("Europe/Berlin"))
    text = table(stamps[::-1] if backwards else stamps)
    result = read(text, timezone="Europe/Berlin")
    np.testing.assert_array_equal(result.times, times)
    assert "steps back" not in result.notes
    assert "daylight saving" in read(text).notes
    for pattern in ("%FT%T%z", "%F %T %Z"):
        zoned = table(stamped(times, pattern, ZoneInfo("Europe/Berlin")))
        np.testing.assert_array_equal(read(zoned).times, times)


@pytest.mark.usefixtures("small_chunks")
def test_clocks_without_a_date_run_on(read):
    times = 86000 + np.arange(1000.0)
    for pattern in ("%T", "%I:%M:%S %p", "%H%M%S"):
        np.testing.assert_array_equal(read(table(stamped(times, pattern))).times, times)
    stopwatch = [f"{t // 60 % 60:02.0f}:{t % 60:04.1f}" for t in 3400 + np.arange(900) / 2]
    np.testing.assert_array_equal(read(table(stopwatch)).times, 3400 + np.arange(900) / 2)


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("t", 0.5),
        ("millis", 500),
        ("time_ms", 500),
        ("Elapsed (min)", 1 / 120),
        ("t [h]", 1 / 7200),
    ],
)
def test_the_unit_in_the_time_columns_name(read, name, rate):
    assert read(table(range(0, 100, 2), f"{name},value")).rate == rate


def test_seconds_since_midnight_are_not_day_numbers(read):
    assert read(table(43200 + np.arange(100) / 2)).times[0] == 43200


def test_parts_of_a_second_in_their_own_column(read):
    times = START + np.arange(100) / 8
    stamps = [
        f"{s},{t % 1 * 1000:.0f}" for s, t in zip(stamped(times, "%F,%T"), times, strict=True)
    ]
    np.testing.assert_array_equal(read(table(stamps, "Date,Time,ms,LEVEL")).times, times)


def test_day_or_month_first(read):
    morning = datetime(2026, 3, 4, 9, tzinfo=UTC).timestamp() + np.arange(30_000.0)
    stamps = stamped(morning, "%m/%d/%Y %T")
    with pytest.raises(InputError, match=r"'03/04/2026 09:00:00'.*--date-order"):
        read(table(stamps[:50]))
    assert read(table(stamps[:50]), date_order="mdy").times[0] == morning[0]
    assert read(table(stamps[:50], "Time (MM/DD/YYYY),value")).times[0] == morning[0]
    # Only the last line, far beyond the first block, tells.
    later = morning[0] + timedelta(days=20).total_seconds()
    assert read(table(stamps + stamped([later], "%m/%d/%Y %T"))).times[0] == morning[0]


def test_rows_without_times(read):
    for text in ("812\n813.5\nnan\n811\n", "ec\n812\n813,5\n-\n811\n"):
        with pytest.raises(InputError, match="--rate"):
            read(text)
        result = read(text, rate=2.0)
        np.testing.assert_array_equal(result.times, [0, 0.5, 1, 1.5])
        np.testing.assert_array_equal(result.values, [812, 813.5, np.nan, 811])


def test_times_that_a_spreadsheet_rounded_away(read):
    text = table(["1.77789E+09"] * 50)
    with pytest.raises(InputError, match=r"hardly moves.*--rate"):
        read(text)
    np.testing.assert_array_equal(read(text, rate=2.0).times, 1.77789e9 + np.arange(50) / 2)
