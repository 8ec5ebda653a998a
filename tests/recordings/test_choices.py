"""Files in which the signal, the date or the rows have to be picked out."""

import numpy as np
import pytest

from streamloc.errors import InputError

T = 1777888800  # 2026-05-04T10:00:00Z


def probes(*header):
    rows = [f"{n + 1};10:00:{n:02};{981 + n % 3},1;11,{n % 4};0,4{n % 7}" for n in range(40)]
    return "\n".join([*header, "No;Time;P1;T1;C1", *rows])


def test_titles_above_the_names_tell_the_signal(read):
    titled = probes("Logger;7", "", ";;Pressure;Temperature;Conductivity", ";;mbar;°C;mS/cm")
    assert read(titled).values[:2].tolist() == [0.40, 0.41]
    assert read(titled, column="temperature").column == "T1"


@pytest.mark.parametrize("header", [(), ("Last calibrated;for;conductivity;;",)])
def test_a_signal_that_nothing_names_is_asked_for(read, header):
    with pytest.raises(InputError, match=r"any of columns 'P1', 'T1', 'C1'.*--column"):
        read(probes(*header))


@pytest.mark.parametrize(
    ("header", "gap"), [("Date,Time,EC", ","), ("Timestamp,EC", " "), ("", ",")]
)
def test_a_date_with_colons_is_read_or_its_order_asked_for(read, header, gap):
    text = "\n".join([header, *(f"04:05:26{gap}10:00:{n:02},81{n % 3}.5" for n in range(40))])
    with pytest.raises(InputError, match=r"04:05:26.*--date-order"):
        read(text)
    assert read(text, date_order="dmy").times.tolist() == list(range(T, T + 40))


@pytest.mark.parametrize("names", [("A7", "B8"), ("7001", "7002")])
@pytest.mark.parametrize("alternate", [True, False])
def test_one_of_several_loggers_is_read_once_it_is_named(read, names, alternate):
    rows = [(n, k) for k in (0, 1) for n in range(2100)]  # the second starts beyond the head
    rows = sorted(rows) if alternate else rows
    lines = [f"{names[k]},{T + n},{800 + 100 * k + n % 5}.5" for n, k in rows]
    text = "\n".join(["logger,time,ec", *lines])
    with pytest.raises(InputError, match=f"several series.*--logger '{names[0]}'"):
        read(text)
    for wanted in names[1], f"logger={names[1]}":
        found = read(text, loggers=(wanted,))
        assert found.times.tolist() == list(range(T, T + 2100))
        assert found.values.min() == 900.5
    with pytest.raises(InputError, match=f"no row .* 'C9'.*{names[0]}"):
        read(text, loggers=("C9",))


def test_a_logger_and_a_quantity_are_chosen_together(read):
    kinds = [("a", "ec", 1), ("a", "temp", 2), ("b", "ec", 3), ("b", "temp", 4)]
    lines = [f"{T + n},{who},{what},{value}.5" for n in range(30) for who, what, value in kinds]
    text = "\n".join(["time,who,what,value", *lines])
    with pytest.raises(InputError, match="'what': ec, temp"):
        read(text, loggers=("b",))
    assert read(text, loggers=("b", "ec")).values.tolist() == [3.5] * 30


def test_a_logger_that_took_over_is_the_same_series(read):
    lines = [f"{'AB'[n > 20]},{T + n},81{n % 3}" for n in range(40)]
    assert read("\n".join(["logger,time,ec", *lines])).count == 40


@pytest.mark.parametrize("seed", range(10))
def test_bottles_keep_their_times_and_none_share_a_step(read, seed):
    chance = np.random.default_rng(seed)
    times = np.cumsum(chance.choice([30, 60, 120, 600], 25) + chance.integers(0, 20, 25))
    found = read("\n".join(["time (s),value", *(f"{t},{n}.5" for n, t in enumerate(times))]))
    assert found.times.tolist() == times.tolist()
    assert np.diff(times).min() * found.rate == pytest.approx(1)


def test_the_import_that_0_1_0_documented_still_works():
    from streamloc import recordings
    from streamloc.ingest.recording import RecordingOptions, open_recording

    assert open_recording is recordings.open_recording
    assert RecordingOptions is recordings.RecordingOptions
