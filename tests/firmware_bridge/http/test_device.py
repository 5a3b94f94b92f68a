import json
import socketserver
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest

from firmware_bridge._errors import LinkError, NoValueError, RefusedError
from firmware_bridge._http import session
from firmware_bridge._http.device import HttpDevice
from firmware_bridge._settings import Link, Point
from gateway._feeds.settings import MAX_REPLY_BYTES
from tests.support.homes import served

IMPORT, EXPORT = "/api/states/sensor.import", "/api/states/sensor.export"


class HomeAssistant:
    def __init__(self):
        self.states = {IMPORT: "250", EXPORT: "1000"}
        self.reported, self.requests = "2025-01-01T00:00:00+00:00", []

    def answer(self, method, path, headers, body):
        self.requests.append((method, path, body and json.loads(body)))
        if headers.get("Authorization") != "Bearer s3cret":
            return 401, f"{headers.get('Authorization')} is wrong"
        return 200, {"state": self.states.get(path), "last_reported": self.reported}


@pytest.fixture
def home(tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    server = HomeAssistant()
    with served(server) as url, closing(HttpDevice(Link(url=f"{url}?token=token"), tmp_path)) as device:
        yield server, device


def read(device, **points):
    return dict(device.read(points, lambda: None))


def test_import_less_export_from_two_entities(home):
    server, device = home
    keys = {"resource": IMPORT, "minus_resource": EXPORT, "path": "state"}
    assert (
        read(device, grid_kw=Point(**keys), load_kw=Point(resource=IMPORT, path="state"))["grid_kw"] == -750
    )
    assert len(server.requests) == 2
    server.states[EXPORT] = "unavailable"
    assert isinstance(read(device, grid_kw=Point(**keys))["grid_kw"], NoValueError)
    assert read(device, grid_kw=Point(**keys, missing_as_zero=True)) == {"grid_kw": 250}


def test_a_value_that_is_no_newer_is_no_sample(home):
    server, device = home
    point = Point(resource=IMPORT, path="state", time_path="last_reported")
    assert [read(device, grid_kw=point) for _ in range(2)] == [{"grid_kw": 250}, {}]
    server.reported = "2025-01-01T00:00:01+00:00"
    assert read(device, grid_kw=point) == {"grid_kw": 250}


@pytest.mark.parametrize(
    ("scale", "value_kw", "sent"), [(0.001, -1.2004, -1200), (1, 0.25, 0.25), (1, -0.0, 0)]
)
def test_a_setpoint_goes_into_the_body(home, scale, value_kw, sent):
    server, device = home
    device.write(
        Point(resource="/set", body='{"entity_id": "number.x", "value": {value}}', scale=scale), value_kw
    )
    assert server.requests == [("POST", "/set", {"entity_id": "number.x", "value": sent})]


def test_the_other_direction_is_zeroed_once(home):
    server, device = home
    for value_kw in (2, 3, -1):
        device.write(Point(resource="/out/{value}", minus_resource="/in/{value}"), value_kw)
    assert [path for _, path, _ in server.requests] == ["/in/0", "/out/2", "/out/3", "/out/0", "/in/1"]


@pytest.mark.parametrize(
    ("token", "error", "message"),
    [
        ("wr0ng", RefusedError, "Check the token"),
        ("wr0ng and more", LinkError, "alone"),
        (None, LinkError, "No such"),
    ],
)
def test_a_bad_token_is_named_but_never_shown_and_can_be_mended(home, tmp_path, token, error, message):
    device, point = home[1], Point(resource=IMPORT, path="state")
    (tmp_path / "token").write_text(token) if token else (tmp_path / "token").unlink()
    with pytest.raises(error, match=message) as raised:
        device.read_one(point)
    assert "wr0ng" not in str(raised.value)
    (tmp_path / "token").write_text("s3cret")
    assert device.read_one(point) == 250


@contextmanager
def raw_server(tmp_path, chunks, pause_s=0.0):
    """It answers one request on each connection."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(4096)
            with suppress(OSError):
                for chunk in chunks:
                    self.request.sendall(chunk)
                    time.sleep(pause_s)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        link = Link(url=f"http://127.0.0.1:{server.server_address[1]}", timeout_s=0.3 if pause_s else 10)
        try:
            with closing(HttpDevice(link, tmp_path)) as device:
                yield lambda: device.read_one(Point(resource="/"))
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("chunks", "pause_s", "error", "message"),
    [
        ([b"HTTP/1.1 200 OK\r\n\r\n", *[b"1"] * 40], 0.05, LinkError, "did not answer"),
        ([b"HTTP/1.1 200 OK\r\n\r\n", b"1" * (MAX_REPLY_BYTES + 1)], 0, RefusedError, "over 8 MB"),
        ([b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n12"], 0, LinkError, "did not answer"),
        (
            [b"HTTP/1.1 302 Found\r\nLocation: /other\r\nContent-Length: 0\r\n\r\n"],
            0,
            RefusedError,
            "HTTP 302",
        ),
        ([b"\0\1\0\0"], 0, LinkError, "did not answer"),
    ],
    ids=["drips", "huge", "cut short", "redirects", "not HTTP"],
)
def test_a_bad_reply_is_no_value(tmp_path, chunks, pause_s, error, message):
    assert session.MAX_REPLY_BYTES == MAX_REPLY_BYTES
    with raw_server(tmp_path, chunks, pause_s) as read_one, pytest.raises(error, match=message):
        read_one()


def test_a_server_that_drops_idle_connections_loses_no_sample(tmp_path):
    with raw_server(tmp_path, [b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n12"]) as read_one:
        assert [read_one() for _ in range(3)] == [12] * 3
