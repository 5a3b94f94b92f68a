"""The gateway's web service. It reads snapshots and the database on its own threads."""

import ipaddress
import logging
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import msgspec

from gateway._control.corridor import Plan
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.text import read_secret
from gateway._core.time import DAY_S, quarter_start
from gateway._site.site import Site
from gateway._site.web import Web, split_address
from gateway._store.bills import read_bills
from gateway._store.metering import DayMeter
from gateway._store.reader import Reader, open_reader
from gateway._ui.actions import Act, read_action
from gateway._ui.dashboard.charts import day_charts
from gateway._ui.dashboard.flows import flows
from gateway._ui.dashboard.frame import dashboard_frame
from gateway._ui.dashboard.history import SPANS, history, history_start_s
from gateway._ui.dashboard.installer import events_card, health_card, points_card
from gateway._ui.dashboard.now import bill_tiles, doing
from gateway._ui.dashboard.plan_words import plan_card
from gateway._ui.dashboard.wording import Wording
from gateway._ui.kit.markup import Html, join
from gateway._ui.status import Status, seconds_of
from gateway._ui.web.downloads import LONGEST_DAYS, Downloads
from gateway._ui.web.health import WebHealth
from gateway._ui.web.home_assistant import HomeAssistant
from gateway._ui.web.metrics import CONTENT_TYPE, format_metrics
from gateway._ui.web.server import HTML, JSON, Answer, Download, PageServer

log = logging.getLogger(__name__)

_STUCK_AFTER_S = 15  # The snapshot is renewed every second.
_MOST_EVENTS = 30
_T = TypeVar("_T")


class WebService:
    """`status` and `plan` are called from the web's threads, and must return at once."""

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        state_dir: Path,
        clock: Clock,
        status: Callable[[], Status],
        plan: Callable[[], Plan | None],
        act: Act,
    ) -> None:
        self._site, self._site_dir, self._state_dir, self._clock = site, site_dir, state_dir, clock
        self._status, self._plan, self._act = status, plan, act
        self._settings = site.web or Web()
        self._server: PageServer | None = None
        self._home_assistant: HomeAssistant | None = None
        self._say, self._downloads, self._day_meter = Wording(site), Downloads(site, state_dir), DayMeter()
        self._reading_lock = threading.Lock()
        self._made: dict[
            str, tuple[float, Html]
        ] = {}  # Pieces that read the database, and until when they serve.

    @property
    def url(self) -> str | None:
        return self._server.url if self._server else None

    def start(self) -> None:
        """Raises InputError if the address cannot be had or the password cannot be read."""
        settings = self._settings
        host, port = split_address(settings.listen)
        password = None
        if settings.password_file:
            password = read_secret(self._site_dir / settings.password_file, "[web] password_file")
        if settings.home_assistant_url:
            self._home_assistant = HomeAssistant(
                self._site, self._site_dir, settings, self._fresh_status, self._act
            )
        self._server = PageServer(
            dashboard_frame(self._site, self._say, charts_every_s=max(30 / self._clock.speed, 2)),
            self._routes(),
            password,
            {"/api/action": self._take_action} if settings.actions else None,
        )
        try:
            self._server.start(host, port)
        except OSError as error:
            raise InputError(
                f'[web] listen = "{settings.listen}": {error.strerror}. Choose another address or port.'
            ) from None
        if password is None and not _is_loopback(host):
            log.warning("Anyone on the network can read the page. [web] password_file would prevent that.")
        if self._home_assistant:
            self._home_assistant.start()

    def stop(self) -> None:
        for part in (self._home_assistant, self._server):
            if part is not None:
                part.stop()

    def health(self) -> WebHealth:
        connected = self._home_assistant.connected if self._home_assistant else None
        return WebHealth(url=self.url, home_assistant_connected=connected)

    def _routes(self) -> dict[str, tuple[str, Answer]]:
        downloads: dict[str, tuple[str, Answer]] = {
            f"/download/{kind}.csv": ("text/csv; charset=utf-8", partial(self._download, kind))
            for kind in LONGEST_DAYS
        }
        return downloads | {
            "/api/status": (JSON, lambda _: msgspec.json.encode(self._status())),
            "/metrics": (CONTENT_TYPE, lambda _: format_metrics(self._status())),
            "/part/now": (HTML, self._now),
            "/part/installer": (HTML, self._installer),
            "/part/charts": (HTML, lambda _: self._rationed("charts", self._charts)),
            "/part/events": (HTML, lambda _: self._rationed("events", self._events)),
            "/part/history": (HTML, self._history),
        }

    def _take_action(self, body: bytes, address: str) -> bytes:
        self._act(read_action(body), f"the page at {address}")
        return msgspec.json.encode(self._status())

    def _stuck_s(self, status: Status) -> float | None:
        age_s = self._clock.now_s() - seconds_of(status.time)
        return age_s if age_s > _STUCK_AFTER_S * self._clock.speed else None

    def _fresh_status(self) -> Status | None:
        status = self._status()
        return status if self._stuck_s(status) is None else None

    def _now(self, _query: Mapping[str, str]) -> Html:
        site, say, status = self._site, self._say, self._status()
        return join(
            doing(say, status, self._stuck_s(status)),
            flows(site, say, status),
            plan_card(site, say, status, self._plan()),
            bill_tiles(site, say, status),
        )

    def _installer(self, _query: Mapping[str, str]) -> Html:
        status = self._status()
        return join(points_card(self._say, status), health_card(self._say, status))

    def _charts(self) -> Html:
        status = self._status()
        now_s = seconds_of(status.time)
        quarters = self._read(lambda reader: list(reader.quarters(quarter_start(now_s - DAY_S), now_s)))
        return day_charts(self._site, self._say, status, quarters, self._plan())

    def _events(self) -> Html:
        return events_card(self._say, self._read(lambda reader: reader.latest_events(_MOST_EVENTS)))

    def _history(self, query: Mapping[str, str]) -> Html:
        if (span := next((span for span in SPANS if span == query.get("by")), None)) is None:
            raise InputError(f"by must be one of {', '.join(SPANS)}.")

        def make() -> Html:
            from_s = history_start_s(span, self._clock.now_s(), self._site.zone)
            bills = self._read(lambda reader: read_bills(reader, span, from_s, meter=self._day_meter))
            return history(self._site, self._say, span, bills)

        return self._rationed(span, make)

    def _download(self, kind: str, query: Mapping[str, str]) -> Download:
        return self._downloads.csv(kind, query, self._clock.now_s())

    def _read(self, read: Callable[[Reader], list[_T]]) -> list[_T]:
        try:
            with open_reader(self._state_dir, self._site.name) as reader:
                return read(reader)
        except InputError:  # Not made yet, or damaged, which the health table says.
            return []

    def _rationed(self, name: str, make: Callable[[], Html]) -> Html:
        """Control shares this interpreter. However many ask, a piece takes a tenth of its time at most."""
        with self._reading_lock:
            began_s = time.monotonic()
            if name not in self._made or began_s >= self._made[name][0]:
                piece = make()
                self._made[name] = (began_s + max(10 * (time.monotonic() - began_s), 1.0), piece)
            return self._made[name][1]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
