"""MQTT input: one connection for every sensor on a broker, acknowledged only once stored."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b
from typing import cast

from streamloc.ingest.addresses import count_wildcards
from streamloc.ingest.broker import KEEPALIVE, Broker, Version, make_client
from streamloc.ingest.connections import Tap
from streamloc.ingest.link import InputStatus
from streamloc.ingest.mailbox import Mailbox
from streamloc.ingest.mqtt_greeting import HungUp, NoGreeting
from streamloc.ingest.mqtt_session import BufferedClient, MqttSession, Subscriber
from streamloc.ingest.routes import match_topic

_LOSS_SHOWN = 600.0  # seconds for which a lost session is a warning


class MqttLink(Subscriber):
    keepalive = KEEPALIVE

    def __init__(
        self,
        number: int,
        broker: Broker,
        taps: Sequence[Tap],
        mailbox: Mailbox,
        identity: str | None,
        resumes: bool = False,
    ) -> None:
        super().__init__(number, str(broker), taps, mailbox)
        self.broker = broker
        self.filters = _without_overlap([tap.topic for tap in taps])
        self._lasting = identity is not None
        self._keeps_messages = any(tap.feed.can_be_queued for tap in taps)
        self._expects_session = resumes
        self._lost_sessions = 0
        self._spoken: Version | None = None  # when last greeted
        self._loss_shown_until = 0.0
        self._unkept: list[str] = []  # the filters that were granted only QoS 0
        seed = f"{identity or secrets.token_hex()} {broker} {broker.options.username}"
        # 23 letters and digits are what every broker must accept.
        own_id = "streamloc" + blake2b(seed.encode(), digest_size=7).hexdigest()
        self._client_id = (broker.options.client_id if self._lasting else None) or own_id
        self._versions: list[Version] = ["5", "3.1.1"]
        if broker.options.mqtt_version:
            self._versions = [broker.options.mqtt_version]
        elif any(tap.feed.format == "ttn" for tap in taps):
            self._versions = ["3.1.1"]  # all that The Things Stack speaks
        make_client(broker)  # a missing secret or certificate is an error now, not a retry

    def status(self) -> InputStatus:
        warnings = {}
        if self._unkept:
            warnings["qos_0"] = (
                f"the broker grants only QoS 0 for {self._unkept[0]!r}, so what is sent while "
                "the service is away is lost. Allow QoS 1 there."
            )
        if time.monotonic() < self._loss_shown_until:
            warnings["session_lost"] = (
                "the broker had forgotten our session, so what was sent while the service was "
                "away is lost. Turn its persistence on, and let sessions last."
            )
        return replace(super().status(), warnings=warnings, lost_sessions=self._lost_sessions)

    def note_greeting(self, version: Version, session_present: bool) -> None:
        self._spoken = version
        if self._expects_session and not session_present and self._keeps_messages:
            self._lost_sessions += 1
            self._loss_shown_until = time.monotonic() + _LOSS_SHOWN
        self._expects_session = self._lasting

    def note_unkept(self, filters: list[str]) -> None:
        self._unkept = filters if self._keeps_messages else []

    def serve(self) -> None:
        # MQTT 5 is tried first, because it lets us widen the window of unacknowledged messages.
        for version in self._versions:
            client = make_client(
                self.broker,
                self._client_id,
                lasting=self._lasting,
                manual_ack=True,
                version=version,
                keepalive=self.keepalive,
                kind=BufferedClient,
            )
            try:
                return MqttSession(self, cast(BufferedClient, client), version).run()
            except NoGreeting as refusal:
                is_passing = isinstance(refusal, HungUp) and self._spoken == version
                if is_passing or version == self._versions[-1]:
                    raise


def _without_overlap(filters: list[str]) -> list[str]:
    """A broker may send a message once for each filter that matches, so drop the narrower."""
    wild = {topic for topic in filters if count_wildcards(topic)}

    def covers(wide: str, narrow: str) -> bool:
        reaches = wide.endswith("#") or not narrow.endswith("#")
        return wide != narrow and reaches and match_topic(wide, narrow) is not None

    return [topic for topic in dict.fromkeys(filters) if not any(covers(w, topic) for w in wild)]
