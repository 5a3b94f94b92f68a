"""A weather and price service on loopback."""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from unittest.mock import patch
from urllib.parse import parse_qsl, urlsplit

from gateway._core.clock import Clock

NOW_S = 1_767_268_800  # 2026-01-01T12:00Z
_UNITS = {"wind_speed": "m/s", "wind_gusts": "m/s", "wind_direction": "°", "temp": "°C", "shortwave": "W/m²"}


class Reply(NamedTuple):
    body: bytes | None  # None never answers.
    status: int = 200
    headers: dict = {}  # noqa: RUF012


class FeedServer:
    """Answers with `reply`: bytes, a Reply, or a function of the query. Use it in a `with` block."""

    def __init__(self, reply=b""):
        self.reply, self.requests, self._closing = reply, [], threading.Event()
        self._no_proxy = patch.dict(os.environ, no_proxy="127.0.0.1")
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                owner._answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def _answer(self, handler):
        parts = urlsplit(handler.path)
        query = dict(parse_qsl(parts.query))
        reply = self.reply(query) if callable(self.reply) else self.reply
        body, status, headers = Reply(reply) if isinstance(reply, bytes) else reply
        self.requests.append((parts.path, query))
        if body is None:
            self._closing.wait()
            return
        handler.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(body)

    def __enter__(self):
        self._no_proxy.start()
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._no_proxy.stop()
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()


class HandClock(Clock):
    """Stands still until a test moves it."""

    speed = 10.0

    def __init__(self, start_s=NOW_S):
        self.start_s, self.passed_s = start_s, 0.0

    def now_s(self):
        return self.start_s + self.passed_s

    def monotonic_s(self):
        return self.passed_s


def open_meteo(values, start_s=NOW_S, names=("wind_speed_100m",)):
    units = {name: next(unit for stem, unit in _UNITS.items() if name.startswith(stem)) for name in names}
    hourly = {"time": [start_s + 3600 * hour for hour in range(len(values))]} | dict.fromkeys(names, values)
    reply = {"latitude": 53.5, "longitude": 10.2, "utc_offset_seconds": 0, "timezone": "GMT"}
    return json.dumps(reply | {"hourly_units": {"time": "unixtime"} | units, "hourly": hourly}).encode()


def energy_charts(prices, start_s=NOW_S, step_s=900):
    times_s = [start_s + step_s * row for row in range(len(prices))]
    return json.dumps({"unix_seconds": times_s, "price": prices, "unit": "EUR / MWh"}).encode()
