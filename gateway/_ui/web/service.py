"""The gateway's web service. It reads snapshots and the database on its own threads."""

import ipaddress
import logging
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import msgspec

from gateway._control.corridor import Plan
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.text import read_secret
from gateway._core.time import DAY_S, quarter_start
from gateway._site.site import Site
from gateway._site.web import Web, split_address
from gateway._store.reader import open_reader
from gateway._ui.actions import Act, read_action
from gateway._ui.kit.blocks import card, empty
from gateway._ui.kit.chart import zoom_buttons
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.page import Page, build_page
from gateway._ui.status import Status, seconds_of
from gateway._ui.web.days import day_charts
from gateway._ui.web.health import WebHealth
from gateway._ui.web.home_assistant import HomeAssistant
from gateway._ui.web.metrics import CONTENT_TYPE, format_metrics
from gateway._ui.web.now import present
from gateway._ui.web.server import HTML, PageServer

log = logging.getLogger(__name__)

_STUCK_AFTER_S = 15  # The snapshot is renewed every second.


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
        self._charts_lock = threading.Lock()
        self._charts_made = (float("-inf"), Html())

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
            self._page(),
            {
                "/api/status": ("application/json", lambda _: msgspec.json.encode(self._status())),
                "/metrics": (CONTENT_TYPE, lambda _: format_metrics(self._status())),
                "/part/now": (HTML, self._now),
                "/part/charts": (HTML, self._charts),
            },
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

    def _page(self) -> Page:
        """The frame, which never changes; the browser fills it from /part/."""
        charts_every_s = max(30 / self._clock.speed, 2)
        return build_page(
            "gateway",
            self._site.name,
            f"Times in {self._site.place.timezone}",
            tag("div", empty("Loading…"), id="doing"),
            tag("div", id="flows"),
            tag("div", id="bill"),
            card(
                "The last day and the next three",
                zoom_buttons(),
                *(tag("figure", id=name) for name in ("power", "import", "soc")),
                lead="Quarter-hour means. Solid is measured; dashed is planned.",
            ),
            tag("div", id="health"),
            tag("div", hidden=True, data_poll="part/now", data_every_s=1),
            tag("div", hidden=True, data_poll="part/charts", data_every_s=charts_every_s),
            live=True,
        )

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
        status = self._status()
        return present(self._site, status, self._stuck_s(status))

    def _charts(self, _query: Mapping[str, str]) -> Html:
        """However many ask, the work is done once a second at most: control shares this interpreter."""
        with self._charts_lock:
            if time.monotonic() - self._charts_made[0] >= 1:
                status = self._status()
                now_s = seconds_of(status.time)
                try:
                    with open_reader(self._state_dir, self._site.name) as reader:
                        quarters = list(reader.quarters(quarter_start(now_s - DAY_S), now_s))
                except InputError:  # Not made yet, or damaged, which the health table says.
                    quarters = []
                charts = day_charts(self._site, status, quarters, self._plan())
                self._charts_made = (time.monotonic(), charts)
            return self._charts_made[1]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
