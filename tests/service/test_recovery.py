"""What a restart, a change, a redelivery, a silence and a bad disk do to the events."""

import resource
import sqlite3
import subprocess
from contextlib import closing

import numpy as np
import pytest

from streamloc import Detector
from streamloc.data import VILLAGE
from streamloc.ingest.batches import Batch
from streamloc.service.store import Store
from tests.service.harness import TOPIC, Stream, by_id, village
from tests.support.waiting import wait_until


def feed(site, broker, stream, start, end):
    with site.on_thread() as service:
        state = service.status().sensors[0].state
        broker.publish(TOPIC, stream.payloads[start:end])
        site.wait_stored(end)
    return state


def test_a_pulse_carries_on_over_a_clean_stop(broker, site, stream, expected):
    feed(site, broker, stream, 0, stream.peak(1))
    assert site.events() == expected[:1]
    assert feed(site, broker, stream, stream.peak(1), len(stream)) == "ok"
    assert site.events() == expected
    stored = site.reader.event(expected[1]["id"])
    assert stored.settings["network_fingerprint"] == village().fingerprint
    assert stored.waveform.times[0] < expected[1]["peak_time"] < stored.waveform.times[-1]
    assert np.std(stored.waveform.values - stored.waveform.fit) < 2


@pytest.mark.parametrize("cause", ["network", "checkpoint"])
@pytest.mark.parametrize("moment", ["inside a pulse", "just after an event"])
def test_a_lost_checkpoint_repeats_no_event_and_drops_none(
    tmp_path, broker, site, stream, expected, cause, moment
):
    cut = stream.peak(1)
    if moment == "just after an event":
        detector = Detector(village(), 2.0)
        detector.push(stream.times[:cut], stream.values[:cut])
        while not detector.push(stream.times[cut : cut + 1], stream.values[cut : cut + 1]):
            cut += 1
        cut += 1
    with broker.subscription("streamloc/outlet/events") as published:
        feed(site, broker, stream, 0, cut)
        if cause == "network":
            changed = tmp_path / "changed.toml"
            changed.write_text(VILLAGE.read_text().replace("length = 123.5", "length = 170.0"))
            site.file.write_text(site.file.read_text().replace(str(VILLAGE), str(changed)))
        else:
            with closing(sqlite3.connect(site.reader.path)) as db, db:
                db.execute("UPDATE checkpoints SET snapshot = substr(snapshot, 1, 1000)")
        assert feed(site, broker, stream, cut, len(stream)) == "ok"
        wait_until(lambda: len(published) >= len(expected), "the events")
    assert len(published) == len(expected)
    assert by_id(published) == site.events()
    peaks = [event["peak_time"] for event in site.events()]
    assert peaks == pytest.approx([event["peak_time"] for event in expected], abs=3)


@pytest.mark.parametrize("timed", [True, False])
def test_stored_but_unacknowledged_messages_count_once(monkeypatch, broker, site, stream, timed):
    payloads = stream.payloads[:1510] if timed else [b"812.5"] * 1510
    with monkeypatch.context() as patch:
        patch.setattr(Batch, "acknowledge", lambda batch: None)
        with site.on_thread():
            broker.publish(TOPIC, payloads[:1500])
            site.wait_stored(1500)
    with site.on_thread():
        broker.publish(TOPIC, payloads[1500:])
        site.wait_stored(1510)
        site.wait_metric("rejected_total", 1500, reason="redelivered")
    assert len(site.stored_times()) == 1510


def test_a_clock_that_jumps_back_is_no_redelivery(broker, site):
    # Coarse values on the same grid: most payloads after the jump have been seen before it.
    before, after = (Stream(1, seed, z=600, faults={"rounding": 4.0}) for seed in (1, 2))
    with site.on_thread():
        broker.publish(TOPIC, before.payloads + after.payloads)
        wait_until(lambda: len(site.events()) == 2, "both events")
        site.wait_metric("samples_total", len(before) + len(after) - 200)


def test_silence_decides_the_last_pulse_and_recovery_repeats_that(
    monkeypatch, broker, site, stream, expected
):
    cut = stream.peak(0) + 12
    detector = Detector(village(), 2.0, name="outlet")
    assert not detector.push(stream.times[:cut], stream.values[:cut])
    events = detector.flush()
    assert len(events) == 1
    # Once its rest has come, a pulse is reported again only if it was no release before.
    events = [events[0].to_dict(), *expected[events[0].kind == "release" :]]

    site.configure({"input": broker.url(TOPIC), "silence_timeout": 0.2})
    with monkeypatch.context() as patch:
        with site.on_thread():
            pass
        broker.publish(TOPIC, stream.payloads[:cut])
        patch.setattr(Store, "save_checkpoint", lambda *_: None)
        patch.setattr(Store, "prune", lambda *_: None)
        with site.on_thread():
            wait_until(site.events, "the event")
            code, health = site.health()
            assert code == 503 and "sensor outlet: silent" in health["problems"]
    with closing(sqlite3.connect(site.reader.path)) as db, db:
        db.execute("DELETE FROM events")
    site.configure({"input": broker.url(TOPIC)})
    feed(site, broker, stream, cut, len(stream))
    assert site.events() == events


def test_a_full_disk_holds_samples_in_the_broker(broker, site, stream, expected):
    site.start(stderr=subprocess.DEVNULL)
    broker.publish(TOPIC, stream.payloads[:500])
    site.wait_stored(500)

    def limit_files(size):
        resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit_files(0)
    broker.publish(TOPIC, stream.payloads[500:1000])
    wait_until(lambda: site.metric("store_writable") == 0, "the failure to show")
    code, health = site.health()
    assert code == 503 and "Free some space" in health["problems"][0]
    limit_files(resource.RLIM_INFINITY)
    site.wait_stored(1000)
    wait_until(lambda: site.health()[0] == 200, "health")

    limit_files(0)
    broker.publish(TOPIC, stream.payloads[1000:])
    wait_until(lambda: site.metric("store_writable") == 0, "the failure to show")
    site.process.terminate()
    assert site.process.wait(60) == 1
    site.process = None
    with site.on_thread():
        site.wait_stored(len(stream))
    assert np.array_equal(site.stored_times(), stream.times)
    assert site.events() == expected


def test_a_destroyed_store_keeps_its_place_in_the_brokers_queue(broker, site, stream, expected):
    with site.on_thread():
        pass
    site.reader.path.write_bytes(b"not a database" * 1000)
    broker.publish(TOPIC, stream.payloads)
    with site.on_thread():
        site.wait_stored(len(stream))
    assert site.events() == expected
    (kept,) = site.reader.path.parent.glob("store.damaged-*.sqlite3")
    assert kept.read_bytes() == b"not a database" * 1000
