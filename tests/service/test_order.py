"""Stalls, backlogs, repeats, gaps and stopped clocks: the releases of `replay`, or a warning."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import structlog.testing

from streamloc.ingest.ordering import LATENESS
from streamloc.samples import Samples
from streamloc.service.lane import Lane
from streamloc.service.logs import LimitedLog
from streamloc.service.networks import Networks
from streamloc.service.records import FLUSH, pack
from streamloc.service.site import load_site
from streamloc.service.store import Checkpoint
from tests.service.harness import TOPIC, village
from tests.support.disorder import disordered
from tests.support.signals import house_pulse, named, noise, run
from tests.support.sites import write_site
from tests.support.waiting import wait_until

PEAKS = {"h12": 1500, "h23": 4000, "h05": 7000, "h21": 8500}


@pytest.fixture(scope="module")
def record():
    """Over two hours, so that the anchor moves. Times, values, and the events of a replay."""
    times, values = noise(1, 18_000)
    for house, peak in PEAKS.items():
        values += house_pulse(village(), house, times, peak, 300)
    events = run(village(), times, values, name="outlet")
    assert len(events) == len(PEAKS)
    return times, values, events


class Restarting:
    """A lane that is restored from its checkpoint whenever one is made."""

    def __init__(self, folder):
        site = load_site(write_site(folder, {"input": "mqtt://127.0.0.1:1/unused"}))
        self._parts = site.sensor("outlet"), 0, Networks(), LimitedLog()
        self.lane, self.events = Lane(*self._parts), []

    def send(self, records):
        self.lane.receive(records, 0)
        self.events += self.lane.catch_up().events

    def restart(self):
        snapshot, self.lane = self.lane.snapshot(), Lane(*self._parts)
        assert self.lane.restore(Checkpoint(snapshot=snapshot))
        self.events += self.lane.resume().events


@pytest.mark.parametrize("seed", range(3))
def test_shuffles_stalls_repeats_and_restarts_give_the_releases_of_replay(tmp_path, record, seed):
    times, values, expected = record
    random, live = np.random.default_rng(seed), Restarting(tmp_path)
    # One pulse may be torn, and published before its rest comes.
    torn, *whole = random.permutation(list(PEAKS.values()))
    spared = np.flatnonzero(np.abs(times[:, None] - whole).min(axis=1) < 150)
    order = disordered(times, LATENESS, random, spared)
    stalls = [int(np.argmax(order == 2 * peak + random.integers(-8, 4))) for peak in whole]
    cuts = np.unique([*random.integers(1, len(order), 12), *stalls])
    for end, part in zip([*cuts, None], np.split(order, cuts), strict=True):
        live.send(pack(Samples(times[part], values[part])) + FLUSH * (end in stalls))
        if random.random() < 0.25:
            live.restart()
    live.send(FLUSH)
    releases = sorted((e for e in live.events if e.kind == "release"), key=lambda e: e.peak_time)
    assert len(releases) == len(expected)
    for house, event, replayed in zip(PEAKS, releases, expected, strict=True):
        assert event.peak_time == pytest.approx(replayed.peak_time, abs=5)
        assert house in named(event) or PEAKS[house] == torn


def test_a_pulse_that_comes_an_hour_late_gives_the_very_event_of_replay(tmp_path, record):
    times, values, expected = record
    live = Restarting(tmp_path)
    for part in np.s_[:7800], np.s_[8200:15_100], np.s_[7800:8200], np.s_[15_100:]:
        live.send(pack(Samples(times[part], values[part])))
        live.restart()
    assert [event.source for event in live.events] == [expected[n].source for n in (0, 2, 1, 3)]
    assert live.events[2:] == [expected[1], expected[3]]
    assert live.lane.window < 1.2 * 2 * LATENESS


def test_a_published_release_stays_the_only_one_of_its_pulse(tmp_path, record):
    times, values, _ = record
    live = Restarting(tmp_path)
    for part in np.s_[:2998], np.s_[3004:3600], np.s_[2998:3004], np.s_[3600:4000]:
        live.send(pack(Samples(times[part], values[part])))
    assert [event.kind for event in live.events] == ["release"]


def test_stalls_backlogs_and_repeats_through_a_broker(broker, site, stream, expected):
    first, second, third = map(stream.peak, range(3))
    payloads = stream.payloads
    site.configure({"input": broker.url(TOPIC), "silence_timeout": 1.0})
    with site.on_thread():
        broker.publish(TOPIC, payloads[:first])
        wait_until(lambda: is_marked(site), "the silence to be marked")
        site.configure({"input": broker.url(TOPIC)})
    with site.on_thread():
        backlog = payloads[second - 100 : second + 100]
        broker.publish(
            TOPIC, payloads[first : second - 100] + payloads[second + 100 : second + 110]
        )
        site.wait_metric("gaps_total", 1)
        old, live = payloads[third - 100 : third + 20], payloads[third + 20 : third + 140]
        interleaved = [payload for pair in zip(live, old, strict=True) for payload in pair]
        again = b"[%b]" % b",".join(payloads[:700])
        rest = [*payloads[second + 110 : third - 100], *interleaved, *payloads[third + 140 :]]
        broker.publish(TOPIC, [*backlog, again, *rest])
        site.wait_stored(len(stream) + 700)
        site.wait_metric("rejected_total", 700, reason="duplicate")
        wait_until(lambda: len(site.events()) == 3 and not site.metric("missing_seconds"), "all")
        assert site.health()[1] == {"status": "ok", "problems": []}
    assert site.events() == expected


def is_marked(site):
    with closing(sqlite3.connect(site.reader.path)) as db:
        return db.execute("SELECT 1 FROM journal WHERE samples = ?", (FLUSH,)).fetchone()


def test_a_gap_a_backlog_too_late_and_a_stopped_clock_each_show(broker, site):
    def send(times):
        readings = np.random.default_rng(1).normal(800, 1, len(times))
        rows = [{"t": 1.79e9 + t, "value": v} for t, v in zip(times, readings, strict=True)]
        broker.publish(TOPIC, list(map(json.dumps, rows)))

    def wait_for(verdict, problem):
        wanted = {"status": verdict, "problems": [f"sensor outlet: {problem}"]}
        wait_until(lambda: site.health()[1] == wanted, site.health)

    with structlog.testing.capture_logs() as log, site.on_thread():
        send(np.r_[0:100:0.5, 699.5:710:0.5])
        wait_for("degraded", "600 s of samples are missing")
        assert [site.metric(name) for name in ("gaps_total", "gap_seconds_total")] == [1, 600]
        live = np.r_[710:810:0.5]
        send(np.column_stack([live - 9000, live]).ravel())
        wait_for("degraded", "200 samples came over 70 min late")
        send(np.r_[810:1500:0.5, [1500] * 50])
        wait_for("failing", "clock stopped")
        assert site.metric("sensor_state", state="clock_stopped") == 1
        send(np.r_[1500.5:1510:0.5])
        wait_until(lambda: site.health()[1]["status"] == "ok", site.health)
    assert [line["seconds"] for line in log if line["event"] == "gap in samples"] == [600]
    reasons = {line["reason"] for line in log if line["event"] == "samples are out of time"}
    assert reasons == {"late", "clock_stopped"}
