"""Where an MQTT broker is, and a paho client that is set up for it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import Field, model_validator

from streamloc.errors import InputError
from streamloc.tomlfile import Table, read_text

Version = Literal["3.1.1", "5"]

KEEPALIVE = 30
RECEIVE_MAXIMUM = 4096  # unacknowledged messages that an MQTT 5 broker may send us
_SESSION_EXPIRY = 30 * 86400
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FILES = ("password_file", "ca_file", "cert_file", "key_file")


class BrokerOptions(Table):
    """The keys that go beside an MQTT URL."""

    username: str | None = None
    password_env: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None  # default: the system's authorities
    cert_file: Path | None = None
    key_file: Path | None = None
    mqtt_version: Version | None = None
    client_id: str | None = Field(default=None, min_length=1, max_length=200)

    @model_validator(mode="before")
    @classmethod
    def _as_people_write_it(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        if "password" in data:
            raise ValueError(
                "a password does not belong in this file. Name an environment variable in "
                "password_env, or a file in password_file."
            )
        return {**data, "mqtt_version": "5"} if data.get("mqtt_version") in (5, "5.0") else data

    @model_validator(mode="after")
    def _credentials_agree(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("password_env and password_file are both set. Remove one.")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs its certificate. Add cert_file.")
        return self

    def with_files_in(self, folder: Path) -> Self:
        """The same table, with relative paths taken from `folder`."""
        files = {key: folder / path for key in _FILES if (path := getattr(self, key))}
        return self.model_copy(update=files)


@dataclass(frozen=True, slots=True)
class Broker:
    """Equal brokers can share a connection. `str` and `repr` hold no secret."""

    host: str
    port: int
    tls: bool = False
    options: BrokerOptions = field(default_factory=BrokerOptions, repr=False)
    url_password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{join_address(self.host, self.port)}"


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def split_address(address: str, default_port: int | None = None) -> tuple[str, int]:
    """Host and port of `host:port`. The message does not repeat the text, which may be secret."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, default_port if parts.port is None else parts.port
        if host and port is not None and parts.netloc == address and " " not in host:
            host.encode("idna")
            return host, port
    except ValueError:
        pass
    raise InputError("the host or port is not valid. Write them as 127.0.0.1:1883, or [::1]:1883.")


def parse_mqtt_url(url: str, options: BrokerOptions | None = None) -> tuple[Broker, str]:
    """The broker and the topic of `mqtt[s]://[user@]host[:port]/topic`. Reads no secret."""
    scheme, found, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if not found or scheme not in _PORTS:
        raise InputError("not an MQTT URL. Write mqtt://host:1883/topic, or mqtts:// for TLS.")
    # Not urlsplit: in a topic, '#' is a wildcard and '?' a letter.
    authority, _, topic = rest.partition("/")
    if _may_be_in_a_password(authority, topic):
        raise InputError(
            "the URL can be read in two ways. In a password write '/' as %2F, or use "
            "password_env or password_file. In a topic write '@' as %40."
        )
    login, _, address = authority.rpartition("@")
    host, port = split_address(address, _PORTS[scheme])
    if port == 0:
        raise InputError("port 0 is not a broker's port. The usual one is 1883.")
    user, _, password = login.partition(":")
    keys = {key: getattr(options, key) for key in BrokerOptions.model_fields} if options else {}
    own = BrokerOptions(**{**keys, "username": keys.get("username") or unquote(user) or None})
    if (password or own.password_env or own.password_file) and not own.username:
        raise InputError("a password needs a user. Add username.")
    if (own.ca_file or own.cert_file) and scheme != "mqtts":
        raise InputError("certificates are only used with TLS. Start the URL with mqtts://.")
    topic = unquote(topic)
    if not topic.isprintable() or len(topic) > 1000:
        raise InputError("the topic is too long or holds a control character. Retype it.")
    return Broker(host, port, scheme == "mqtts", own, unquote(password) or None), topic


def _may_be_in_a_password(authority: str, topic: str) -> bool:
    """Whether the first slash may be, as in `user:12/ab@host`. Its start would then be logged."""
    if "@" not in topic or ":" not in authority or topic.startswith("v3/"):  # The Things Stack's
        return False
    first = _signs_of_a_host(authority.rpartition("@")[2], usual_ports_only=True)
    later = [_signs_of_a_host(part.partition("/")[0]) for part in topic.split("@")[1:]]
    return first == 0 or max(later) > first


def _signs_of_a_host(address: str, *, usual_ports_only: bool = False) -> int:
    try:
        host, port = split_address(address, 0)
    except InputError:
        return 0
    has_port = port in _PORTS.values() if usual_ports_only else port > 0
    return has_port + (host == "localhost" or "." in host or ":" in host)


def make_client(
    broker: Broker,
    client_id: str = "",
    *,
    lasting: bool = False,
    manual_ack: bool = False,
    version: Version | None = None,
    keepalive: int = KEEPALIVE,
    kind: type[Client] = Client,
) -> Client:
    """A client that knows its broker but has not connected yet.

    Set its callbacks and will. Then `loop_start()` connects in the background and retries, and
    `reconnect()` connects now or raises. A `lasting` session needs a fixed `client_id`. The
    version is the broker's `mqtt_version`, else `version`, else 3.1.1. A missing secret or
    certificate raises InputError.
    """
    five = (broker.options.mqtt_version or version) == "5"
    client = kind(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if five else not lasting,
        protocol=MQTTProtocolVersion.MQTTv5 if five else MQTTProtocolVersion.MQTTv311,
        manual_ack=manual_ack,
    )
    if broker.options.username:
        client.username_pw_set(broker.options.username, _password(broker))
    if broker.tls:
        client.tls_set_context(_tls_context(broker))
    client.reconnect_delay_set(1, 10)
    if five:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        if lasting:
            properties.SessionExpiryInterval = _SESSION_EXPIRY
        client.connect_async(
            broker.host, broker.port, keepalive, clean_start=not lasting, properties=properties
        )
    else:
        client.connect_async(broker.host, broker.port, keepalive)
    return client


def _password(broker: Broker) -> str | None:
    options = broker.options
    if options.password_env:
        # The name is not repeated: people paste the password itself there.
        if not os.environ.get(options.password_env):
            raise InputError(
                f"{broker}: the environment variable that password_env names is not set. "
                "Set it to the password, or use password_file."
            )
        return os.environ[options.password_env]
    if options.password_file:
        return read_text(options.password_file, 2**20).rstrip("\n")
    return broker.url_password


def _tls_context(broker: Broker) -> ssl.SSLContext:
    options = broker.options
    try:
        context = ssl.create_default_context(cafile=options.ca_file)
    except OSError as error:
        raise InputError(
            f"{options.ca_file}: cannot be used as ca_file ({error.strerror}). "
            "Give the authority's certificate as a PEM file."
        ) from error
    # Python 3.13 turned this on, and it refuses most authorities made with a plain `openssl req`.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if options.cert_file:
        try:
            # An empty passphrase keeps OpenSSL from prompting for one.
            context.load_cert_chain(options.cert_file, options.key_file, password="")
        except OSError as error:
            raise InputError(
                f"{options.cert_file}: cannot be used as cert_file ({error.strerror}). Give a PEM "
                "certificate and, in key_file, its own key with no passphrase."
            ) from error
    return context
