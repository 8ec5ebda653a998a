"""The service: its parts, their threads, and the watch that is kept over them."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from importlib.metadata import version

import structlog
from threadpoolctl import threadpool_limits

from streamloc.errors import InputError
from streamloc.ingest.inputs import Inputs
from streamloc.network.model import Network
from streamloc.service import metrics, monitor, systemd
from streamloc.service.announcements import announcements
from streamloc.service.database import StoreDamaged
from streamloc.service.logs import log_input, log_state
from streamloc.service.networks import Networks
from streamloc.service.pipeline import Pipeline
from streamloc.service.publisher import Publisher
from streamloc.service.queries import StoreReader
from streamloc.service.site import Site
from streamloc.service.status import SensorState, Status
from streamloc.service.store import Store, StoreUnwritable
from streamloc.service.web import WebServer

_TICK = 0.25  # seconds
_BUSY_SECONDS = 60.0  # without progress: unhealthy, and systemd's watchdog is not fed
_HUNG_SECONDS = 300.0  # without progress: exit

log = structlog.get_logger()


class ServiceFailed(Exception):
    """It cannot go on. What was acknowledged is stored, so a restart loses nothing."""


class Service:
    """`run` it once. `status`, `reader` and `network_of` are for any thread while it runs."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.reader = StoreReader(site.state_dir)
        self.ready = threading.Event()
        self.url: str | None = None  # of the HTTP server, once ready
        self.routes = metrics.health_routes(self.status)
        self._networks = Networks()
        self._networks.check(site)
        self._stopping = threading.Event()
        self._stop_wanted = False
        self._publisher: Publisher | None = None
        self._threads: list[threading.Thread] = []
        self._states: dict[str, SensorState] | None = None
        self._fault: str | None = None
        self.routes.update(monitor.routes(self))

    def stop(self) -> None:
        """Safe in a signal handler, as it takes no lock."""
        self._stop_wanted = True

    def run(self) -> None:
        """Returns after `stop`, once the queue is stored and the outbox has had its chance."""
        with ExitStack() as stack:
            stack.enter_context(threadpool_limits(1))
            self._open(stack)
            pipeline = self._start("pipeline", self._detect)
            stack.callback(pipeline.join, 8)
            stack.callback(self._stopping.set)
            self._watch(until=lambda: self._stop_wanted)
            log.info("stopping")
            systemd.notify("STOPPING=1")
            self._stopping.set()
            self._inputs.stop_reading()
            self._watch(until=lambda: not pipeline.is_alive())
        log.info("stopped", outbox=self._store.outbox_depth)

    def status(self) -> Status:
        return Status(
            sensors=tuple(lane.status() for lane in self._pipeline.lanes.values()),
            inputs=tuple(self._inputs.status()),
            output=self._publisher.status() if self._publisher else None,
            unrouted=dict(self._pipeline.unrouted),
            incidents=self._pipeline.incidents.counts,
            queued=self._inputs.queued,
            outbox=self._store.outbox_depth,
            store_bytes=self._store.size(),
            store_error=self._pipeline.store_error,
            fault=self._fault
            or (self._stall(_BUSY_SECONDS) if self.ready.is_set() else "starting"),
        )

    def network_of(self, sensor: str) -> tuple[Network, str] | None:
        """A sensor's network, and its own id there. None if it has no usable one."""
        if (found := self.site.sensor(sensor)) is None:
            return None
        try:
            return self._networks.load(found.network), self._networks.place_of(found)
        except InputError:
            return None

    def _open(self, stack: ExitStack) -> None:
        site = self.site
        self._store = store = stack.enter_context(Store(site.state_dir))
        self._pipeline = Pipeline(site, store, self._networks, self._stopping)
        try:
            last_times, receipts = self._pipeline.open_lanes(), store.receipts()
        except (StoreDamaged, StoreUnwritable) as error:
            raise ServiceFailed(self._explain(error)) from error
        self._removed = store.sensors().keys() - self._pipeline.lanes.keys()
        self._inputs = Inputs(
            site.entries,
            identity=store.identity,
            admit=site.sensor,
            report=log_input,
            last_times=last_times,
            receipts=receipts,
        )
        if broker := site.output.broker:
            self._publisher = Publisher(site.output, broker, store)
        self._pipeline.build_fixed()
        if address := site.http.address:
            server = stack.enter_context(WebServer(*address, self.routes, site.http.hosts))
            self.url = server.url
            self._threads.append(server.thread)
        if self._publisher:
            thread = self._start("publisher", self._publisher.run)
            stack.callback(thread.join, 8)
            stack.callback(self._publisher.stop)
        stack.enter_context(self._inputs)

    def _detect(self) -> None:
        self._pipeline.recover()
        sensors = len(self._pipeline.lanes)
        log.info("started", version=version("streamloc"), sensors=sensors, http=self.url)
        self.ready.set()
        systemd.notify("READY=1")
        self._pipeline.run(self._inputs)

    def _start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except (StoreDamaged, StoreUnwritable) as error:
                self._fault = self._explain(error)
            except Exception as error:
                log.exception("thread died", thread=name)
                self._fault = f"the {name} thread died ({type(error).__name__})."

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread

    def _explain(self, error: StoreDamaged | StoreUnwritable) -> str:
        if isinstance(error, StoreDamaged):
            return f"{self._store.path}: is damaged ({error}). The next start rebuilds it."
        return f"{self._store.path}: cannot be written ({error}). Free some space on its disk."

    def _watch(self, until: Callable[[], bool]) -> None:
        interval = systemd.watchdog_interval()
        fed_at = 0.0
        while True:
            done = until()
            dead = [thread.name for thread in self._threads if not thread.is_alive()]
            if dead and not self._stopping.is_set():
                self._fault = self._fault or f"the {dead[0]} thread died."
            if fault := self._fault or self._stall(_HUNG_SECONDS):
                raise ServiceFailed(fault)
            if done:
                return
            self._inputs.start()
            self._announce()
            now = time.monotonic()
            if interval and now - fed_at > interval / 4 and not self._stall(_BUSY_SECONDS):
                systemd.notify("WATCHDOG=1")
                fed_at = now
            time.sleep(_TICK / 5 if self._stopping.is_set() else _TICK)

    def _stall(self, seconds: float) -> str | None:
        for name, part in ("pipeline", self._pipeline), ("publisher", self._publisher):
            if part and (idle := time.monotonic() - part.heartbeat) > seconds:
                return f"the {name} thread has made no progress for {idle:.0f} s."
        return None

    def _announce(self) -> None:
        if not self.ready.is_set():
            return
        states = {name: lane.state for name, lane in self._pipeline.lanes.items()}
        if states == self._states:
            return
        for name, state in states.items():
            if state != (self._states or {}).get(name, "warming_up"):
                log_state(replace(self._pipeline.lanes[name].status(), state=state))
        self._states = states
        watching = sum(state in ("ok", "warming_up") for state in states.values())
        systemd.notify(f"STATUS=Watching {watching} of {len(states)} sensors")
        if self._publisher:
            self._publisher.retained = announcements(self.site.output, states, self._removed)
