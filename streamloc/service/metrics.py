"""/healthz and Prometheus's /metrics, made from a status snapshot at each request."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from http import HTTPStatus
from importlib.metadata import version

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamloc.ingest.link import WARNING_KINDS
from streamloc.service.status import SENSOR_STATES, IncidentCounts, Status
from streamloc.service.web import Request, Response, Route

_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_MOST_PROBLEMS_LISTED = 20

_Rows = Iterable[tuple[Sequence[str], float | None]]


def health_routes(status: Callable[[], Status]) -> dict[str, Route]:
    def health(_: Request) -> Response:
        verdict, problems = status().verdict()
        code = HTTPStatus.SERVICE_UNAVAILABLE if verdict == "failing" else HTTPStatus.OK
        listed = problems[:_MOST_PROBLEMS_LISTED]
        return Response.json({"status": verdict, "problems": listed}, code)

    render = Metrics(status).render
    return {"/healthz": health, "/metrics": lambda _: Response(render(), _CONTENT_TYPE)}


class Metrics(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status
        self._version = version("streamloc")
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield _family("build_info", "The running release.", ["version"], [([self._version], 1)])
        yield from _of_sensors(status)
        yield from _of_links(status)
        if status.incidents:
            yield from _of_incidents(status.incidents)
        writable = None if status.store_bytes is None else not status.store_error
        for name, text, value in (
            ("healthy", "1 while /healthz answers 200.", status.verdict()[0] != "failing"),
            ("queued_messages", "Messages read and not yet stored.", status.queued),
            ("outbox_events", "Events and revisions not yet confirmed.", status.outbox),
            ("store_size_bytes", "The store on disk.", status.store_bytes),
            ("store_writable", "0 while writes to the store fail.", writable),
            ("kafka_connected", "1 while Kafka answers.", status.kafka_connected),
        ):
            if value is not None:
                yield _family(name, text, [], [([], value)])


def _of_sensors(status: Status) -> Iterator[Metric]:
    sensors = status.sensors
    for name, text, field in (
        ("samples_total", "Samples stored.", "samples"),
        ("detector_failures_total", "Errors that restarted the detector.", "failures"),
        ("gaps_total", "Stretches with no samples, in which a pulse could pass.", "gaps"),
        ("gap_seconds_total", "The length of those gaps when they were found.", "gap_seconds"),
        ("missing_seconds", "In recent gaps that no backlog has filled.", "missing_seconds"),
        ("last_sample_timestamp_seconds", "Time of the newest sample.", "last_time"),
        ("lag_seconds", "From the newest sample's time to its processing.", "lag"),
        ("baseline", "Background reading, in the sensor's unit.", "baseline"),
        ("noise", "Standard deviation of the noise, in the sensor's unit.", "noise"),
    ):
        yield _family(name, text, ["sensor"], (([s.id], getattr(s, field)) for s in sensors))
    yield _family(
        "sensor_state",
        "1 for the state that the sensor is in.",
        ["sensor", "state"],
        (([s.id, state], s.state == state) for s in sensors for state in SENSOR_STATES),
    )
    yield _family(
        "events_total",
        "Events stored.",
        ["sensor", "kind"],
        (([s.id, kind], count) for s in sensors for kind, count in s.events.items()),
    )
    rejected = [*((s.id, s.rejected) for s in sensors), ("", status.unrouted)]
    yield _family(
        "rejected_total",
        "Messages and samples that were skipped.",
        ["sensor", "reason"],
        (([name, reason], n) for name, counts in rejected for reason, n in counts.items()),
    )


def _of_incidents(counts: IncidentCounts) -> Iterator[Metric]:
    yield _family("incidents_total", "Incidents opened.", [], [([], counts.opened)])
    revisions = (([kind], count) for kind, count in counts.revisions.items())
    yield _family("incident_revisions_total", "Revisions, with the first.", ["kind"], revisions)
    yield _family(
        "tracker_failures_total", "Errors that lost evidence.", [], [([], counts.failures)]
    )


def _of_links(status: Status) -> Iterator[Metric]:
    # Two logins to one broker have one name, and a label set must not repeat.
    connected: dict[str, bool] = {}
    reconnects: Counter[str] = Counter()
    lost: Counter[str] = Counter()
    for link in status.inputs:
        lost[link.name] += link.lost_sessions
        connected[link.name] = link.connected and connected.get(link.name, True)
        reconnects[link.name] += link.reconnects
    for name, text, values in (
        ("input_connected", "1 while the broker or port is open.", connected),
        ("input_reconnects_total", "Connections after the first.", reconnects),
        ("input_lost_sessions_total", "Times that the broker had forgotten our queue.", lost),
    ):
        yield _family(name, text, ["input"], (([link], n) for link, n in values.items()))
    warned = {(link.name, kind) for link in status.inputs for kind in link.warnings}
    yield _family(
        "input_warning",
        "1 while a connected input may be losing samples.",
        ["input", "kind"],
        (([name, kind], (name, kind) in warned) for name in connected for kind in WARNING_KINDS),
    )
    if output := status.output:
        for name, text, value in (
            ("output_connected", "1 while the output broker is connected.", output.connected),
            ("output_reconnects_total", "Connections after the first.", output.reconnects),
            ("published_total", "Events and revisions confirmed.", output.published),
        ):
            yield _family(name, text, [], [([], value)])


def _family(name: str, text: str, labels: list[str], rows: _Rows) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"streamloc_{name}", text, labels=labels)
    for label_values, value in rows:
        if value is not None:
            family.add_metric(label_values, float(value))
    return family
