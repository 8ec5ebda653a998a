"""What an `input` URL points at."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from streamloc.errors import InputError
from streamloc.ingest.broker import (
    Broker,
    BrokerOptions,
    join_address,
    parse_mqtt_url,
    split_address,
)
from streamloc.tomlfile import did_you_mean

_SWITCH = {"true": True, "1": True, "false": False, "0": False}
_LINE_SETTINGS: dict[str, dict[str, Any]] = {
    "bytesize": {"5": 5, "6": 6, "7": 7, "8": 8},
    "parity": {"n": "N", "e": "E", "o": "O", "none": "N", "even": "E", "odd": "O"},
    "stopbits": {"1": 1, "1.5": 1.5, "2": 2},
    "rtscts": _SWITCH,
    "xonxoff": _SWITCH,
}
_RFC2217_OPTIONS = ("ign_set_control", "poll_modem", "timeout")


@dataclass(frozen=True, slots=True)
class Port:
    """A serial port: a device, or a URL that pyserial opens."""

    device: str
    settings: tuple[tuple[str, Any], ...] = ()

    def __str__(self) -> str:
        return self.device


@dataclass(frozen=True, slots=True)
class ModbusTcp:
    host: str
    port: int

    def __str__(self) -> str:
        return f"modbus://{join_address(self.host, self.port)}"


@dataclass(frozen=True, slots=True)
class ModbusRtu:
    port: Port

    def __str__(self) -> str:
        return str(self.port)


Address = Broker | Port | ModbusTcp | ModbusRtu


def parse_input(url: str, options: BrokerOptions | None = None) -> tuple[Address, str]:
    """The connection that `url` needs and, for MQTT, the topic filter."""
    scheme, _, rest = url.strip().partition("://")
    match scheme.lower():
        case "mqtt" | "mqtts":
            broker, topic = parse_mqtt_url(url, options)
            _check_filter(topic)
            return broker, topic
        case "serial":
            return _port("", rest), ""
        case "socket" | "rfc2217" | "hwgrep" as handler:
            return _port(f"{handler}://", rest), ""
        case "modbus":
            return ModbusTcp(*split_address(rest.rstrip("/"), 502)), ""
        case "modbus+rtu":
            remote = ":" in rest.partition("?")[0] and not rest.startswith("/")
            return ModbusRtu(_port("socket://" if remote else "", rest)), ""
    raise InputError(
        "not a known kind of input. Start it with mqtt://, mqtts://, serial://, socket://, "
        "rfc2217://, hwgrep://, modbus:// or modbus+rtu://, as in serial:///dev/ttyUSB0."
    )


def count_wildcards(topic: str) -> int:
    return sum(level in ("+", "#") for level in topic.split("/"))


def _check_filter(topic: str) -> None:
    if not topic:
        raise InputError("the topic is missing. Add it, as in mqtt://host:1883/sewer/outlet/ec.")
    levels = topic.split("/")
    if levels[0] in ("$share", "$queue"):
        raise InputError(
            "a shared subscription deals a sensor's samples out among its readers, and a detector "
            "needs them all. Give the plain topic; `streamloc fleet` shares the work."
        )
    if "#" in levels[:-1] or any(len(s) > 1 and ("+" in s or "#" in s) for s in levels):
        raise InputError(
            "a wildcard must be a whole level of the topic, and '#' the last. Write sewer/+/ec."
        )


def _port(handler: str, rest: str) -> Port:
    device, _, query = rest.partition("?")
    if handler in ("socket://", "rfc2217://"):
        device = join_address(*split_address(device.rstrip("/")))
    elif not device:
        raise InputError("the port is missing. Write serial:///dev/ttyUSB0 or serial://COM3.")
    elif device.startswith("dev/"):
        raise InputError("a device's path needs a third slash. Write serial:///dev/ttyUSB0.")
    settings: dict[str, Any] = {"baudrate": 9600}
    passed_on = []
    for pair in filter(None, query.split("&")):
        key, _, text = pair.partition("=")
        if key == "baudrate":
            if not (text.isdecimal() and len(text) < 9 and int(text) > 0):
                raise InputError("baudrate must be a whole number. Write baudrate=9600.")
            settings[key] = int(text)
        elif key in _LINE_SETTINGS:
            choices = _LINE_SETTINGS[key]
            if text.lower() not in choices:
                raise InputError(f"{key} is not valid. Use one of: {', '.join(choices)}.")
            settings[key] = choices[text.lower()]
        elif handler == "rfc2217://" and key in _RFC2217_OPTIONS:
            passed_on.append(pair)
        else:
            known = ["baudrate", *_LINE_SETTINGS]
            raise InputError(f"unknown port setting '{key}'. {did_you_mean(key, known)}")
    options = f"?{'&'.join(passed_on)}" if passed_on else ""
    return Port(f"{handler}{unquote(device)}{options}", tuple(sorted(settings.items())))
