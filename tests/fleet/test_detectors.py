"""A worker's logic on a plain dict, which can be copied, rolled back and damaged at will."""

import json
import random
import struct
from dataclasses import replace
from types import SimpleNamespace

import pytest
import structlog.testing

from streamloc import Detector
from streamloc.event import Event
from streamloc.fleet import records, state
from streamloc.fleet.detectors import Detectors
from streamloc.samples import Samples
from streamloc.service.records import FLUSH, LAST_FLUSH, pack
from streamloc.service.site import load_site
from streamloc.service.status import Status
from tests.fleet.outlets import Outlet
from tests.service.released import CUT, KAFKA_RECORDS, Released
from tests.support.sites import write_site


class Store(dict):
    written = 0
    get_bytes = dict.get

    def set_bytes(self, key, value):
        self[key] = value
        self.written += len(value)


@pytest.fixture(scope="module")
def outlet(village):
    return Outlet(village, "outlet", seed=7)


@pytest.fixture
def worker(tmp_path):
    def make(**keys):
        site = write_site(tmp_path, {"input": "mqtt://127.0.0.1:1/unused", **keys})
        return Detectors(load_site(site))

    return make


def topic_of(outlet, size, until=None, marks=(FLUSH,)):
    """(record, offset, timestamp) as a bridge would have written them, with a silence last."""
    rows = pack(Samples(outlet.times[:until], outlet.values[:until]))
    blocks = [rows[start : start + 24 * size] for start in range(0, len(rows), 24 * size)]
    values = [
        value
        for number, block in enumerate([*blocks, *marks], 1)
        for value in records.encode_samples(number.to_bytes(8), block)
    ]
    return [(records.decode_samples(v), offset, 1000 + offset) for offset, v in enumerate(values)]


def run(detectors, topic, store):
    events = [event for entry in topic for event in detectors.apply("outlet", *entry, store).events]
    return [json.loads(records.encode_report(event.to_dict())) for event in events]


@pytest.mark.parametrize("seed", range(2))
def test_any_handovers_and_rollbacks_give_the_events_of_one_process(outlet, worker, seed):
    chance = random.Random(seed)
    topic, workers = topic_of(outlet, chance.choice([3, 7, 20])), [worker(), worker()]
    committed, position, events = Store(), 0, []
    while position < len(topic):
        store, end = Store(committed), position + chance.randint(1, 40)
        found = run(chance.choice(workers), topic[position:end], store)
        assert all(event in outlet.events for event in found)
        if chance.random() < 0.6:  # otherwise that worker's cache is now ahead of the store
            committed, position, events = store, end, events + found
    assert events == outlet.events
    assert "snapshot/0" in committed


def test_kafka_may_redeliver_more_than_the_detector_remembers(outlet, worker):
    topic, store, detectors = topic_of(outlet, 10), Store(), worker()
    peak = outlet.peaks[1] // 10
    assert run(detectors, topic[:peak] + topic, store) == outlet.events


def test_a_bridge_may_send_its_last_batch_again(outlet, worker, monkeypatch):
    monkeypatch.setattr(records, "MOST_BYTES", 24 * 700)
    first, rest = [], []
    for record, *_ in topic_of(outlet, outlet.peaks[1]):
        (first if record.batch == (1).to_bytes(8) else rest).append(record)
    assert len(first) > 2
    topic = [(record, n, n) for n, record in enumerate(first[:2] + first + first + rest)]
    assert run(worker(), topic, Store()) == outlet.events


def test_a_topic_that_was_made_again_is_not_taken_for_redelivery(outlet, worker):
    topic = topic_of(outlet, 10)
    anew = [(record, offset - 200, stamp) for record, offset, stamp in topic[200:]]
    assert run(worker(), topic[:200] + anew, Store()) == outlet.events


def test_silence_decides_a_pulse_that_was_cut_short(outlet, worker, village):
    until = outlet.peaks[0] + 12
    detector = Detector(village, 2.0, name="outlet")
    assert not detector.push(outlet.times[:until], outlet.values[:until])
    [expected] = detector.flush()
    topic, store = topic_of(outlet, 50, until, (FLUSH, LAST_FLUSH)), Store()
    assert run(worker(), topic[:-1], store) == []  # its rest may yet come
    [event] = run(worker(), topic[-1:], store)
    assert event == expected.to_dict()


def test_large_snapshots_are_stored_in_pieces_and_seldom(outlet, worker, monkeypatch):
    monkeypatch.setattr(state, "MOST_BYTES", 5000)
    topic, store, peak = topic_of(outlet, 2), Store(), outlet.peaks[1] // 2
    assert run(worker(), topic[:peak], store) + run(worker(), topic[peak:], store) == outlet.events
    assert "snapshot/3" in store
    assert max(map(len, store.values())) <= 5004
    assert all(value.startswith(b"SL\x02\x00") for value in store.values())
    assert store.written / len(topic) < 1500


@pytest.mark.parametrize("change", ["settings", "lost piece", "other page"])
def test_a_useless_snapshot_neither_loses_nor_repeats_a_pulse(outlet, worker, change):
    topic, store, peak = topic_of(outlet, 10), Store(), outlet.peaks[1] // 10
    events = run(worker(), topic[:peak], store)
    if change == "lost piece":
        del store["snapshot/0"]
    elif change == "other page":
        store["samples/1/0"] = store["samples/1/0"][:-24]
    after = worker(false_alarms_per_month=0.5) if change == "settings" else worker()
    events += run(after, topic[peak:], store)
    assert [e["peak_time"] for e in events] == pytest.approx(
        [e["peak_time"] for e in outlet.events], abs=1, rel=0
    )
    assert state.read_snapshot(store, state.Head.unpack(store["head"]))[0]


def test_samples_that_break_the_detector_are_not_tried_again(outlet, worker, monkeypatch):
    push, failures = Detector.push, []

    def failing(self, times, *rest):
        if outlet.times[100] in times:
            failures.append(times)
            raise ZeroDivisionError
        return push(self, times, *rest)

    monkeypatch.setattr(Detector, "push", failing)
    topic, store = topic_of(outlet, 10), Store()
    events = run(worker(), topic[:20], store) + run(worker(), topic[20:], store)
    assert len(failures) == 1
    assert [event["kind"] for event in events] == ["release", "release"]


@pytest.mark.parametrize("head", [b"", b"junk", b"SL\x03" + state.Head().pack()[3:]])
def test_state_of_a_later_format_is_started_afresh(outlet, worker, head):
    assert run(worker(), topic_of(outlet, 500), Store(head=head)) == outlet.events


@pytest.mark.parametrize("change", [{}, {"false_alarms_per_month": 0.5}], ids=["same", "changed"])
def test_state_of_format_1_goes_on_in_the_middle_of_a_pulse(tmp_path, worker, change):
    old = Released(tmp_path)
    topic, store = topic_of(old, CUT // KAFKA_RECORDS), Store(old.worker_state)
    keys = {"network": str(old.network), **change}
    # Kafka sends some records again, and another worker takes over what the first has migrated.
    events = run(worker(**keys), topic[KAFKA_RECORDS - 30 : KAFKA_RECORDS + 1], store)
    assert store["head"].startswith(b"SL\x02\x00")
    [event] = events + run(worker(**keys), topic[KAFKA_RECORDS + 1 :], store)
    assert old.is_last_pulse(event)


def test_a_probe_out_of_the_water_shows_in_the_log_and_the_health(outlet, worker):
    dry = SimpleNamespace(times=outlet.times, values=outlet.values.copy())
    dry.values[600:1200] = -500
    topic, store, detectors = topic_of(dry, 100, 1800, marks=()), Store(), worker(valid_min=-100)
    with structlog.testing.capture_logs() as log:
        run(detectors, topic[:12], store)
        assert Status(sensors=detectors.statuses()).verdict()[1] == ["sensor outlet: out of range"]
        run(detectors, topic[12:], store)
    changes = [line["log_level"] for line in log if line["event"] == "sensor state"]
    assert changes == ["warning", "info"]


def test_a_sensor_that_the_site_lacks_is_a_bad_record(outlet, worker):
    store = Store()
    with pytest.raises(records.BadRecord, match="no sensor 'other'"):
        worker().apply("other", *topic_of(outlet, 10)[0], store)
    assert not store


def test_the_format_of_samples_is_as_documented():
    row = struct.pack("<3d", 1.0, 2.0, 3.0)
    value = b"SL\x01\x00" + b"12345678" + b"\x00\x00\x00\x00" + row
    assert list(records.encode_samples(b"12345678", row)) == [value]
    assert records.decode_samples(value) == (b"12345678", 0, row)
    for bad, why in (value[:-1], "length"), (b"SL\x02" + value[3:], "format 2"), (row, "bridge"):
        with pytest.raises(records.BadRecord, match=why):
            records.decode_samples(bad)


def test_an_event_always_fits_in_a_kafka_message():
    event = Event(id="1", sensor="s", kind="release", peak_time=0, peak_to_noise=9, method="mvdr")
    body = records.encode_report(replace(event, cluster=("x" * 100,) * 20_000).to_dict())
    assert 300_000 < len(body) < 900_000
    assert json.loads(body)["id"] == "1"
