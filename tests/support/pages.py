"""Headless Chromium for page tests, and an invented gateway to look at."""

import base64
import http.client
import math
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from gateway._control.corridor import Corridor, Plan, PlanStep
from gateway._control.ledger import StepRecord
from gateway._core.clock import Clock
from gateway._core.time import DAY_S, QUARTER_S, format_time
from gateway._store.recorder import Recorder
from gateway._ui.status import BatteryStatus, LinkStatus, Peak, Savings, Status, UplinkStatus
from gateway._ui.web.service import WebService
from tests.support.servers import require
from tests.support.sites import factory

AWKWARD_NAME = '<script>alert("x")</script> & </title>'
NOW_S = 1_718_445_900  # Saturday 2024-06-15, 12:05 in Zurich.
_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync"]

expect.set_options(timeout=60_000)


@contextmanager
def chromium():
    program = require("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        with closing(browser):
            yield browser


@contextmanager
def visit(browser, url, width=1200, may_fail=False, **options):
    """Open a page, far from the site's zone. Leaving checks for errors, outside requests and overflow."""
    errors, requests = [], []
    viewport = {"width": width, "height": 900}
    with closing(
        browser.new_context(viewport=viewport, timezone_id="Pacific/Auckland", **options)
    ) as context:
        page = context.new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack or error.message))
        page.on("dialog", lambda dialog: (errors.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(may_fail and "Failed to load resource" in error for error in errors), errors
    own = url if url.startswith("file:") else f"http://{urlsplit(url).netloc}/"
    assert all(request.startswith((own, "data:")) for request in requests), requests


def ask(gateway, path, method="GET", body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(gateway.url).netloc, timeout=60)) as connection:
        connection.request(method, path, body, {key.replace("_", "-"): text for key, text in headers.items()})
        response = connection.getresponse()
        return response.status, response.headers, response.read()


def basic(password):
    return "Basic " + base64.b64encode(f"me:{password}".encode()).decode()


def chart(page, name):
    """What a drawn chart holds: x, the stretch shown, and each line's values by its label."""
    page.wait_for_selector(f"#{name} svg")
    return page.evaluate(
        """(name) => {
            const { spec, xs, plot } = charts.get(name);
            const lines = Object.fromEntries(spec.lines.map((line) => [line.label, line.values]));
            return { ...spec, x: xs, lines, shown: [plot.x.low, plot.x.high] };
        }""",
        name,
    )


class StoppedClock(Clock):
    time_s = NOW_S

    def now_s(self):
        return self.time_s


class Gateway:
    """The web service over a status and plan that a test sets. Use it in a `with` block."""

    def __init__(self, folder, name="factory", speed=1, sections=None, **web):
        web = {"listen": "127.0.0.1:0"} | web
        self.site = factory(site={"name": name}, web=web, control={"mode": "active"}, **sections or {})
        self.folder, self.clock, self.plan = folder, StoppedClock(), None
        self.clock.speed = speed
        self.status = Status(site=name, time=format_time(NOW_S), mode="active")
        self.service = WebService(
            self.site, folder, folder, self.clock, lambda: self.status, lambda: self.plan, self._act
        )
        self.actions = []

    def _act(self, action, source):
        self.actions.append((action, source))

    def set(self, **changes):
        self.status = replace(self.status, **changes)

    def run_a_day(self):
        """A day on record, curtailed for an hour, and a plan with one reserve block."""
        recorder = Recorder(self.site, self.folder, self.clock)
        recorder.start()
        for time_s in range(NOW_S - DAY_S, NOW_S, 300):
            recorder.add_step(_step(time_s))
        recorder.stop()
        start_s = NOW_S - 300
        steps = tuple(_plan_step(start_s + index * QUARTER_S, 48 <= index < 64) for index in range(288))
        self.plan = Plan(made_s=start_s, start_s=start_s, basis="model", steps=steps)
        self.set(
            reason="shaving_peak",
            reason_words="Discharging to hold the import limit",
            grid_kw=40.0,
            battery_kw=15.0,
            setpoint_kw=15.0,
            batteries=(BatteryStatus(name="", rated_kw=50, battery_kw=15.0, soc=0.62, energy_kwh=62.0),),
            residual_kw=55.0,
            soc=0.62,
            energy_kwh=62.0,
            peak=Peak(billed_kw=41, without_battery_kw=60, quarter_kw=38, limit_kw=40),
            savings=Savings(today_eur=3.5, period_eur=412.25),
            links=(LinkStatus(name="meter", connected=True),),
            uplink=UplinkStatus(connected=False, backlog_rows=1234),
        )

    def __enter__(self):
        self.service.start()
        self.url = self.service.url
        return self

    def __exit__(self, *_):
        self.service.stop()


def _residual_kw(time_s):
    return 20 + 40 * math.cos(2 * math.pi * (time_s - NOW_S) / DAY_S)


def _step(time_s):
    battery_kw = max(_residual_kw(time_s) - 40, 0)
    grid_kw = _residual_kw(time_s) - battery_kw
    return StepRecord(
        time_s=time_s,
        decided_s=time_s,
        duration_s=300,
        grid_kw=grid_kw,
        battery_kw=battery_kw,
        setpoint_kw=battery_kw,
        grid_with_setpoint_kw=grid_kw,
        energy_kwh=80 - battery_kw,
        reason="balanced",
        curtailed=NOW_S - 7200 <= time_s < NOW_S - 3600,
    )


def _plan_step(time_s, sold):
    mean_kw = _residual_kw(time_s)
    return PlanStep(
        corridor=Corridor(floor_kwh=30, import_limit_kw=40, fcr_kw=20 * sold),
        mean_kw=mean_kw,
        p10_kw=mean_kw - 8,
        p90_kw=mean_kw + 8,
        battery_kw=max(mean_kw - 40, 0),
        energy_kwh=80 - max(mean_kw - 40, 0),
    )
