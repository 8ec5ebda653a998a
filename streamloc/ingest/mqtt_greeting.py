"""Greeting a broker, and why it did not let us in."""

import time
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from streamloc.ingest.broker import Broker, Version, make_client
from streamloc.ingest.failures import LinkFailure

PATIENCE = 15.0  # seconds to wait for a greeting or a write, on a poor link
NO_ANSWER = "no MQTT broker answers here. Check the port."


class NoGreeting(LinkFailure):
    """The broker turned us away as it does for a version of MQTT that it does not know."""


class HungUp(NoGreeting):
    """With no reason that lasts, so it may not be about the version at all."""


class Will(NamedTuple):
    topic: str
    retain: bool


def turned_away(broker: Broker, refusal: ReasonCode | None) -> LinkFailure:
    """`refusal` is None where the broker hung up without a word."""
    said = str(refusal or "").lower()
    if "version" in said:
        return NoGreeting("the broker refuses this version of MQTT. Change mqtt_version.")
    if "password" in said or "authorized" in said:
        return LinkFailure(
            f"the broker refused the login ({said}). Check username, and password_env or "
            "password_file."
        )
    if "unavailable" in said or "busy" in said:
        return HungUp(f"the broker refused the connection ({said}). See its log.")
    if said:
        return NoGreeting(f"the broker refused the connection ({said}). See its log.")
    want = "a client certificate (cert_file and key_file)" if broker.tls else "TLS (mqtts://)"
    return HungUp(f"the broker hung up at once. It may want {want}, or another mqtt_version.")


def await_greeting(client: Client, broker: Broker) -> Properties | None:
    """Connect. Returns what an MQTT 5 broker offers. Raises LinkFailure or OSError."""
    answers: list[tuple[ReasonCode, Properties | None]] = []
    client.on_connect = lambda _client, _data, _flags, *answer: answers.append(answer)
    client.reconnect()
    deadline = time.monotonic() + PATIENCE
    while not answers and client.socket() is not None:
        if time.monotonic() > deadline:
            raise HungUp(NO_ANSWER)
        client.loop(0.1)
    reason, offer = answers[0] if answers else (None, None)
    if reason is None or reason.is_failure:
        raise turned_away(broker, reason)
    return offer


def greet(
    broker: Broker, client_id: str, version: Version, will: Will | None = None
) -> Properties | None:
    """Connect and leave."""
    client = make_client(broker, client_id, version=version)
    if will:
        client.will_set(will.topic, qos=1, retain=will.retain)
    try:
        return await_greeting(client, broker)
    finally:
        client.disconnect()
        if (end := client.socket()) is not None:
            end.close()
