"""The demo's parts, wired together on loopback and taken down again."""

import importlib
import json
import queue
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

import tomli_w

from streamloc.export import Published
from streamloc.ingest.broker import make_client, parse_mqtt_url
from streamloc.service.runner import Service
from streamloc.service.site import load_site
from streamloc.simulation.mqtt_sensor import MqttSensor
from streamloc.simulation.pty_sensor import PtySensor

_LOOPBACK = "127.0.0.1"
_START_TIME = 20.0


class DemoFailed(Exception):
    pass


def has_broker() -> bool:
    try:
        importlib.import_module("iotcore")
    except ImportError:
        return False
    return True


class Rig:
    """Samples go in at `sensors`, and come out of `news`. `stack` takes it all down."""

    def __init__(
        self,
        stack: ExitStack,
        network: Path,
        rates: Mapping[str, float],
        wanted: Literal["events", "incidents"],
        use_broker: bool,
    ) -> None:
        self._stack, self._wanted = stack, wanted
        self._stored = 0
        self._failure: BaseException | None = None
        self._published: queue.SimpleQueue[Published] | None = None
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamloc-demo-")))
        site: dict[str, Any] = {
            "network": str(network),
            "store": {"commit_seconds": 0.1},
            "retention": {"samples_days": 1},
            "http": {"listen": f"{_LOOPBACK}:0"},
        }
        self.sensors: dict[str, MqttSensor | PtySensor] = {}
        if use_broker:
            broker = stack.enter_context(_embedded_broker())
            topic = "+/events" if wanted == "events" else "incidents"
            self._published = self._subscribe(f"{broker}/streamloc/{topic}")
            site["output"] = {"mqtt": f"{broker}/streamloc"}
        for name in rates:
            sensor: MqttSensor | PtySensor
            if use_broker:
                sensor = MqttSensor(f"{broker}/{network.stem}/{name}/ec")
            else:
                sensor = PtySensor(on_wait=self.check)
            stack.enter_context(sensor)
            self.sensors[name] = sensor
        scheme = "" if use_broker else "serial://"
        site["sensors"] = [
            {"id": name, "rate": rates[name], "input": scheme + sensor.name}
            for name, sensor in self.sensors.items()
        ]
        (folder / "site.toml").write_text(tomli_w.dumps(site), encoding="utf-8")

        self.service = service = Service(load_site(folder / "site.toml"))
        thread = threading.Thread(target=self._serve, name="service", daemon=True)
        thread.start()
        stack.callback(thread.join, _START_TIME)
        stack.callback(service.stop)
        self._wait_until(service.ready.is_set, "the service did not start")
        self._wait_until(self._is_connected, "it did not connect")

    def check(self) -> None:
        if self._failure:
            raise DemoFailed(f"the service stopped: {self._failure}")

    def news(self) -> list[Published]:
        """From the broker, as a subscriber gets them, or else from the store. Some may repeat."""
        self.check()
        if self._published is not None:
            return [self._published.get() for _ in range(self._published.qsize())]
        if self._wanted == "incidents":
            return [row.incident for row in self.service.reader.all_incidents()]
        stored = list(self.service.reader.all_events(after=self._stored))
        self._stored = max((row.seq for row in stored), default=self._stored)
        return [row.event for row in stored]

    def _is_connected(self) -> bool:
        return all(link.connected for link in self.service.status().inputs)

    def _serve(self) -> None:
        try:
            self.service.run()
        except Exception as error:
            self._failure = error

    def _wait_until(self, condition: Callable[[], bool], otherwise: str) -> None:
        deadline = time.monotonic() + _START_TIME
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise DemoFailed(f"{otherwise} within {_START_TIME:.0f} s.")
            time.sleep(0.02)

    def _subscribe(self, url: str) -> queue.SimpleQueue[Published]:
        broker, topic = parse_mqtt_url(url)
        events: queue.SimpleQueue[Published] = queue.SimpleQueue()
        client, subscribed = make_client(broker), threading.Event()

        def on_connect(*_: object) -> None:
            client.subscribe(topic, qos=1)

        client.on_connect = on_connect
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: events.put(json.loads(message.payload))
        client.loop_start()
        self._stack.callback(client.loop_stop)
        self._stack.callback(client.disconnect)
        self._wait_until(subscribed.is_set, "the broker did not answer")
        return events


@contextmanager
def _embedded_broker() -> Iterator[str]:
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        port = probe.getsockname()[1]
    # Unless told otherwise, it listens on every interface.
    broker = importlib.import_module("iotcore").Broker(port=port, listen=_LOOPBACK)
    try:
        broker.start(_START_TIME)
    except (OSError, RuntimeError) as error:
        raise DemoFailed(f"the embedded broker did not start ({error}). Try --pty.") from error
    try:
        yield f"mqtt://{_LOOPBACK}:{port}"
    finally:
        broker.stop()
