"""The bridge between a real mosquitto and a real Kafka broker."""

import json
import math
import signal
import sqlite3
import struct
from contextlib import closing
from itertools import pairwise

from streamloc.ingest.link import InputStatus
from streamloc.service.records import FLUSH, LAST_FLUSH
from streamloc.service.silence import Silence
from streamloc.service.site import load_site
from tests.support.kafka import Fleet
from tests.support.sites import write_site


def values_in(kafka):
    """As a worker takes them: a record that is sent again counts once. None marks a silence."""
    distinct = dict.fromkeys(record.value() for record in kafka.records("streamloc.samples"))
    rows = (row for value in distinct for row in struct.iter_unpack("<3d", value[16:]))
    return [None if math.isnan(time) else value for time, value, _ in rows]


def test_nothing_is_lost_or_doubled_when_it_dies_waiting_for_kafka(kafka, broker, tmp_path):
    sensor = {"input": broker.url("ec"), "silence_timeout": 3600.0}
    site = write_site(tmp_path, sensor, store={"commit_seconds": 0.5})
    ledger = tmp_path / "state/fleet/streamloc/bridge/ledger.sqlite3"
    payloads = [json.dumps({"t": 1.78e9 + n / 2, "value": n}) for n in range(2000)]

    def newest_pending():
        with closing(sqlite3.connect(ledger)) as db:
            [(rows,)] = db.execute("SELECT samples FROM pending")
        return struct.unpack("<3d", rows[-24:])[1]

    with Fleet(kafka, site) as fleet:
        first = fleet.start("bridge")
        fleet.wait(lambda: first.logged("input is connected"), "the bridge")
        broker.publish("ec", payloads[:10])
        fleet.wait(lambda: first.logged("started") and len(values_in(kafka)) == 10, "ten samples")
        kafka.process.send_signal(signal.SIGSTOP)
        broker.publish("ec", payloads[10:])
        fleet.wait(lambda: newest_pending() >= 10 or first.logged("waiting for Kafka"), "a batch")
        first.kill()
        kafka.process.send_signal(signal.SIGCONT)

        write_site(tmp_path, sensor | {"silence_timeout": 1.0})
        second = fleet.start("bridge")
        fleet.wait(lambda: (1999, None) in pairwise(values_in(kafka)), "the rest, then a silence")
        assert second.stop() == 0
    assert [value for value in values_in(kafka) if value is not None] == list(range(2000))
    # Those messages came again, so they had not been acknowledged.
    assert {line["reason"] for line in second.logged("skipped")} == {"redelivered"}


def test_silence_counts_only_time_in_which_a_sample_could_have_come(tmp_path):
    site = write_site(tmp_path, {"input": "mqtt://127.0.0.1:1/ec", "silence_timeout": 10.0})

    def seconds_until_silent(connected, step=1, mark=FLUSH):
        link = InputStatus(
            name="mqtt://127.0.0.1:1",
            sensors=("outlet",),
            alive=True,
            connected=connected,
            reconnects=0,
            error=None,
        )
        silence = Silence(load_site(site), ["outlet", "removed"])
        looks = range(0, 200 * step, step)
        [when] = [now for now in looks if silence.marks([link], now) == {"outlet": mark}]
        return when

    assert seconds_until_silent(True) == 11
    assert seconds_until_silent(True, mark=LAST_FLUSH) == 101
    assert 100 <= seconds_until_silent(False) <= 101
    assert seconds_until_silent(True, step=60) > 300  # the bridge itself was held up
