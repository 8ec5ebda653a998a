"""What the fleet's three kinds of process have in common."""

import importlib
import itertools
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import structlog
from confluent_kafka import KafkaException
from threadpoolctl import threadpool_limits

from streamloc.errors import InputError
from streamloc.fleet.cluster import Cluster
from streamloc.fleet.vitals import Vitals
from streamloc.service.database import locked
from streamloc.service.logs import LimitedLog
from streamloc.service.site import Http, Site


class FleetFailed(Exception):
    """This process cannot go on. Nothing was acknowledged early, so a restart loses nothing."""


@dataclass
class Stop:
    """Not an Event, whose lock a signal handler must not take."""

    wanted: bool = False

    def __bool__(self) -> bool:
        return self.wanted


def run_role(
    role: str, site: Site, cluster: Cluster, stop: Stop, listen: Http | None = None
) -> None:
    """Run the `run` of the module that is named `role`, until `stop`. `listen` beats the site's."""
    logging.basicConfig(level=logging.WARNING, handlers=[_LibraryLogs(cluster)])
    module = importlib.import_module(f"streamloc.fleet.{role}")
    vitals = Vitals(cluster)
    try:
        # The limit comes after the import, which may load a library with threads.
        with threadpool_limits(1), vitals.served(listen or site.http, may_move=listen is None):
            module.run(site, cluster, stop, vitals)
    except KafkaException as failure:
        raise FleetFailed(f"{cluster.explain(failure.args[0])} Check --kafka-config.") from None
    structlog.get_logger().info("stopped")


def folder_of(site: Site, cluster: Cluster, name: str) -> Path:
    return site.state_dir / "fleet" / cluster.prefix / name


@contextmanager
def free_folder(site: Site, cluster: Cluster, role: str) -> Iterator[Path]:
    """Hold the first numbered folder that no other process does, so that all start alike."""
    with ExitStack() as stack:
        for number in itertools.count(1):
            folder = folder_of(site, cluster, f"{role}-{number}")
            try:
                stack.enter_context(locked(folder))
            except InputError as error:
                if not isinstance(error.__context__, BlockingIOError):
                    raise
            else:
                break
        yield folder


class _LibraryLogs(logging.Handler):
    """Puts the engine's and librdkafka's warnings in our log, without their repeats."""

    def __init__(self, cluster: Cluster) -> None:
        super().__init__()
        self._cluster = cluster
        self._limited = LimitedLog()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # One set of properties goes to producers and consumers, and each ignores the other's.
        if not text.startswith("CONFWARN"):
            cause = self._cluster.without_secrets(text)
            self._limited(text.partition(" ")[0], record.levelno, "kafka", cause=cause)
