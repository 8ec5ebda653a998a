"""The whole fleet on real brokers, with a worker killed in the middle of a pulse."""

import json
import re
import warnings
from functools import partial
from pathlib import Path

import psutil

from tests.fleet.outlets import Outlet
from tests.service.harness import get
from tests.service.town import published_incidents
from tests.support.kafka import Fleet
from tests.support.ports import free_port
from tests.support.sites import write_site
from tests.support.waiting import wait_until

SAMPLES, EVENTS, SIGHTINGS = "streamloc.samples", "streamloc.events", "streamloc.sightings"


def partitions_of(worker):
    """Those whose RocksDB it has open."""
    paths = [Path(file.path) for file in psutil.Process(worker.process.pid).open_files()]
    return {int(path.parent.name) for path in paths if path.name == "LOCK"}


def detected_by(worker):
    return {line["id"] for line in worker.logged("detected")}


def test_events_and_incidents_stay_the_same_after_a_worker_is_killed(
    kafka, broker, village, town, tmp_path
):
    outlets = [Outlet(village, name, seed) for seed, name in enumerate(["a", "b", "c", "Süd 4"])]
    assert all(len(outlet.events) == 2 for outlet in outlets)
    site = write_site(
        tmp_path,
        {"id": None, "input": broker.url("sewer/+/ec"), "silence_timeout": 3600.0},
        *town.entries(broker, silence_timeout=3.0),
        http={"listen": f"127.0.0.1:{free_port()}"},
        output={"mqtt": broker.url("city")},
        store={"commit_seconds": 0.1},
    )

    def feed(until):
        broker.publish_each(message for each in outlets for message in each.messages(until(each)))

    def is_acknowledged_and_committed(samples):
        names = {outlet.name.encode() for outlet in outlets}
        values = (record.value() for record in kafka.records(SAMPLES) if record.key() in names)
        stored = sum(len(value) // 24 for value in values)
        ends = kafka.ends(SAMPLES)
        return stored >= samples and kafka.committed("streamloc.workers", SAMPLES) == ends

    with (
        Fleet(kafka, site, partitions=2) as fleet,
        broker.subscription("city/+/events") as published,
        broker.subscription("city/incidents") as revisions,
    ):
        roles = "worker", "worker", "bridge", "publisher"
        victim, survivor, bridge, publisher = (fleet.start(role, None) for role in roles)
        fleet.wait(lambda: bridge.logged("input is connected"), "the bridge")
        fleet.wait(
            lambda: sorted(map(sorted, map(partitions_of, (victim, survivor)))) == [[0], [1]],
            "each worker to have a partition",
        )
        junk = [(None, None), (b"a", b"no samples"), (b"\xff", b"SL")]
        for topic in SAMPLES, EVENTS, SIGHTINGS:
            kafka.produce(topic, [{"key": key, "value": value} for key, value in junk])

        # The rise of the second pulse is committed; its peak may be anywhere on the way.
        feed(lambda outlet: outlet.peaks[1] - 4)
        cut = town.messages_before(town.releases[1].time)
        broker.publish_each(town.messages[:cut])
        rising = sum(outlet.peaks[1] - 4 for outlet in outlets)
        fleet.wait(lambda: is_acknowledged_and_committed(rising), "the workers to commit")
        fleet.wait(lambda: revisions, "an incident")
        before = kafka.ends(SAMPLES)
        feed(lambda outlet: outlet.peaks[1] + 4)
        fleet.wait(lambda: kafka.ends(SAMPLES) != before, "the peaks to reach Kafka")
        owned = partitions_of(victim)
        victim.kill()
        feed(lambda outlet: None)
        broker.publish_each(town.messages[cut:])
        fleet.wait(lambda: published_incidents(revisions) == town.incidents, "the incidents")

        expected = {event["id"]: event for outlet in outlets for event in outlet.events}
        fleet.wait(
            lambda: (
                kafka.committed("streamloc.workers", SAMPLES) == kafka.ends(SAMPLES)
                and {json.loads(message.payload)["id"] for message in published} >= expected.keys()
                and is_acknowledged_and_committed(sum(len(outlet.times) for outlet in outlets))
                and kafka.committed("streamloc.publishers", EVENTS) == kafka.ends(EVENTS)
            ),
            "every event",
        )
        for member, metric in (
            (bridge, 'samples_total{sensor="a"}'),
            (survivor, 'events_total{kind="release",sensor="a"}'),
            (publisher, "published_total"),
        ):
            health = partial(get, f"{member.url}/healthz")
            wait_until(lambda health=health: health()[0] == 200, health)
            text = get(f"{member.url}/metrics")[2]
            assert "streamloc_kafka_connected 1" in text
            assert re.search(rf"^streamloc_{re.escape(metric)} [1-9]", text, re.MULTILINE)
        assert [member.stop() for member in (bridge, survivor, publisher)] == [0, 0, 0]

    over_mqtt = [(message.topic, json.loads(message.payload)) for message in published]
    in_kafka = [json.loads(record.value()) for record in kafka.records(EVENTS) if record.headers()]
    over_mqtt = [
        (topic, event) for topic, event in over_mqtt if event["sensor"] not in town.sensors
    ]
    in_kafka = [event for event in in_kafka if event["sensor"] not in town.sensors]
    assert {event["id"] for event in in_kafka} == expected.keys()
    assert {event["id"] for _, event in over_mqtt} == expected.keys()
    for topic, event in over_mqtt:
        assert (topic, event) == (f"city/{event['sensor']}/events", expected[event["id"]])
    assert all(event == expected[event["id"]] for event in in_kafka)

    names = {record.key() for record in kafka.records(SAMPLES) if record.partition() in owned}
    orphans = [outlet for outlet in outlets if outlet.name.encode() in names]
    assert 0 < len(orphans) < len(outlets)
    for first, second in (outlet.events for outlet in orphans):
        assert first["id"] in detected_by(victim)
        assert second["id"] in detected_by(survivor) - detected_by(victim)
    assert len(kafka.topics()) == 6  # the engine made no changelog but those prepared for it


def test_work_on_lost_partitions_is_never_committed(kafka, tmp_path):
    """The override leans on the engine's private names, which an upgrade may change."""
    with warnings.catch_warnings(record=True):  # one of the engine's dependencies warns
        from streamloc.fleet.worker import _Application

    app = _Application(kafka.address, state_dir=tmp_path, loglevel=None)
    work = app._processing_context
    work.init_checkpoint()
    work.store_offset(SAMPLES, 0, 5)
    app._on_lost(None, [])
    assert work.checkpoint.empty()
