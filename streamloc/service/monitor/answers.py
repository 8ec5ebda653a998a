"""The monitor's routes. The JSON is the page's own, and may change with it."""

import time
from collections.abc import Callable
from dataclasses import asdict, fields
from functools import lru_cache, partial
from http import HTTPStatus
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from streamloc.errors import InputError
from streamloc.service.monitor.asking import Refusal, Sight, Watched, whole_number
from streamloc.service.monitor.drawing import drawing_of
from streamloc.service.monitor.events import event_list, one_event, summary
from streamloc.service.monitor.incidents import incident_list, one_incident, witnesses
from streamloc.service.monitor.trace import as_numbers, thinned_trace
from streamloc.service.status import SensorStatus
from streamloc.service.web import Request, Response, Route

_MOST_MARKS = 100  # events marked on a trace
_MOST_PROBLEMS = 5
_LONGEST_TRACE = 7 * 86400
_STARTED = time.time()  # after a restart, which may bring a new network, the page reloads its map
_CONTENT_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
# Trusted types make the browser refuse any string as markup, so names cannot stop being text.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)

_cached_drawing = lru_cache(maxsize=4)(drawing_of)


def routes(service: Watched) -> dict[str, Route]:
    found: dict[str, Route] = {}
    for file in (files(__package__) / "page").iterdir():
        if kind := _CONTENT_TYPES.get(PurePath(file.name).suffix):
            headers = {"Content-Security-Policy": _POLICY}
            response = Response(file.read_bytes(), f"{kind}; charset=utf-8", headers=headers)
            found["/" if file.name == "index.html" else f"/monitor/{file.name}"] = _always(response)
    answers = {
        "status": _status,
        "trace": _trace,
        "map": _map,
        "events": event_list,
        "event": one_event,
        "incidents": incident_list,
        "incident": one_incident,
        "witnesses": witnesses,
    }
    sight = Sight(service)
    for name, answer in answers.items():
        found[f"/monitor/{name}"] = partial(_as_json, answer, sight)
    return found


def _always(response: Response) -> Route:
    return lambda _: response


def _as_json(
    answer: Callable[[Sight, Request], object], sight: Sight, request: Request
) -> Response:
    try:
        return Response.json(answer(sight, request))
    except Refusal as refusal:
        return refusal.response
    except InputError as error:
        return Response.error(HTTPStatus.SERVICE_UNAVAILABLE, str(error))


def _status(sight: Sight, request: Request) -> dict[str, Any]:
    """Of each sensor only its state, as there may be a thousand."""
    status = sight.status()
    verdict, problems = status.verdict()
    networks = ((sensor.id, sight.network_of(sensor.id)) for sensor in status.sensors)
    of_several = (name for name, network in networks if network and len(network.sensors) > 1)
    return {
        "started": _STARTED,
        "verdict": verdict,
        "first_of_several": next(of_several, None),
        "problems": problems[:_MOST_PROBLEMS],
        "problem_count": len(problems),
        "sensors": [{"id": s.id, "state": s.state, "rate": s.rate} for s in status.sensors],
        "inputs": [{"name": link.name, "connected": link.connected} for link in status.inputs],
        "output": status.output and asdict(status.output),
        "outbox": status.outbox,
        "store_bytes": status.store_bytes,
    }


def _trace(sight: Sight, request: Request) -> dict[str, Any]:
    """It ends at the sensor's newest sample, whatever our own clock says."""
    sensor = _sensor(sight, request)
    # `asdict` would take a Counter's pairs for things to count.
    health = {field.name: getattr(sensor, field.name) for field in fields(sensor)}
    seconds = whole_number(request, "seconds", _LONGEST_TRACE) or 3600
    if (end := sensor.last_time) is None:
        return {"health": health, "times": [], "values": [], "events": []}
    samples = sight.reader.samples(sensor.id, end - seconds, end)
    times, values = thinned_trace(samples, sensor.rate)
    recent = sight.reader.events(sensor=sensor.id, limit=_MOST_MARKS)
    return {
        "health": health,
        "times": as_numbers(times),
        "values": as_numbers(values),
        "events": [
            summary(e, None) for e in recent if end - seconds <= e.event["peak_time"] <= end
        ],
    }


def _map(sight: Sight, request: Request) -> dict[str, Any]:
    if (found := sight.place_of(request.query.get("sensor", ""))) is None:
        raise Refusal(HTTPStatus.NOT_FOUND, "The site file has no usable network for this sensor.")
    network, place = found
    return _cached_drawing(network, None if "whole" in request.query else place)


def _sensor(sight: Sight, request: Request) -> SensorStatus:
    for sensor in sight.status().sensors:
        if sensor.id == request.query.get("sensor"):
            return sensor
    raise Refusal(HTTPStatus.NOT_FOUND, "The service is not watching this sensor.")
