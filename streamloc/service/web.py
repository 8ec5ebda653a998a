"""A small read-only HTTP server."""

import ipaddress
import json
import socket
import socketserver
import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

import structlog

from streamloc.errors import InputError

_MOST_CONNECTIONS = 32
_PRIVATE_DOMAINS = (".local", ".internal", ".home.arpa")  # public DNS has no name under these
_SAFE_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Request:
    path: str  # percent-decoded
    query: Mapping[str, str]


@dataclass(frozen=True, slots=True)
class Response:
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: int = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)  # these override the defaults

    @classmethod
    def json(cls, content: Any, status: int = HTTPStatus.OK) -> Self:
        return cls(json.dumps(content, allow_nan=False).encode(), "application/json", status)

    @classmethod
    def error(cls, status: HTTPStatus, text: str = "") -> Self:
        return cls(f"{text or status.phrase}\n".encode(), status=status)


Route = Callable[[Request], Response]


class Hosts:
    """The names that we answer to. A strange one means a page that has rebound its DNS to us."""

    def __init__(self, address: str, names: Iterable[str]) -> None:
        self._on_loopback = ipaddress.ip_address(address).is_loopback
        own = [] if self._on_loopback else [socket.gethostname()]
        self._names = {_name_in(name) for name in ("localhost", *own, *names)} - {""}

    def __contains__(self, header: str) -> bool:
        if (name := _name_in(header)) in self._names:
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or not self._on_loopback
        except ValueError:
            # A name with no dot is a container's or a neighbour's.
            is_private = "." not in name or name.endswith(_PRIVATE_DOMAINS)
            return bool(name) and is_private and not self._on_loopback


def _name_in(header: str) -> str:
    try:
        return (urlsplit(f"//{header}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


class WebServer(socketserver.ThreadingTCPServer):
    """Answers GET and HEAD from `routes`, keyed by exact path. Routes run on many threads."""

    allow_reuse_address = True
    daemon_threads = True
    block_on_close = False
    request_queue_size = _MOST_CONNECTIONS

    def __init__(
        self, host: str, port: int, routes: Mapping[str, Route], hosts: Iterable[str] = ()
    ) -> None:
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._free = threading.Semaphore(_MOST_CONNECTIONS)
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(
                f"http.listen: cannot listen on {host}:{port} ({error.strerror}). "
                "Choose another address, or stop what is using it."
            ) from error
        self.hosts = Hosts(str(self.server_address[0]), [host, *hosts])
        self.thread = threading.Thread(
            target=self.serve_forever, args=(0.2,), name="http", daemon=True
        )

    @property
    def url(self) -> str:
        host, port = str(self.server_address[0]), self.server_address[1]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def __enter__(self) -> Self:
        self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.thread.is_alive():
            self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._free.acquire(timeout=1):
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._free.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("http client went away", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 10

    def version_string(self) -> str:
        return "streamloc"

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape every few seconds would fill the log."""

    def do_GET(self) -> None:
        self._send(self._answer())

    def do_POST(self) -> None:
        allow = {"Allow": "GET, HEAD"}
        self._send(Response(b"Read-only\n", status=HTTPStatus.METHOD_NOT_ALLOWED, headers=allow))

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = do_OPTIONS = do_POST

    def _answer(self) -> Response:
        if self.headers.get("Host", "localhost") not in self.server.hosts:
            mend = "Use localhost or the address, or add the name to hosts under [http]."
            return Response.error(HTTPStatus.FORBIDDEN, f"Unknown Host. {mend}")
        path, _, query = self.path.partition("?")
        request = Request(unquote(path), dict(parse_qsl(query, keep_blank_values=True)))
        route = self.server.routes.get(request.path)
        if route is None:
            return Response.error(HTTPStatus.NOT_FOUND)
        try:
            return route(request)
        except Exception:
            log.exception("http route failed", path=request.path)
            return Response.error(HTTPStatus.INTERNAL_SERVER_ERROR)

    def _send(self, response: Response) -> None:
        self.send_response(response.status)
        content = {"Content-Type": response.content_type, "Content-Length": str(len(response.body))}
        for name, value in {**_SAFE_HEADERS, **content, **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)
