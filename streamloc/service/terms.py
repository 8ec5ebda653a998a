"""What an output broker can do, found by greeting it. `run` and `check` both ask here."""

from collections.abc import Iterator
from dataclasses import dataclass

from streamloc.ingest.broker import Broker, Version
from streamloc.ingest.failures import LinkFailure
from streamloc.ingest.mqtt_greeting import HungUp, NoGreeting, Will, greet

_NO_QOS_1 = (
    "the broker has no QoS 1, so it cannot confirm an event. Allow QoS 1 there; the events wait."
)


@dataclass(frozen=True, slots=True)
class Terms:
    version: Version
    retains: bool = True
    most_bytes: int | None = None  # in a packet

    def drawbacks(self) -> Iterator[str]:
        if self.version == "3.1.1":
            yield (
                "under MQTT 3.1.1 a broker does not say that it has denied an event. Make sure "
                "that its access list lets us write."
            )
        if not self.retains:
            yield "the broker retains nothing, so a reader sees a status only when it changes."


def negotiate(broker: Broker, client_id: str, will_topic: str, *, knows_5: bool = False) -> Terms:
    """Publishes nothing. Raises LinkFailure or OSError. `knows_5` if it has spoken 5 before."""
    pinned = broker.options.mqtt_version
    if pinned == "3.1.1":
        return _terms_of_3(broker, client_id, will_topic)
    try:
        return _terms_of_5(broker, client_id)
    except NoGreeting as refusal:
        is_wordless = isinstance(refusal, HungUp)
        if pinned or (knows_5 and is_wordless):
            raise
    terms = _terms_of_3(broker, client_id, will_topic)
    # An old broker hangs up on 5, but so does a new one that is starting. It is up now.
    try:
        return _terms_of_5(broker, client_id)
    except NoGreeting:
        return terms


def _terms_of_5(broker: Broker, client_id: str) -> Terms:
    offer = greet(broker, client_id, "5")
    if getattr(offer, "MaximumQoS", 1) == 0:
        raise LinkFailure(_NO_QOS_1)
    retains = bool(getattr(offer, "RetainAvailable", True))
    return Terms("5", retains, getattr(offer, "MaximumPacketSize", None))


def _terms_of_3(broker: Broker, client_id: str, will_topic: str) -> Terms:
    """Here a broker shows what it lacks only by turning away a will that needs it."""
    greet(broker, client_id, "3.1.1")
    for retain in (True, False):
        try:
            # Should this will ever be sent, it changes no status.
            greet(broker, client_id, "3.1.1", Will(f"{will_topic}/probe", retain))
        except NoGreeting:
            continue
        return Terms("3.1.1", retain)
    raise LinkFailure(_NO_QOS_1)
