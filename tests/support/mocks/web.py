"""A battery and three meters that speak JSON over HTTP."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote

from tests.support.mocks.house import Battery

NOT_FOUND = 404, {"error": "not found"}


class Sonnen(Battery):
    token = "a-token-from-the-dashboard"
    has_meter = True

    def __init__(self, house):
        super().__init__(house)
        self.mode = "10"  # The owner runs it by time of use.
        self.setpoint_w = 0

    def commanded_w(self):
        return self.setpoint_w if self.mode == "1" else None

    def owner_settings(self):
        return {"mode": self.mode}

    def answer(self, method, path, headers, body):
        if method == "GET" and path in ("/api/v1/status", "/api/v2/status"):
            return 200, {
                "Pac_total_W": round(self.battery_w),
                "USOC": round(self.house.soc * 100),
                "GridFeedIn_W": round(-self.grid_w),
                "OperatingMode": self.mode,
            }
        if headers.get("Auth-Token") != self.token:
            return 401, {"error": "Unauthorized"}
        if path.startswith("/api/v2/configurations"):
            if method == "PUT":
                fields = json.loads(body) if body.startswith("{") else dict(parse_qsl(body))
                self.mode, self.setpoint_w = str(fields["EM_OperatingMode"]), 0
            return 200, {"EM_OperatingMode": self.mode}
        if method == "POST" and (asked := re.fullmatch(r"/api/v2/setpoint/(charge|discharge)/(\d+)", path)):
            if self.mode != "1":
                return 403, {"error": "Setpoint not allowed in this operating mode"}
            self.setpoint_w = int(asked[2]) * (-1 if asked[1] == "charge" else 1)
            return 201, True
        return NOT_FOUND


class WebMeter:
    def __init__(self, battery):
        self.battery = battery

    def answer(self, method, path, headers, body):
        pages = self.pages(round(self.battery.grid_w, 1))
        return (200, pages[path]) if method == "GET" and path in pages else NOT_FOUND


class Shelly(WebMeter):
    def pages(self, grid_w):
        status = {"id": 0, "total_act_power": grid_w}
        return {"/rpc/EM.GetStatus?id=0": status, "/rpc/Shelly.GetStatus": {"em:0": status}}


class HomeWizard(WebMeter):
    def pages(self, grid_w):
        return {"/api/v1/data": {"active_power_w": grid_w}}


class Tasmota(WebMeter):
    def pages(self, grid_w):
        sensors = {"StatusSNS": {"SML": {"Power_curr": grid_w}}}
        return {f"/cm?cmnd={word} {number}": sensors for word in ("Status", "status") for number in (8, 10)}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle_request(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        status, value = self.server.device.answer(self.command, unquote(self.path), self.headers, body)
        reply = json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_PUT = do_POST = handle_request  # noqa: N815

    def log_message(self, *_):
        pass


@contextmanager
def serving(device):
    """Serve the device on a free port of loopback, and give the port."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.device = device
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
