import logging

import pytest
import structlog.testing

from streamloc.errors import InputError
from streamloc.service import logs
from streamloc.service.web import Hosts, Response, WebServer
from tests.service.harness import get


@pytest.fixture(scope="module")
def server():
    routes = {
        "/echo": lambda request: Response.json(dict(request.query)),
        "/broken": lambda request: request.query["absent"],
    }
    with WebServer("127.0.0.1", 0, routes, ["Proxy.example"]) as running:
        yield running


def test_get_and_head_reach_a_route(server):
    status, headers, body = get(f"{server.url}/echo?sensor=s%C3%BCd+1")
    assert (status, body) == (200, '{"sensor": "s\\u00fcd 1"}')
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert get(f"{server.url}/echo", "HEAD")[::2] == (200, "")
    assert get(f"{server.url}/other")[0] == 404
    assert get(f"{server.url}/broken")[::2] == (500, "Internal Server Error\n")


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_nothing_can_be_written(server, method):
    status, headers, _ = get(f"{server.url}/echo", method)
    assert (status, headers["Allow"]) == (405, "GET, HEAD")


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("[::1]:9464", 200),
        ("127.0.0.1", 200),
        ("proxy.example:443", 200),
        ("192.0.2.7", 403),
        ("elsewhere.example", 403),
        ("127.0.0.1.elsewhere.example:9464", 403),
        ("[", 403),
    ],
)
def test_only_loopback_names_are_served(server, host, status):
    assert get(f"{server.url}/echo", headers={"Host": host})[0] == status


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7"])
def test_public_names_are_refused_off_loopback_too(address):
    hosts = Hosts(address, ["pi.example.org"])
    ours = ["localhost", "192.0.2.7:9464", "[2001:db8::7]:80", "streamloc:9464", "pi.local."]
    assert all(name in hosts for name in [*ours, "PI.example.org:9464"])
    strange = ["elsewhere.example", "192.0.2.7.elsewhere.example", "a.pi.example.org", "[", ""]
    assert not any(name in hosts for name in strange)


def test_a_taken_port_is_bad_input(server):
    with pytest.raises(InputError, match=r"http\.listen: cannot listen .* already in use"):
        WebServer(*server.server_address, {})


def test_a_limited_log_says_how_much_it_left_out(monkeypatch):
    limited, clock = logs.LimitedLog(), iter([0, 1, 2, 3, 61])
    with structlog.testing.capture_logs() as lines, monkeypatch.context() as patch:
        patch.setattr(logs, "time", type("Clock", (), {"monotonic": clock.__next__}))
        for key in "aaaba":
            limited(key, logging.WARNING, key)
    assert [(line["event"], line.get("not_logged")) for line in lines] == [
        ("a", None),
        ("b", None),
        ("a", 2),
    ]
