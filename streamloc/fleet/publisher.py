"""The publisher: events and incidents from Kafka to MQTT, each committed after its PUBACK."""

import logging
import socket
import threading
from contextlib import closing
from typing import Any

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from streamloc.errors import InputError
from streamloc.fleet import records
from streamloc.fleet.bookmarks import Bookmarks
from streamloc.fleet.cluster import Cluster, prepare_topics
from streamloc.fleet.outbox import Outbox, Place
from streamloc.fleet.process import FleetFailed, Stop, free_folder
from streamloc.fleet.vitals import Vitals
from streamloc.service.logs import LimitedLog
from streamloc.service.publisher import Publisher
from streamloc.service.site import Site
from streamloc.service.status import Status

_TICK = 0.1  # seconds
_ANSWER_SECONDS = 60.0
_MOST_UNCONFIRMED = 1000  # the rest wait in Kafka

log = structlog.get_logger()


def run(site: Site, cluster: Cluster, stop: Stop, vitals: Vitals) -> None:
    if (broker := site.output.broker) is None:
        raise InputError(
            f"{site.path}: there is nowhere to publish to. Add [output] with "
            "mqtt = 'mqtt://host:1883/streamloc'."
        )
    with free_folder(site, cluster, "publisher") as folder:
        outbox = Outbox(identity=f"{socket.gethostname()} {folder}")
        publisher = Publisher(site.output, broker, outbox)
        if not prepare_topics(cluster, stop):
            return
        thread = threading.Thread(target=publisher.run, name="publisher", daemon=True)
        thread.start()
        with closing(_Reader(cluster, outbox, Bookmarks(folder))) as reader:
            vitals.report = lambda: Status(output=publisher.status(), outbox=outbox.outbox_depth)
            log.info("started", role="publisher", kafka=cluster.address)
            while not stop:
                if not thread.is_alive():
                    raise FleetFailed("the publisher's thread died.")
                with vitals.busy():
                    reader.read()
                    reader.commit()
            publisher.stop()
            thread.join(8)


class _Reader:
    def __init__(self, cluster: Cluster, outbox: Outbox, bookmarks: Bookmarks) -> None:
        self._cluster = cluster
        self._outbox = outbox
        self._bookmarks = bookmarks
        self._committed: dict[Place, int] = {}
        self._stamps: dict[Place, int] = {}  # the latest timestamp read
        self._published: dict[Place, tuple[int, int]] = {}  # where Kafka has forgotten it
        self._paused = False
        self._limited = LimitedLog()
        own = {"group.id": cluster.group("publisher"), "auto.offset.reset": "earliest"}
        self._consumer = Consumer({**cluster.config(), **own, "enable.auto.commit": False})
        topics = [cluster.events_topic, cluster.incidents_topic]
        self._consumer.subscribe(topics, on_revoke=self._on_revoke)

    def read(self) -> None:
        consumer, was_paused = self._consumer, self._paused
        # Polling goes on while paused, or Kafka would take us for dead.
        self._paused = self._outbox.outbox_depth >= _MOST_UNCONFIRMED
        if self._paused or was_paused:
            (consumer.pause if self._paused else consumer.resume)(consumer.assignment())
        for _ in range(_MOST_UNCONFIRMED):
            if (message := consumer.poll(_TICK)) is None:
                return
            if (error := message.error()) is None:
                self._take(message)
            elif error.fatal():
                raise FleetFailed(self._cluster.explain(error))
            else:
                self._limited("read", logging.WARNING, "kafka", cause=self._cluster.explain(error))

    def commit(self) -> None:
        offsets = self._outbox.committable()
        if moved := offsets.items() - self._committed.items():
            places = [TopicPartition(*place, offset) for place, offset in moved]
            self._bookmarks.note(offsets, self._stamps)
            try:
                self._consumer.commit(offsets=places, asynchronous=False)
                self._committed = offsets
            except KafkaException as error:  # the worst that follows is an event sent twice
                cause = self._cluster.explain(error.args[0])
                self._limited("commit", logging.WARNING, "kafka", cause=cause)

    def close(self) -> None:
        self.commit()
        self._consumer.close()

    def _take(self, message: Any) -> None:
        place, offset = (message.topic(), message.partition()), message.offset()
        stamp = message.timestamp()[1]
        self._stamps[place] = max(stamp, self._stamps.get(place, stamp))
        if self._was_published(place, offset, stamp):
            self._outbox.skip(place, offset)
            return
        try:
            is_event = message.topic() == self._cluster.events_topic
            sensor = records.decode_sensor(message.key()) if is_event else None
            body = records.decode_json(message.value(), message.headers())
        except records.BadRecord as problem:
            where = {"topic": message.topic(), "partition": message.partition(), "offset": offset}
            self._limited("record", logging.ERROR, "record skipped", cause=str(problem), **where)
            self._outbox.skip(place, offset)
        else:
            self._outbox.add(place, offset, sensor, body)

    def _was_published(self, place: Place, offset: int, stamp: int) -> bool:
        """Kafka's own offset rules if it has one, as someone may have set it back on purpose."""
        if place not in self._published:
            [kept] = self._consumer.committed([TopicPartition(*place)], timeout=_ANSWER_SECONDS)
            self._published[place] = self._bookmarks.latest(place) if kept.offset < 0 else (-1, 0)
        last_stamp, next_offset = self._published[place]
        # A low offset with a new timestamp is from a topic that was deleted and made again.
        return offset < next_offset and stamp <= last_stamp

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.commit()
        consumer.resume(partitions)  # or they would still be paused if they came back
        self._outbox.forget({(each.topic, each.partition) for each in partitions})
