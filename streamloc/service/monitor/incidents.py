"""Incidents, as the page lists and shows them."""

from http import HTTPStatus
from typing import Any

import numpy as np

from streamloc.export import Published
from streamloc.network.model import Network
from streamloc.network.plain_words import advice, node_label
from streamloc.samples import Samples
from streamloc.service.monitor.asking import Refusal, Sight, whole_number
from streamloc.service.monitor.drawing import describe_point
from streamloc.service.monitor.events import in_words
from streamloc.service.monitor.trace import as_numbers, thinned_trace
from streamloc.service.queries import StoredEvent, StoredIncident
from streamloc.service.web import Request

INCIDENTS_A_PAGE = 6
_MARGIN = 0.08  # of the traces' span, on each side
_LEAST_MARGIN = 60.0  # s


def incident_list(sight: Sight, request: Request) -> dict[str, Any]:
    before = whole_number(request, "before")
    found = sight.reader.incidents(before=before, limit=INCIDENTS_A_PAGE + 1)
    page = found[:INCIDENTS_A_PAGE]
    return {
        "incidents": [_summary(sight, stored) for stored in page],
        "older": page[-1].seq if len(found) > len(page) else None,
    }


def one_incident(sight: Sight, request: Request) -> dict[str, Any]:
    incident = _asked_for(sight, request)
    network = _network(sight, incident)
    seen = [sighting["sensor"] for sighting in incident["sightings"]]
    roles = dict.fromkeys(incident["silent"], "silent") | dict.fromkeys(seen, "saw")
    places = {found[1]: role for name, role in roles.items() if (found := sight.place_of(name))}
    first = sight.reader.event(incident["sightings"][0]["event"])
    settings = (first.settings if first else None) or {}
    return {
        **incident,
        "where": in_words(incident, network),
        "advice": network and advice(network, len(roles)),
        "roles": list(places.items()),  # by the sensors' ids in the network
        "next": [manhole | _signpost(network, manhole["node"]) for manhole in incident["next"]],
        "fingerprint": settings.get("network_fingerprint"),
    }


def witnesses(sight: Sight, request: Request) -> dict[str, Any]:
    """The traces of the sensors that saw it and of the silent ones, over one span of time."""
    incident = _asked_for(sight, request)
    events = [sight.reader.event(sighting["event"]) for sighting in incident["sightings"]]
    start, end = _span(incident, events)
    sensors = {sensor.id: sensor for sensor in sight.status().sensors}

    def trace(name: str, event: StoredEvent | None = None) -> dict[str, Any]:
        samples = sight.reader.samples(name, start, end)
        # An event keeps its own samples long after the store has let the others go.
        if not len(samples.times) and event and event.waveform:
            samples = Samples(event.waveform.times, event.waveform.values)
        rate = sensors[name].rate if name in sensors else _rate_of(samples)
        times, values = thinned_trace(samples, rate)
        return {"sensor": name, "times": as_numbers(times), "values": as_numbers(values)}

    saw = [
        sighting | trace(sighting["sensor"], event)
        for sighting, event in zip(incident["sightings"], events, strict=True)
    ]
    silent = [trace(name) for name in incident["silent"]]
    newest = [sensors[each["sensor"]].last_time for each in saw if each["sensor"] in sensors]
    return {
        "start": start,
        "end": end,
        "saw": saw,
        "silent": silent,
        "growing": any(time is not None and time < end for time in newest),
    }


def _asked_for(sight: Sight, request: Request) -> dict[str, Any]:
    """A link to one that has been replaced leads to the one that took its place."""
    wanted, passed = request.query.get("id", ""), set()
    while wanted not in passed and (stored := sight.reader.incident(wanted)):
        if not stored.incident.get("replaced_by"):
            return stored.incident
        passed.add(wanted)
        wanted = stored.incident["replaced_by"]
    raise Refusal(HTTPStatus.NOT_FOUND, "The store has no such incident. It may have expired.")


def _network(sight: Sight, incident: Published) -> Network | None:
    return sight.network_of(incident["sightings"][0]["sensor"])


def _summary(sight: Sight, stored: StoredIncident) -> dict[str, Any]:
    incident = stored.incident
    return {
        **{key: incident[key] for key in ("id", "kind", "source")},
        "peak_time": incident["sightings"][0]["peak_time"],
        "events": [sighting["event"] for sighting in incident["sightings"]],
        "where": in_words(incident, _network(sight, incident)),
        "in_outbox": stored.in_outbox,
    }


def _signpost(network: Network | None, node: str) -> dict[str, str | None]:
    if network is None:
        return {"label": None, "where": None}
    where = describe_point(network, network.file.nodes.get(node))
    return {"label": node_label(network, node), "where": where}


def _span(incident: Published, events: list[StoredEvent | None]) -> tuple[float, float]:
    """From the release to the end of the last pulse."""
    times = [sighting["peak_time"] for sighting in incident["sightings"]]
    if incident["release_time"] is not None:
        times.append(incident["release_time"])
    for waveform in (event.waveform for event in events if event):
        if waveform is not None and len(waveform.times):
            times += [float(waveform.times[0]), float(waveform.times[-1])]
    margin = max(_MARGIN * (max(times) - min(times)), _LEAST_MARGIN)
    return min(times) - margin, max(times) + margin


def _rate_of(samples: Samples) -> float:
    """Of a sensor that the site file no longer has."""
    steps = np.diff(np.unique(samples.times))
    return 1 / float(np.median(steps)) if len(steps) else 1.0
