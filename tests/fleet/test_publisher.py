"""Events from a real Kafka broker to a real mosquitto."""

import json

from streamloc.fleet.bookmarks import Bookmarks
from streamloc.fleet.outbox import Outbox
from tests.support.kafka import Fleet
from tests.support.mosquitto import Mosquitto
from tests.support.sites import write_site

EVENTS, GROUP = "streamloc.events", "streamloc.publishers"


def test_an_event_is_committed_only_once_the_broker_has_taken_it(kafka, tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("topic readwrite city/open/#\ntopic readwrite city/status\n")
    with Mosquitto(tmp_path, settings=[f"acl_file {rules}"]) as broker:
        site = write_site(
            tmp_path, {"input": broker.url("ec")}, output={"mqtt": broker.url("city")}
        )
        with Fleet(kafka, site, partitions=1) as fleet, broker.subscription("city/open/#") as got:
            publisher = fleet.start("publisher")
            fleet.wait(lambda: publisher.logged("started"), "the publisher")
            kafka.produce(
                EVENTS,
                [
                    {"key": key, "value": json.dumps({"id": n}), "headers": {"streamloc-format": v}}
                    for n, (key, v) in enumerate(
                        [("open", "1"), ("open", "2"), ("barred", "1"), ("open", "1")]
                    )
                ],
            )
            fleet.wait(lambda: len(got) == 2 and publisher.logged("event refused"), "the events")
            assert publisher.stop() == 0
    assert [(m.topic, m.qos, json.loads(m.payload)) for m in got] == [
        ("city/open/events", 1, {"id": 0}),
        ("city/open/events", 1, {"id": 3}),
    ]
    assert "format 2" in publisher.logged("record skipped")[0]["cause"]
    assert kafka.committed(GROUP, EVENTS) == [2]


def test_what_was_published_is_not_sent_again_when_kafka_forgets_the_group(kafka, broker, tmp_path):
    site = write_site(tmp_path, {"input": broker.url("ec")}, output={"mqtt": broker.url("city")})
    folder = tmp_path / "state/fleet/streamloc/publisher-2"
    folder.mkdir(parents=True)
    # Three events were published; the third record is a newer one, as in a topic made anew.
    Bookmarks(folder).note({(EVENTS, 0): 3}, {(EVENTS, 0): 1_790_000_001_000})
    with Fleet(kafka, site, partitions=1) as fleet, broker.subscription("city/a/#") as got:
        publisher = fleet.start("publisher")
        fleet.wait(lambda: publisher.logged("started"), "the publisher")
        record = {"key": "a", "headers": {"streamloc-format": "1"}}
        stamps = 1_790_000_000_000, 1_790_000_001_000, 1_790_000_002_000, 1_790_000_000_000
        values = [{"value": json.dumps({"id": n}), "timestamp": t} for n, t in enumerate(stamps)]
        kafka.produce(EVENTS, [record | value for value in values])
        fleet.wait(lambda: kafka.committed(GROUP, EVENTS) == [4] and len(got) >= 2, "the events")
    assert [json.loads(message.payload)["id"] for message in got] == [2, 3]
    assert Bookmarks(folder).latest((EVENTS, 0)) == (1_790_000_002_000, 4)


def test_the_outbox_never_offers_an_offset_past_an_unconfirmed_event():
    outbox = Outbox("test")
    for partition, offset in (0, 5), (1, 8), (0, 6):
        outbox.add(partition, offset, "outlet", "{}")
    first, other, second = (number for number, *_ in outbox.unpublished(0, 10))
    outbox.mark_published([second])
    assert outbox.committable() == {0: 5, 1: 8}
    outbox.forget({1})
    outbox.mark_published([first, other])
    assert outbox.committable() == {0: 7}
