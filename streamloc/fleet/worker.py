"""A worker: Quix Streams gives it sensors and their state, and it gives back events.

A second stage, keyed by network, makes incidents of the first one's sightings.
"""

import logging
import signal
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import structlog
from confluent_kafka import KafkaException
from quixstreams import Application, State, message_context
from quixstreams.checkpointing.exceptions import CheckpointConsumerCommitError
from quixstreams.exceptions import QuixException
from quixstreams.models.serializers import Serializer
from quixstreams.state.exceptions import InvalidStoreChangelogOffset
from quixstreams.state.rocksdb import RocksDBOptions

from streamloc.fleet import records
from streamloc.fleet.cluster import Cluster, prepare_topics
from streamloc.fleet.detectors import Detectors
from streamloc.fleet.process import FleetFailed, Stop, free_folder
from streamloc.fleet.trackers import Trackers
from streamloc.fleet.vitals import Vitals
from streamloc.service.logs import LimitedLog, log_event, log_incident
from streamloc.service.site import Site
from streamloc.service.status import Status

# The engine writes every sensor's head at each commit, so it commits less often than the bridge.
_BATCHES_A_COMMIT = 5
# The defaults allow a gigabyte of cache, and 192 MB of buffers for each partition.
_ROCKSDB = RocksDBOptions(block_cache_size=32 * 2**20, write_buffer_size=8 * 2**20)

log = structlog.get_logger()


def run(site: Site, cluster: Cluster, stop: Stop, vitals: Vitals) -> None:
    stages = _Stages(site, vitals)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    with free_folder(site, cluster, "worker") as folder:
        while prepare_topics(cluster, stop):
            try:
                app = _application(site, cluster, folder, stages)
                vitals.report = stages.status
                log.info("started", role="worker", kafka=cluster.address, state=str(folder))
                if not stop:
                    app.run()  # it takes over the signals, and returns after one
                return
            except CheckpointConsumerCommitError as error:
                # A commit that meets a rebalance is refused. The next owner does that work again.
                log.warning("joining the workers again", cause=cluster.without_secrets(str(error)))
            except InvalidStoreChangelogOffset:
                raise FleetFailed(
                    f"{folder}: holds state that Kafka does not, as when topics are made anew. "
                    "Delete this folder."
                ) from None
            except (QuixException, KafkaException) as error:
                cause = cluster.without_secrets(f"{type(error).__name__}: {error}")
                raise FleetFailed(f"Kafka at {cluster.address}: {cause}") from None
            finally:
                for number, handler in handlers.items():
                    signal.signal(number, handler)


class _Application(Application):
    def _on_lost(self, consumer: Any, partitions: list[Any]) -> None:
        """Quix Streams 3.28 would still commit its work on them, over that of their new owner."""
        self._processing_context.init_checkpoint()  # type: ignore[no-untyped-call]
        super()._on_lost(consumer, partitions)


def _application(site: Site, cluster: Cluster, folder: Path, stages: "_Stages") -> Application:
    app = _Application(
        cluster.address,
        consumer_group=cluster.group("worker"),
        auto_offset_reset="earliest",
        commit_interval=_BATCHES_A_COMMIT * max(site.store.commit_seconds, 0.05),
        consumer_extra_config=dict(cluster.properties),
        producer_extra_config=dict(cluster.properties),
        consumer_poll_timeout=0.25,
        state_dir=folder,
        rocksdb_options=_ROCKSDB,
        loglevel=None,
    )
    samples = app.topic(cluster.samples_topic, value_deserializer="bytes")
    events = app.topic(cluster.events_topic, value_serializer="bytes")
    sightings = app.topic(
        cluster.sightings_topic, value_deserializer="bytes", value_serializer=_BodyOnly()
    )
    incidents = app.topic(cluster.incidents_topic, value_serializer="bytes")
    stage: dict[str, Any] = {"stateful": True, "expand": True, "metadata": True}
    found = _with_headers(app.dataframe(samples).apply(stages.detect, **stage))
    found.filter(lambda value: isinstance(value, bytes)).to_topic(events)
    evidence = found.filter(lambda value: isinstance(value, _Evidence))
    evidence.to_topic(sightings, key=lambda value: value.network.encode())
    _with_headers(app.dataframe(sightings).apply(stages.track, **stage)).to_topic(incidents)
    return app


def _with_headers(stream: Any) -> Any:
    return stream.set_headers(lambda *_: list(records.JSON_HEADERS.items()))


class _Evidence(NamedTuple):
    network: str
    body: bytes


class _BodyOnly(Serializer):
    def __call__(self, value: _Evidence, ctx: Any = None) -> bytes:
        return value.body


class _Stages:
    """Each takes one record, with the state of its key, and gives what follows from it."""

    def __init__(self, site: Site, vitals: Vitals) -> None:
        self._vitals = vitals
        self._detectors = Detectors(site)
        self._trackers = Trackers(site, self._detectors.networks)
        self._skipped: Counter[str] = Counter()
        self._limited = LimitedLog()

    def status(self) -> Status:
        sensors, counts = self._detectors.statuses(), self._trackers.counts
        return Status(sensors=sensors, incidents=counts, unrouted=dict(self._skipped))

    def detect(
        self, value: Any, key: Any, stamp: int, _headers: Any, state: State[str, bytes]
    ) -> list[bytes | _Evidence]:
        with self._taking_a_record():
            sensor, record = records.decode_sensor(key), records.decode_samples(value)
            found = self._detectors.apply(sensor, record, message_context().offset, stamp, state)
            lane = self._detectors.lane(sensor)
            for event in found.events:
                log_event(event)
            evidence = [lane.evidence(event.sighting) for event in found.events]
            evidence.append(lane.evidence(watches=found.watches))
            bodies = map(records.encode_evidence, filter(None, evidence))
            return [
                *(records.encode_report(event.to_dict()) for event in found.events),
                *(_Evidence(lane.sensor.network_key, body) for body in bodies),
            ]
        return []

    def track(
        self, value: Any, key: Any, _stamp: int, headers: Any, state: State[str, bytes]
    ) -> list[bytes]:
        with self._taking_a_record():
            network = (key or b"").decode(errors="replace")
            revisions = self._trackers.apply(network, records.decode_json(value, headers), state)
            for revision in revisions:
                log_incident(revision)
            return [records.encode_report(revision) for revision in revisions]
        return []

    @contextmanager
    def _taking_a_record(self) -> Iterator[None]:
        """A bad one is logged and skipped."""
        try:
            with self._vitals.busy():
                yield
        except records.BadRecord as problem:
            place = message_context()
            where = {"topic": place.topic, "partition": place.partition, "offset": place.offset}
            self._limited("record", logging.ERROR, "record skipped", cause=str(problem), **where)
            self._skipped["bad_record"] += 1
