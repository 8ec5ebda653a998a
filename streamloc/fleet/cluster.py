"""Where Kafka is, how to log in to it, and the fleet's topics there."""

import logging
import os
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic

from streamloc.errors import InputError
from streamloc.ingest.broker import join_address, split_address
from streamloc.service.logs import LimitedLog
from streamloc.tomlfile import read_text

_VARIABLE = re.compile(r"STREAMLOC_KAFKA_((?:SECURITY|SASL|SSL)_\w+)")
_SECRET = re.compile(r"password|secret|passphrase|pem|oauthbearer\.config")
# What "acknowledged", "committed" and "this sensor's partition" mean depends on these.
_OURS = re.compile(
    r"bootstrap\.servers|metadata\.broker\.list|group\.id|transactional\.id|partitioner"
    r"|(request\.required\.)?acks|enable\.(idempotence|auto\.commit)|auto\.offset\.reset"
    r"|(message|delivery)\.timeout\.ms|delivery\.report\.only\.error"
)
_ANSWER_SECONDS = 3.0
_DAY_MS = 86_400_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Cluster:
    address: str
    prefix: str
    partitions: int
    properties: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def samples_topic(self) -> str:
        return f"{self.prefix}.samples"

    @property
    def events_topic(self) -> str:
        return f"{self.prefix}.events"

    @property
    def sightings_topic(self) -> str:
        return f"{self.prefix}.sightings"

    @property
    def incidents_topic(self) -> str:
        return f"{self.prefix}.incidents"

    def state_topic(self, source: str) -> str:
        """The name that Quix Streams gives the workers' changelog for the topic `source`."""
        return f"changelog__{self.group('worker')}--{source}--default"

    def group(self, role: str) -> str:
        return f"{self.prefix}.{role}s"

    def config(self) -> dict[str, Any]:
        """For any librdkafka client."""
        logger = logging.getLogger("librdkafka")
        return {**self.properties, "bootstrap.servers": self.address, "logger": logger}

    def without_secrets(self, text: str) -> str:
        for key, value in self.properties.items():
            if value and _SECRET.search(key):
                text = text.replace(value, "***")
        return text

    def explain(self, error: KafkaError) -> str:
        return f"Kafka at {self.address}: {self.without_secrets(error.str()).rstrip('.')}."


def read_cluster(address: str, prefix: str, partitions: int, file: Path | None) -> Cluster:
    """Checks the settings without connecting. No message repeats what may be a secret."""
    try:
        brokers = [join_address(*split_address(each.strip(), 9092)) for each in address.split(",")]
    except InputError:
        brokers = []
    if not brokers or "@" in address:
        raise InputError(
            "--kafka: not a list of brokers. Write host:9092,other:9092, and put any login in "
            "--kafka-config."
        )
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", prefix, re.ASCII):
        raise InputError(
            "--prefix: cannot be part of a topic's name. Use up to 64 letters, digits, '.', '_' "
            "and '-', starting with a letter or a digit."
        )
    properties, places = {}, {}
    for place, key, value in _read_properties(file):
        if _OURS.fullmatch(key):
            mend = "Use --kafka." if "broker" in key or "bootstrap" in key else "Remove it."
            raise InputError(f"{place}: the fleet sets {key} itself. {mend}")
        properties[key], places[key] = value, place
    cluster = Cluster(
        address=",".join(brokers), prefix=prefix, partitions=partitions, properties=properties
    )
    _check_properties(cluster, places)
    return cluster


def _read_properties(file: Path | None) -> Iterator[tuple[str, str, str]]:
    """Place, key and value. The environment's come last, so they win."""
    for number, line in enumerate(read_text(file, 2**20).split("\n") if file else [], 1):
        key, found, value = (part.strip() for part in line.partition("="))
        if key.startswith(("#", "!")) or not (key or found):
            continue
        if not (found and re.fullmatch(r"[a-z0-9]+(\.[a-z0-9_]+)+|acks|debug|partitioner", key)):
            raise InputError(
                f"{file}: line {number}: not a property. Write it as sasl.username=streamloc."
            )
        yield f"{file}: line {number}", key, value
    for name, value in sorted(os.environ.items()):
        if value and (match := _VARIABLE.fullmatch(name)):
            yield name, match[1].lower().replace("_", "."), value


def _check_properties(cluster: Cluster, places: Mapping[str, str]) -> None:
    try:
        AdminClient({**cluster.properties, "log_level": 0})  # with no broker, it connects nowhere
    except (KafkaException, TypeError, ValueError) as error:
        text = error.args[0].str() if isinstance(error, KafkaException) else str(error)
        for key, place in places.items():
            if f'"{key}"' in text:
                problem = "no such property" if "No such" in text else f"{key} has a wrong value"
                raise InputError(
                    f"{place}: {problem}. See librdkafka's CONFIGURATION.md; its names differ "
                    "from the Java client's."
                ) from None
        raise InputError(
            f"Kafka's properties cannot be used ({cluster.without_secrets(text)}). Correct "
            "--kafka-config or the STREAMLOC_KAFKA_ variables."
        ) from None


def prepare_topics(cluster: Cluster, stop: object) -> bool:
    """Wait for Kafka, and make the topics that it lacks. False if `stop` became true first."""
    admin, limited = AdminClient(cluster.config()), LimitedLog()
    while not stop:
        try:
            if _has_topics(admin, cluster):
                return True
        except KafkaException as failure:
            error = failure.args[0]
            is_local = error.code() < 0  # librdkafka's own: no answer, as against a refusal
            if not (is_local or error.code() == KafkaError.TOPIC_ALREADY_EXISTS):
                raise InputError(
                    f"{cluster.explain(error)} Let this user create the topics, or create them "
                    "as docs/fleet.md lists them."
                ) from None
            if is_local:
                cause = f"{cluster.explain(error)} Check --kafka, and any TLS settings and login."
                limited("waiting", logging.WARNING, "waiting for Kafka", cause=cause)
        admin.poll(0)
        time.sleep(0.05)
    return False


def _has_topics(admin: AdminClient, cluster: Cluster) -> bool:
    """Creates one topic a call, so that the others follow the partitions of the first."""
    known = admin.list_topics(timeout=_ANSWER_SECONDS).topics
    samples = known.get(cluster.samples_topic)
    partitions = len(samples.partitions) if samples else cluster.partitions
    passing, lasting = {"retention.ms": 3 * _DAY_MS}, {"retention.ms": 730 * _DAY_MS}
    # Only a closed segment is compacted, and a recovery must read all that is not.
    compacted = {"retention.ms": -1, "cleanup.policy": "compact", "segment.ms": 600_000}
    wanted: dict[str, Mapping[str, object]] = {
        cluster.samples_topic: passing,
        cluster.events_topic: lasting,
        cluster.sightings_topic: passing,
        cluster.incidents_topic: lasting,
        cluster.state_topic(cluster.samples_topic): compacted,
        cluster.state_topic(cluster.sightings_topic): compacted,
    }
    for name, config in wanted.items():
        if name not in known and partitions:
            texts = {key: str(value) for key, value in config.items()}
            topic = NewTopic(name, partitions, replication_factor=-1, config=texts)
            admin.create_topics([topic], request_timeout=10 * _ANSWER_SECONDS)[name].result()
            return False
    return bool(partitions)
