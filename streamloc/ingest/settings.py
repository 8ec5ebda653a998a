"""The keys of a site file that say where a sensor's readings come from and how to read them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from streamloc.ingest.addresses import (
    Address,
    ModbusRtu,
    ModbusTcp,
    Port,
    count_wildcards,
    parse_input,
)
from streamloc.ingest.broker import Broker, BrokerOptions
from streamloc.network.schema import Name, Number, Positive
from streamloc.tomlfile import Table, ZoneName

MOST_ID_LENGTH = 100
_FOR_ANY_NUMBER = {"missing", "scale", "offset"}

Format = Literal[
    "auto",
    "atlas",
    "chirpstack",
    "csijson",
    "esphome",
    "influx",
    "senml",
    "tasmota",
    "telegraf",
    "thingsboard",
    "ttn",
]
Word = Annotated[int, Field(strict=True, ge=0, le=65535)]


class Registers(Table):
    """Where a Modbus device keeps a reading. Addresses count from 0, as on the wire."""

    address: Word
    unit: int = Field(default=1, strict=True, ge=0, le=255)
    table: Literal["holding", "input"] = "holding"
    type: Literal["float32", "float64", "int16", "uint16", "int32", "uint32"] = "float32"
    word_order: Literal["high_first", "low_first"] = "high_first"
    timeout: float | None = Field(default=None, strict=True, gt=0, le=30)  # seconds to answer
    quality_address: Word | None = None
    quality_good: tuple[Word, ...] = Field(default=(0,), min_length=1)


class PayloadSettings(Table):
    format: Format = "auto"
    value: Name | None = None  # a path, a name or a field's number, as the format has it
    time: Name | None = None  # likewise, or "arrival"
    records: Name | None = None  # the path to a batch's list
    match: dict[str, str] = Field(default_factory=dict)  # what a record must hold to be ours
    time_unit: Literal["s", "ms", "us", "ns"] | None = None  # default: by its size
    timezone: ZoneName = "UTC"  # of dates that state none
    separator: str | None = Field(default=None, min_length=1)
    decimal: Literal[".", ","] = "."
    unit: Name | None = None  # of the readings to take, where the sender states units
    missing: tuple[Number, ...] = ()  # numbers that mean no reading, beside the usual ones
    scale: Number = 1.0
    offset: Number = 0.0

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.value is None and self.format not in ("auto", "atlas", "esphome"):
            raise ValueError(
                f"a {self.format} payload can hold several readings. Name ours, as in value = 'ec'."
            )
        if self.scale == 0:
            raise ValueError("scale = 0 would erase the signal. Leave it out for no scaling.")
        if self.separator == self.decimal:
            raise ValueError("separator and decimal are the same mark. Change one.")
        return self


class Feed(PayloadSettings, BrokerOptions):
    """One quantity from one input."""

    input: str | None = Field(default=None, repr=False)
    poll: str | None = Field(default=None, min_length=1, max_length=1000)
    modbus: Registers | None = None

    @field_validator("input")
    @classmethod
    def _is_an_input(cls, url: str | None) -> str | None:
        if url is not None:
            parse_input(url)
        return url

    @model_validator(mode="after")
    def _keys_suit_the_input(self) -> Self:
        if self.input is None:
            return self
        address, _ = self.locate()
        if not isinstance(address, Broker):
            self.refuse(BrokerOptions.model_fields, "is only for MQTT")
        if not isinstance(address, Port):
            self.refuse(["poll"], "is only for serial lines")
        if not isinstance(address, ModbusTcp | ModbusRtu):
            self.refuse(["modbus"], "is only for a modbus:// or modbus+rtu:// input")
        elif self.modbus is None:
            raise ValueError("a Modbus input needs its register. Add modbus = { address = 0 }.")
        else:
            self.refuse(PayloadSettings.model_fields.keys() - _FOR_ANY_NUMBER, "is not Modbus")
        return self

    def refuse(self, keys: Iterable[str], why: str) -> None:
        for key in sorted(self.model_fields_set.intersection(keys)):
            raise ValueError(f"'{key}' {why}. Remove it.")

    @property
    def can_be_queued(self) -> bool:
        """Whether a broker could keep it for us. The Things Stack has only QoS 0."""
        return (self.input or "").strip().lower().startswith("mqtt") and self.format != "ttn"

    def locate(self) -> tuple[Address, str]:
        return parse_input(self.input or "", self)


class SensorInput(Feed):
    """A sensor or, with a wildcard in its topic, a sensor for each topic that matches."""

    id: str | None = None  # with a wildcard, an optional prefix
    input: str = Field(repr=False)
    rate: float = Field(strict=True, ge=1e-5, le=1e4)
    silence_timeout: Positive | None = None
    max_sensors: int = Field(default=1000, strict=True, ge=1, le=100_000)
    flow: Feed | None = None  # scaled to m³/s; with no input, it comes with the value

    @field_validator("id")
    @classmethod
    def _fits_in_a_topic(cls, name: str | None) -> str | None:
        if name is not None and not is_usable_id(name):
            raise ValueError(
                f"an id is one level of a topic: 1 to {MOST_ID_LENGTH} characters, with no '/', "
                "'+', '#' or control character. Rename it."
            )
        return name

    @model_validator(mode="after")
    def _named_and_flow_found(self) -> Self:
        if not self.wildcards:
            if self.id is None:
                raise ValueError("the id is missing. Add one, such as id = 'outlet'.")
            self.refuse(["max_sensors"], "is only for a wildcard topic")
        if (flow := self.flow) is None:
            return self
        if flow.input is not None:
            if count_wildcards(flow.locate()[1]) != self.wildcards:
                raise ValueError(
                    "flow.input must have the same wildcards as input, so that each sensor gets "
                    "its own flow. Write them as sewer/+/ec and sewer/+/flow."
                )
            return self
        place = "modbus" if self.modbus else "value"
        flow.refuse(Feed.model_fields.keys() - {place, *_FOR_ANY_NUMBER}, "needs flow.input")
        if getattr(flow, place) is None:
            raise ValueError(f"flow does not say where it is. Add flow.{place} or flow.input.")
        return self

    @property
    def wildcards(self) -> int:
        return count_wildcards(self.locate()[1])

    @property
    def silence(self) -> float:
        """Seconds without a message after which the input counts as silent."""
        return self.silence_timeout or max(60.0, 10 / self.rate)

    def separate_flow(self) -> Feed | None:
        """The flow's feed, where its readings do not share a payload with the value."""
        flow = self.flow
        if flow is None or flow.input is None:
            return flow.model_copy(update={"input": self.input}) if flow and flow.modbus else None
        ours, theirs = self.locate()[0], flow.locate()[0]
        if isinstance(ours, Broker) and theirs == Broker(ours.host, ours.port, ours.tls):
            # A bare URL to the sensor's own broker takes the sensor's login.
            start = "/".join(self.input.split("/", 3)[:3])
            login = {key: getattr(self, key) for key in BrokerOptions.model_fields}
            url = f"{start}/{flow.input.split('/', 3)[3]}"
            return flow.model_copy(update={**login, "input": url})
        return flow

    def with_files_in(self, folder: Path) -> Self:
        flow = self.flow and self.flow.with_files_in(folder)
        return super().with_files_in(folder).model_copy(update={"flow": flow})


def is_usable_id(name: str) -> bool:
    return 0 < len(name) <= MOST_ID_LENGTH and name.isprintable() and not set(name) & set("/+#")
