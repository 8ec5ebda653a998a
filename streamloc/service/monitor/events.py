"""Events, as the page lists and shows them."""

from http import HTTPStatus
from typing import Any

from streamloc.export import Published
from streamloc.network.model import Network
from streamloc.network.plain_words import advice, describe_length, whereabouts_of
from streamloc.service.monitor.asking import Refusal, Sight, whole_number
from streamloc.service.monitor.trace import as_numbers
from streamloc.service.queries import StoredEvent
from streamloc.service.web import Request

EVENTS_A_PAGE = 12


def event_list(sight: Sight, request: Request) -> dict[str, Any]:
    found = sight.reader.events(
        sensor=request.query.get("sensor"),
        before=whole_number(request, "before"),
        limit=EVENTS_A_PAGE + 1,
    )
    page = found[:EVENTS_A_PAGE]
    return {
        "events": [summary(each, sight.network_of(each.event["sensor"])) for each in page],
        "older": page[-1].seq if len(found) > len(page) else None,
    }


def one_event(sight: Sight, request: Request) -> dict[str, Any]:
    if (stored := sight.reader.event(request.query.get("id", ""))) is None:
        raise Refusal(HTTPStatus.NOT_FOUND, "The store has no such event. It may have expired.")
    waveform, network = stored.waveform, sight.network_of(stored.event["sensor"])
    return {
        "duration": None,  # events stored by 0.1.0 have none
        **stored.event,
        "where": in_words(stored.event, network),
        "advice": network and advice(network),
        "settings": stored.settings,
        "times": as_numbers(waveform.times) if waveform else [],
        "values": as_numbers(waveform.values) if waveform else [],
        "fit": as_numbers(waveform.fit) if waveform and waveform.fit is not None else None,
    }


def summary(stored: StoredEvent, network: Network | None) -> dict[str, Any]:
    return {
        **{key: stored.event[key] for key in ("id", "sensor", "kind", "peak_time", "source")},
        "where": in_words(stored.event, network),
        "in_outbox": stored.in_outbox,
    }


def in_words(published: Published, network: Network | None) -> dict[str, Any]:
    """The candidates of an event or an incident, as the tables describe them."""
    where = whereabouts_of(network, published)
    return {
        "count": where.count,
        "wide": where.is_wide,
        "headline": where.headline,
        "length": describe_length(where.metres) if where.metres else None,
        "leaders": where.leaders,
        "streets": where.streets,
        "label": network and network.labels.get(published["source"]),
    }
