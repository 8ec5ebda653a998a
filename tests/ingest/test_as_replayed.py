"""A series gives the same samples live as from its recording."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamloc.readings.marks import Marks
from streamloc.recordings import RecordingOptions, open_recording
from tests.support.sites import consuming, write_site

NUMBERS = [812.5, 9990.0, 9999.0, -9999.0, -9000.0, 0.0, 3.4e38, np.nan]


@given(st.lists(st.sampled_from(NUMBERS), max_size=30), st.integers(1, 30))
def test_marks_do_not_depend_on_how_the_series_is_cut(numbers, size):
    singly, in_blocks = Marks([0]), Marks([0])
    blocks = [np.array(numbers[at : at + size]) for at in range(0, len(numbers), size)]
    blanked = [number for block in blocks for number in in_blocks.blank_all(block)]
    np.testing.assert_equal(blanked, [singly.blank(number) for number in numbers])


def test_marks_units_and_whole_seconds_over_mqtt_and_from_a_file(mosquitto, tmp_path):
    cells = ["-9999", "812", "0", "9999", "9990", "9999", "3.4e38", "NaN", "-888.88", "813"]
    cells = [f"{cell} µS/cm" if cell[0] != "N" else cell for cell in cells] + ["1.5 mS/cm"] * 2
    lines = [f"{1777888800 + n // 2},{cell}" for n, cell in enumerate(cells * 5)]
    (tmp_path / "ec.csv").write_text("\n".join(["time,ec", *lines]), encoding="utf-8")
    with open_recording(tmp_path / "ec.csv", RecordingOptions(missing=(0,))) as recording:
        times, values, _ = (
            part if part[0] is None else np.concatenate(part)
            for part in zip(*recording.chunks(), strict=True)
        )
    read = np.isfinite(values)
    assert values[read].tolist() == [812, 9990, 9999, 813, 1500, 1500] * 5
    site = write_site(tmp_path, {"input": mosquitto.url("ec"), "missing": [0]})
    with consuming(site) as live:
        mosquitto.publish("ec", lines)
        assert live.take(30) == values[read].tolist()
        assert live.times["outlet"] == times[read].tolist()
        assert live.rejected == {"missing_value": 30}
