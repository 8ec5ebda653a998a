"""The output against brokers that lack something."""

import threading
from contextlib import contextmanager

import pytest

from streamloc.service.announcements import announcements
from streamloc.service.publisher import Publisher
from streamloc.service.site import Output
from tests.support.mosquitto import Mosquitto
from tests.support.plain_broker import PlainBroker
from tests.support.waiting import wait_until


class Outbox:
    identity = "test"

    def __init__(self, bodies):
        self.waiting = dict(enumerate(bodies, 1))

    @property
    def outbox_depth(self):
        return len(self.waiting)

    def unpublished(self, after_seq, most):
        return [(n, "outlet", body) for n, body in self.waiting.items() if n > after_seq][:most]

    def mark_published(self, seqs):
        self.waiting = {n: body for n, body in self.waiting.items() if n not in seqs}


@contextmanager
def publishing(url, *bodies, **keys):
    output, outbox = Output(mqtt=url, **keys), Outbox(bodies)
    publisher = Publisher(output, output.broker, outbox)
    thread = threading.Thread(target=publisher.run)
    thread.start()
    try:
        yield publisher, outbox
    finally:
        publisher.stop()
        thread.join(60)


@pytest.mark.parametrize(("drops", "levels", "spoken"), [(1, (4, 5), 5), (0, (4,), 4)])
def test_only_a_broker_that_keeps_refusing_5_gets_3_1_1(drops, levels, spoken):
    broker = PlainBroker(drops=drops, levels=levels)
    with broker.running() as url, publishing(url, "{}") as (_, outbox):
        wait_until(lambda: not outbox.waiting)
    assert {level for level, _ in broker.published} == {spoken}


def test_3_1_1_is_not_for_good(monkeypatch):
    monkeypatch.setattr(Publisher, "review_seconds", 0.0)
    broker = PlainBroker(levels=(4,))
    with broker.running() as url, publishing(url, "{}") as (publisher, outbox):
        wait_until(lambda: not outbox.waiting)
        broker.levels = (4, 5)
        wait_until(lambda: broker.published[-1][0] == 5)
        assert publisher.status().reconnects == 0


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_large_event_waits_and_others_pass_though_nothing_is_retained(tmp_path, version):
    limits = ["max_packet_size 500", "retain_available false"]
    with (
        Mosquitto(tmp_path, settings=limits) as broker,
        broker.subscription("+/+/events") as got,
        publishing(broker.url(), "1", "9" * 600, "2", mqtt_version=version) as (publisher, outbox),
    ):
        wait_until(lambda: list(outbox.waiting) == [2] and got and got[-1].payload == b"2")
        assert "packet limit" in wait_until(lambda: publisher.status().error)


def test_a_broker_without_qos_1_is_named_and_the_event_waits(tmp_path):
    with (
        Mosquitto(tmp_path, settings=["max_qos 0"]) as broker,
        publishing(broker.url(), "{}") as (publisher, outbox),
    ):
        assert "no QoS 1" in wait_until(lambda: publisher.status().error)
    assert outbox.waiting


def test_a_removed_sensor_leaves_nothing_retained(tmp_path):
    with Mosquitto(tmp_path) as broker, broker.subscription("+/+/status") as got:
        output = Output(mqtt=broker.url(), home_assistant=True)
        with publishing(broker.url()) as (publisher, _):
            publisher.retained = announcements(output, {"old": "ok"})
            wait_until(lambda: got)
            publisher.retained = announcements(output, {"new": "ok"}, removed=["old"])
            wait_until(lambda: len(got) == 3)
        with broker.subscription("#") as standing:
            broker.publish("end", ["."])
            wait_until(lambda: standing and standing[-1].topic == "end")
    topics = " ".join(message.topic for message in standing)
    assert "new" in topics and "old" not in topics
