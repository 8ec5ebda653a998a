"""/healthz and /metrics for a role."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import structlog
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from streamloc.errors import InputError
from streamloc.fleet.cluster import Cluster
from streamloc.service.metrics import health_routes
from streamloc.service.site import Http
from streamloc.service.status import Status
from streamloc.service.web import WebServer

_PORTS_TRIED = 100  # roles on one machine share a site file
_ASK_SECONDS = 5.0  # between two questions to Kafka, and the wait for an answer
_BUSY_SECONDS = 60.0  # on one piece of work


class Vitals:
    """A role sets `report` once it has started. Any thread may call `status`."""

    def __init__(self, cluster: Cluster) -> None:
        self.report: Callable[[], Status] | None = None
        self._cluster = cluster
        self._kafka_error: str | None = None
        self._kafka_connected = False
        self._busy_since: float | None = None

    def status(self) -> Status:
        status = self.report() if self.report else Status(fault="starting")
        since, stall = self._busy_since, None
        if since is not None and (busy := time.monotonic() - since) > _BUSY_SECONDS:
            stall = f"it has made no progress for {busy:.0f} s."
        fault = self._kafka_error or status.fault or stall
        return replace(status, fault=fault, kafka_connected=self._kafka_connected)

    @contextmanager
    def busy(self) -> Iterator[None]:
        self._busy_since = time.monotonic()
        try:
            yield
        finally:
            self._busy_since = None

    @contextmanager
    def served(self, http: Http, *, may_move: bool) -> Iterator[None]:
        """If it `may_move` and the port is taken, the next free one serves."""
        if http.address is None:
            yield
            return
        done = threading.Event()
        asking = threading.Thread(target=self._ask_kafka, args=(done,), name="kafka", daemon=True)
        with self._server(*http.address, http, _PORTS_TRIED if may_move else 1) as server:
            structlog.get_logger().info("serving health and metrics", http=server.url)
            asking.start()
            try:
                yield
            finally:
                done.set()
                asking.join(2 * _ASK_SECONDS)  # librdkafka must not be in a call at the exit

    def _server(self, host: str, port: int, http: Http, tries: int) -> WebServer:
        routes = health_routes(self.status)
        for other in range(port, min(port + tries, 2**16)):
            with suppress(InputError):
                return WebServer(host, other, routes, http.hosts)
        return WebServer(host, port, routes, http.hosts)  # for its error

    def _ask_kafka(self, done: threading.Event) -> None:
        admin = AdminClient(self._cluster.config())
        while True:
            try:
                admin.list_topics(timeout=_ASK_SECONDS)
                self._kafka_connected, self._kafka_error = True, None
            except KafkaException as failure:
                self._kafka_connected = False
                self._kafka_error = self._cluster.explain(failure.args[0])
            admin.poll(0)
            if done.wait(_ASK_SECONDS):
                return
