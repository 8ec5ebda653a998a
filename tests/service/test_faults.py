"""The short form of benchmarks/faults.py and benchmarks/soak.py."""

from benchmarks import faults
from benchmarks.soak import soak
from streamloc.service.queries import StoreReader


def test_kills_change_no_event_and_no_incident(tmp_path, stream, expected, town):
    faults.kills(tmp_path, stream, expected, town, count=4)


def test_broker_restarts_change_no_event(tmp_path, stream, expected):
    faults.broker_restarts(tmp_path, stream, expected, count=2)


def test_events_wait_on_disk_for_the_output_broker(tmp_path, stream, expected):
    faults.output_down(tmp_path, stream, expected)


def test_serial_unplugs_change_no_event(tmp_path, stream, expected):
    faults.serial_unplugs(tmp_path, stream, expected, count=2)


def test_garbage_changes_no_event(tmp_path, stream, expected):
    faults.garbage(tmp_path, stream, expected)


def test_memory_is_small_and_old_samples_go(tmp_path):
    days = soak(tmp_path, days=6, day_seconds=3600, kept_days=2)
    assert max(day.resident for day in days) < 170
    assert days[-1].events >= 4
    kept = StoreReader(tmp_path / "state").samples("outlet", 0).times
    assert 2 * 3600 <= kept[-1] - kept[0] + 0.5 < 5 * 3600
