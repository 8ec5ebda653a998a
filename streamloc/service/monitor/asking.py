"""What the monitor may ask of the service, and how it refuses what it is asked."""

from http import HTTPStatus
from typing import Protocol

from streamloc.network.model import Network
from streamloc.service.queries import StoreReader
from streamloc.service.status import Status
from streamloc.service.web import Request, Response


class Watched(Protocol):
    reader: StoreReader

    def status(self) -> Status: ...

    def network_of(self, sensor: str) -> tuple[Network, str] | None: ...


class Sight:
    """The service as the monitor sees it. A sensor's network stays the same while it runs."""

    def __init__(self, service: Watched) -> None:
        self.reader, self.status = service.reader, service.status
        self._look_up = service.network_of
        self._found: dict[str, tuple[Network, str]] = {}

    def place_of(self, sensor: str) -> tuple[Network, str] | None:
        """Its network, and its id there."""
        if sensor not in self._found and (found := self._look_up(sensor)):
            self._found[sensor] = found
        return self._found.get(sensor)

    def network_of(self, sensor: str) -> Network | None:
        found = self.place_of(sensor)
        return found[0] if found else None


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, text: str) -> None:
        self.response = Response.error(status, text)


def whole_number(request: Request, key: str, most: int = 2**62) -> int | None:
    if (text := request.query.get(key)) is None:
        return None
    if not (text.isdecimal() and len(text) < 20 and 1 <= int(text) <= most):
        raise Refusal(HTTPStatus.BAD_REQUEST, f"{key}: give a whole number from 1 to {most}.")
    return int(text)
