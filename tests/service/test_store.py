"""The store on its own: queries, retention, formats and damage."""

import random
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamloc.errors import InputError
from streamloc.event import Event, Waveform
from streamloc.samples import Samples
from streamloc.service import database
from streamloc.service.queries import StoreReader
from streamloc.service.records import FLUSH, pack
from streamloc.service.site import Retention
from streamloc.service.space import Space
from streamloc.service.store import Store, StoreUnwritable
from tests.service.harness import TOPIC, by_id
from tests.support.waiting import wait_until

PAGE = database.PAGE_BYTES
FORMAT_1 = Path(__file__).with_name("format_1.sql")


def records(start, end):
    times = np.arange(start, end, dtype=float)
    return pack(Samples(times, -times))


def add_event(store, number, sensor="a", publish=False, length=3):
    times = np.arange(float(length))
    event = Event(
        id=f"e{number}",
        sensor=sensor,
        kind="unexplained",
        peak_time=float(number),
        peak_to_noise=9.0,
        method="likelihood",
        waveform=Waveform(times, 2 * times),
    )
    return store.add_event(event, {"rate": 1.0}, 0, publish=publish)


def archive(store, start, end, keep=10**9, limits=None):
    store.append({1: records(start, end)}, b"receipts")
    store.save_checkpoint(1, 0, b"state", records(start, end), keep)
    store.prune(store.journal_seq, limits or Retention())


def ids(events):
    return [stored.event["id"] for stored in events]


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path) as opened:
        opened.add_sensors("ab")
        yield opened


@pytest.fixture
def reader(tmp_path):
    return StoreReader(tmp_path)


def test_samples_come_from_history_and_journal_once_and_in_order(store, reader):
    store.append({1: records(0, 10), 2: records(500, 510)})
    store.save_checkpoint(1, 0, b"state", records(0, 10), 100)
    store.append({1: records(10, 15) + FLUSH})
    store.append({1: records(15, 20)})
    samples = reader.samples("a", 5, 17)
    assert samples.times.tolist() == (-samples.values).tolist() == list(range(5, 18))
    assert reader.samples("a", 0, most=3).times.tolist() == [17, 18, 19]
    assert len(reader.samples("b", 0).times) == 10
    assert len(reader.samples("nobody'; --", 0).times) == 0
    assert store.journal() == {1: records(10, 15) + FLUSH + records(15, 20), 2: records(500, 510)}


def test_an_emptied_journal_never_reuses_a_checkpoints_number(tmp_path):
    with Store(tmp_path) as store:
        archive(store, 0, 10)
    with Store(tmp_path) as store:
        store.append({1: records(10, 20)})
        assert store.journal() == {1: records(10, 20)}


def test_events_are_stored_once_and_paged(store, reader):
    for number in range(7):
        assert add_event(store, number, "ab"[number % 2], publish=True)
    assert not add_event(store, 3, publish=True)
    page = reader.events(limit=3)
    assert ids(page) == ["e6", "e5", "e4"]
    assert ids(reader.events(before=page[-1].seq, sensor="b")) == ["e3", "e1"]
    store.mark_published([page[0].seq])
    assert store.outbox_depth == 6
    one = reader.event("e6")
    assert (one.in_outbox, one.settings, one.waveform.fit) == (False, {"rate": 1.0}, None)
    assert one.waveform.values.tolist() == [0, 2, 4]
    assert reader.event("e7") is None


def test_an_incident_is_listed_once_and_each_revision_waits_its_turn(monkeypatch, store, reader):
    def revise(name, revision):
        store.add_evidence("town", '"seen"')
        assert store.tracker("town")[1] == ['"seen"']
        store.save_tracker("town", b"state", [{"id": name, "revision": revision}], True)

    for number, (name, revision) in enumerate([("x", 1), ("y", 1), ("x", 2)]):
        add_event(store, number, publish=True)
        revise(name, revision)
    assert store.tracker("town") == (b"state", []) and store.tracker("other") == (b"", [])
    latest = [{"id": "x", "revision": 2}, {"id": "y", "revision": 1}]
    assert [stored.incident for stored in reader.all_incidents()] == latest
    [newest] = reader.incidents(limit=1)
    assert reader.incidents(before=newest.seq) == [reader.incident("x")]
    waiting = store.unpublished(0, 10)
    assert [sensor for _, sensor, _ in waiting] == ["a", None] * 3
    assert store.unpublished(waiting[2][0], 2) == waiting[3:5]
    store.mark_published([seq for seq, *_ in waiting[:4]])
    assert store.outbox_depth == 2
    assert [stored.in_outbox for stored in reader.all_incidents()] == [True, False]

    later = time.time() + 2 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    store.prune(0, Retention(events_days=1.0))
    assert [stored.incident for stored in reader.all_incidents()] == latest[:1]


@pytest.mark.parametrize("keep", [{"keep": 20_000}, {"limits": Retention(max_megabytes=1.0)}])
def test_the_file_stops_growing(store, reader, keep):
    sizes = []
    for block in range(120):
        archive(store, block * 2000, (block + 1) * 2000, **keep)
        sizes.append(store._one("PRAGMA page_count") * PAGE)
    assert sizes[-1] <= sizes[59] + 8192 < 1.2 * 2**20
    assert reader.samples("a", 220_000).times.tolist() == list(range(220_000, 240_000))


def test_retention_never_deletes_an_unpublished_event(monkeypatch, store, reader):
    for number in range(60):
        add_event(store, number, publish=number < 2, length=2000)
    archive(store, 0, 1000, limits=Retention(max_megabytes=1.0))
    left = ids(reader.all_events())
    assert left[:2] == ["e0", "e1"] and left[-1] == "e59" and 15 < len(left) < 25
    assert len(reader.samples("a", 0).times) == 1000

    later = time.time() + 2 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    add_event(store, 60)
    store.prune(0, Retention(events_days=1.0))
    assert ids(reader.all_events()) == ["e0", "e1", "e60"]


def test_old_samples_make_room_on_a_full_disk(monkeypatch, store, reader):
    add_event(store, 0)
    for block in range(30):
        archive(store, -1000 * (block + 1), -1000 * block)
    assert store.path.with_name("reserve").exists()
    monkeypatch.setattr(Space, "_free", lambda space: 0)
    with pytest.raises(StoreUnwritable, match="full"):
        for block in range(100):
            archive(store, block * 1000, (block + 1) * 1000)
    store.make_room()
    archive(store, 10**6, 10**6 + 5000)
    assert not store.path.with_name("reserve").exists()
    assert ids(reader.all_events()) == ["e0"]


@pytest.mark.parametrize("seed", range(8))
def test_a_damaged_page_of_events_costs_only_its_rows(tmp_path, reader, seed):
    with Store(tmp_path) as store:
        store.add_sensors("a")
        for number in range(60):
            add_event(store, number, publish=number >= 50, length=40)
    data = bytearray(reader.path.read_bytes())
    chance = random.Random(seed)
    if seed == 0:
        del data[-PAGE:]
    else:
        # The last copy: the table's root page keeps stale ones from before it was split.
        page = data.rindex(b'{"id": "e%d"' % chance.randrange(50)) // PAGE
        data[page * PAGE : (page + 1) * PAGE] = chance.randbytes(PAGE) if seed % 2 else bytes(PAGE)
    reader.path.write_bytes(data)
    with pytest.raises(InputError, match="Restart the service"):
        list(reader.all_events())
    with Store(tmp_path) as store:
        assert 5 <= store.outbox_depth <= 10
        assert 55 <= len(list(reader.all_events())) < 60  # a page holds five
        assert add_event(store, 100)
    (kept,) = tmp_path.glob("store.damaged-*.sqlite3")
    assert kept.read_bytes() == data


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (FORMAT_1.read_text() + "PRAGMA user_version = 999;", "has format 999.*Upgrade"),
        ("CREATE TABLE accounts (name)", "another program's database"),
    ],
    ids=["newer", "foreign"],
)
def test_a_store_that_is_not_ours_is_left_alone(tmp_path, reader, script, message):
    with closing(sqlite3.connect(reader.path)) as db:
        db.executescript(script)
    before = reader.path.read_bytes()
    for attempt in (lambda: Store(tmp_path), reader.events):
        with pytest.raises(InputError, match=message):
            attempt()
    assert reader.path.read_bytes() == before


def test_migrations_run_once_and_all_or_nothing(reader):
    with closing(sqlite3.connect(reader.path)) as db:
        db.executescript(FORMAT_1.read_text())
    step = "ALTER TABLE events ADD note TEXT DEFAULT 'kept'"
    with pytest.raises(InputError, match="no such table"):
        database.open_for_writing(reader.path, [*database.MIGRATIONS, step, "DROP TABLE absent"])
    for _ in range(2):
        with closing(database.open_for_writing(reader.path, [*database.MIGRATIONS, step])) as db:
            assert db.execute("SELECT note FROM events").fetchall() == [("kept",)] * 2
            assert db.execute("PRAGMA user_version").fetchone() == (len(database.MIGRATIONS) + 1,)


def test_a_format_1_store_is_read_and_its_outbox_sent(broker, site):
    site.reader.path.parent.mkdir()
    with closing(sqlite3.connect(site.reader.path)) as db:
        db.executescript(FORMAT_1.read_text())
    with broker.subscription("streamloc/outlet/events") as published, site.on_thread():
        broker.publish(TOPIC, [b'{"t": 1790000004, "value": 808}'])
        site.wait_stored(9)
        wait_until(lambda: published, "the event from the outbox")
    assert [event["id"] for event in site.events()][:2] == ["sent", "waiting"]
    assert by_id(published)[0] == site.events()[1]
    assert site.reader.samples("outlet", 0).values.tolist() == list(range(800, 809))
    stored = site.reader.event("sent")
    assert (stored.event["source"], stored.settings["rate"]) == ("h03", 2.0)
    assert stored.waveform.fit.tolist() == [800.5, 809.5]
