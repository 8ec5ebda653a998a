"""The bridge: samples from the site's inputs to Kafka, acknowledged only once Kafka has them."""

import logging
import time
from collections.abc import Iterable

import structlog
from confluent_kafka import KafkaError, KafkaException, Producer

from streamloc.fleet.cluster import Cluster, prepare_topics
from streamloc.fleet.ledger import Ledger, open_ledger
from streamloc.fleet.process import FleetFailed, Stop, folder_of
from streamloc.fleet.records import encode_samples
from streamloc.fleet.tally import Tally
from streamloc.fleet.vitals import Vitals
from streamloc.ingest.batches import Batch
from streamloc.ingest.inputs import Inputs
from streamloc.service.logs import LimitedLog, log_input
from streamloc.service.records import FLUSH, pack
from streamloc.service.silence import Silence
from streamloc.service.site import Site

_TICK = 0.25  # seconds
_PATIENCE = 5.0  # for Kafka, before a warning or, when stopping, before giving up
_PRODUCER = {
    "enable.idempotence": True,  # implies acks from every replica in sync, and keeps the order
    "message.timeout.ms": 0,  # never give a record up
    "partitioner": "murmur2",  # as Quix Streams and the Java client
}

log = structlog.get_logger()


def run(site: Site, cluster: Cluster, stop: Stop, vitals: Vitals) -> None:
    with open_ledger(folder_of(site, cluster, "bridge")) as ledger:
        inputs = Inputs(
            site.entries,
            identity=ledger.identity,
            admit=site.sensor,
            report=log_input,
            last_times=ledger.last_times(),
            receipts=ledger.receipts(),
        )
        # Subscribing before Kafka answers makes the MQTT broker keep what comes meanwhile.
        with inputs:
            if prepare_topics(cluster, stop):
                _Bridge(site, cluster, ledger, stop).run(inputs, vitals)


class _Bridge:
    def __init__(self, site: Site, cluster: Cluster, ledger: Ledger, stop: Stop) -> None:
        self._site = site
        self._cluster = cluster
        self._ledger = ledger
        self._stop = stop
        self._producer = Producer({**cluster.config(), **_PRODUCER})
        self._refusal: KafkaError | None = None
        self._silence = Silence(site, ledger.unflushed())
        self._tally = Tally(site, ledger.last_times())
        self._limited = LimitedLog()

    def run(self, inputs: Inputs, vitals: Vitals) -> None:
        vitals.report = lambda: self._tally.status(inputs)
        self._send(self._ledger.pending())
        log.info("started", role="bridge", kafka=self._cluster.address)
        while not self._stop:
            with vitals.busy():
                self._forward(inputs.take(_TICK, linger=self._site.store.commit_seconds))
            if marks := self._silence.marks(inputs.status(), time.monotonic()):
                self._send(self._ledger.begin(marks, b""))
            if silent := [name for name, mark in marks.items() if mark == FLUSH]:
                log.warning("sensors are silent", count=len(silent), sensors=silent[:20])
            self._producer.poll(0)
            inputs.start()
        inputs.stop_reading()
        while batch := inputs.take(0):
            self._forward(batch)
        self._ledger.settle()

    def _forward(self, batch: Batch) -> None:
        if batch.samples or batch.receipts:
            rows = {sensor: pack(samples) for sensor, samples in batch.samples.items()}
            self._send(self._ledger.begin(rows, batch.receipts))
            self._silence.hear(rows)
        batch.acknowledge()
        self._tally.add(batch)
        for rejection in batch.rejections:
            self._limited.skipped(rejection)

    def _send(self, batch: Iterable[tuple[str, bytes, bytes]]) -> None:
        """Returns once Kafka has it all. Meanwhile nothing is read, so the broker keeps more."""
        topic, produce = self._cluster.samples_topic, self._producer.produce
        try:
            for sensor, token, rows in batch:
                for record in encode_samples(token, rows):
                    while True:
                        try:
                            produce(topic, record, sensor.encode(), on_delivery=self._on_delivery)
                            break
                        except BufferError:
                            self._await_kafka()
            self._await_kafka()
        except KafkaException as error:
            self._refusal = error.args[0]
        if self._refusal is not None:
            raise FleetFailed(
                f"{self._cluster.explain(self._refusal)} Check that {topic} exists and that this "
                "user may write to it. The next start sends these samples again."
            )

    def _await_kafka(self) -> None:
        while waiting := self._producer.flush(_PATIENCE):
            if self._stop:
                raise FleetFailed(
                    f"Kafka at {self._cluster.address} has not taken the last samples. "
                    "The next start sends them again."
                )
            self._limited("kafka", logging.WARNING, "waiting for Kafka", records=waiting)

    def _on_delivery(self, error: KafkaError | None, _message: object) -> None:
        if self._refusal is None:
            self._refusal = error
