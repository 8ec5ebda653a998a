"""The site file: which sensors to watch, on which networks, and where results go."""

import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

from paho.mqtt.client import topic_matches_sub
from pydantic import Field, field_validator, model_validator

from streamloc.detect.settings import DetectorSettings
from streamloc.errors import InputError
from streamloc.ingest.broker import Broker, BrokerOptions, parse_mqtt_url, split_address
from streamloc.ingest.connections import plan_connections
from streamloc.ingest.routes import Directory
from streamloc.ingest.settings import SensorInput
from streamloc.network.schema import Name, Positive
from streamloc.tomlfile import Table, load_toml

PLACEHOLDER = "{sensor}"  # stands for what a topic's wildcards matched


class SensorEntry(SensorInput, DetectorSettings):
    network: Name | None = None  # default: the site's
    network_sensor: Name | None = None  # default: the one with our id, or the only one


class Output(BrokerOptions):
    mqtt: str | None = Field(default=None, repr=False)
    status_topic: Name | None = None  # default: <prefix>/status
    home_assistant: bool = False

    @model_validator(mode="after")
    def _has_a_broker(self) -> Self:
        if self.mqtt is None:
            if self.model_fields_set:
                raise ValueError("the broker is missing. Add mqtt = 'mqtt://host:1883/streamloc'.")
            return self
        for key, topic in ("mqtt", self.prefix), ("status_topic", self.will_topic):
            if set(topic) & set("+#\0"):
                raise ValueError(
                    f"nothing can be published to a wildcard. Remove '+' or '#' from {key}."
                )
        return self

    @property
    def broker(self) -> Broker | None:
        return None if self.mqtt is None else parse_mqtt_url(self.mqtt, self)[0]

    @cached_property
    def prefix(self) -> str:
        """Events go to `<prefix>/<sensor>/events`."""
        return (self.mqtt and parse_mqtt_url(self.mqtt, self)[1].rstrip("/")) or "streamloc"

    @property
    def will_topic(self) -> str:
        return self.status_topic or f"{self.prefix}/status"

    def topic(self, sensor: str, leaf: Literal["events", "status"]) -> str:
        return f"{self.prefix}/{sensor}/{leaf}"

    def report_topic(self, sensor: str | None) -> str:
        """For a sensor's events or, with None, for incidents."""
        return f"{self.prefix}/incidents" if sensor is None else self.topic(sensor, "events")


class Http(Table):
    listen: str = "127.0.0.1:9464"  # or a bare port, on loopback, or "off"
    hosts: tuple[Name, ...] = ()  # further names by which it is reached

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        if listen.removeprefix(":").isdecimal():
            listen = f"127.0.0.1:{listen.removeprefix(':')}"
        if listen != "off":
            try:
                split_address(listen)
            except InputError:
                raise ValueError("not an address. Write '127.0.0.1:9464', or 'off'.") from None
        return listen

    @property
    def address(self) -> tuple[str, int] | None:
        return None if self.listen == "off" else split_address(self.listen)


class Retention(Table):
    samples_days: Positive = 7.0
    events_days: Positive = 730.0
    max_megabytes: float = Field(default=1024.0, strict=True, ge=1)


class Writing(Table):
    """How often the store is written, which trades a card's wear against delay."""

    commit_seconds: float = Field(default=1.0, strict=True, ge=0, le=30)
    checkpoint_seconds: Positive = 600.0


class SiteFile(Table):
    network: Name | None = None
    state_dir: Name = "state"
    sensors: tuple[SensorEntry, ...] = Field(min_length=1)
    output: Output = Output()
    http: Http = Http()
    retention: Retention = Retention()
    store: Writing = Writing()

    @field_validator("sensors", mode="before")
    @classmethod
    def _double_brackets(cls, sensors: object) -> object:
        if isinstance(sensors, dict):
            raise ValueError("each sensor is a table of a list. Write [[sensors]].")
        return sensors

    @model_validator(mode="after")
    def _sensors_differ(self) -> Self:
        for name, count in Counter(entry.id for entry in self.sensors).items():
            if count > 1:
                which = f"the id '{name}'" if name else "a wildcard and no id"
                raise ValueError(f"sensors: {count} have {which}. Give each its own id.")
        return self

    @model_validator(mode="after")
    def _output_is_not_an_input(self) -> Self:
        output, topic = self.output.broker, self.output.topic
        ours = [topic("any", "events"), topic("any", "status"), self.output.will_topic]
        ours.append(self.output.report_topic(None))
        for address, taps in plan_connections(self.sensors).items():
            if not (output and isinstance(address, Broker) and str(address) == str(output)):
                continue
            if output.options.client_id and output.options.client_id == address.options.client_id:
                raise ValueError("output: an input has the same client_id. Give each its own.")
            if any(topic_matches_sub(tap.topic, topic) for tap in taps for topic in ours):
                raise ValueError("output: an input's wildcard would read our events. Narrow it.")
        return self


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensor:
    """What it takes to build one sensor's detector."""

    id: str
    entry: str  # as `InputStatus.sensors` names its entry in the site file
    rate: float
    network: Path
    network_key: str  # its path from the site file, which sensors in one network share
    network_sensor: str | None
    silence_timeout: float
    settings: DetectorSettings

    def place_among(self, sensors: list[str]) -> str | None:
        """Which of its network's `sensors` this is; None leaves the choice to the network."""
        return self.network_sensor or (self.id if self.id in sensors else None)


@dataclass(frozen=True, kw_only=True)
class Site:
    """A checked site file, with its paths resolved. Secrets are read only on connecting."""

    path: Path
    state_dir: Path
    entries: tuple[SensorEntry, ...]
    output: Output
    http: Http
    retention: Retention
    store: Writing

    @cached_property
    def _directory(self) -> Directory[SensorEntry]:
        return Directory(self.entries)

    @property
    def fixed_sensors(self) -> list[Sensor]:
        """The sensors that are known before any message comes: those with no wildcard."""
        return [self._sensor(entry, name, name) for name, entry in self._directory.fixed.items()]

    def sensor(self, sensor_id: str) -> Sensor | None:
        """The sensor with this id, fixed or from a wildcard. None if the site has no such one."""
        if (found := self._directory.find(sensor_id)) is None:
            return None
        entry, matched = found
        if PLACEHOLDER not in (entry.network or ""):
            return self._sensor(entry, sensor_id, matched)
        # Text from a topic must not lead out of the networks' folder.
        if matched.startswith(".") or set(matched) & set("\\:"):
            return None
        sensor = self._sensor(entry, sensor_id, matched)
        return sensor if _is_file(sensor.network) else None

    def _sensor(self, entry: SensorEntry, sensor_id: str, matched: str) -> Sensor:
        settings = entry.model_dump(include=set(DetectorSettings.model_fields), exclude_unset=True)
        place, network = entry.network_sensor, (entry.network or "").replace(PLACEHOLDER, matched)
        return Sensor(
            id=sensor_id,
            entry=entry.id or "+",
            rate=entry.rate,
            network=self.path.parent / network,
            network_key=os.path.normpath(network),
            network_sensor=place and place.replace(PLACEHOLDER, matched),
            silence_timeout=entry.silence,
            settings=DetectorSettings(**settings),
        )


def load_site(path: Path | str) -> Site:
    path = Path(path)
    file, folder = load_toml(path, SiteFile), path.absolute().parent
    entries = []
    for index, entry in enumerate(file.sensors):
        place = f"sensors[{index}]" + (f" (id '{entry.id}')" if entry.id else "")
        if (network := entry.network or file.network) is None:
            raise InputError(f"{path}: {place}: no network. Add network = 'FILE.toml' at the top.")
        name = network if entry.wildcards else network.replace(PLACEHOLDER, entry.id or "")
        if PLACEHOLDER not in name and not _is_file(folder / name):
            raise InputError(
                f"{path}: {f'{place}.' if entry.network else ''}network: there is no file "
                f"{folder / name}. Correct the path, which starts from the site file's folder."
            )
        entries.append(entry.with_files_in(folder).model_copy(update={"network": network}))
    return Site(
        path=path.absolute(),
        state_dir=folder / file.state_dir,
        entries=tuple(entries),
        output=file.output.with_files_in(folder),
        http=file.http,
        retention=file.retention,
        store=file.store,
    )


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name that is too long, or a folder that we may not enter
        return False
