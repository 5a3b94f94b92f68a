"""The gateway's services, each built only from those before it. Nothing is started here."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from gateway._core.errors import InputError
from gateway._daemon.clock_trust import SiteClock
from gateway._daemon.control.bookkeeper import Bookkeeper
from gateway._daemon.control.loop import ControlLoop
from gateway._daemon.control.operator import Operator
from gateway._daemon.events import EventLog
from gateway._daemon.plan_in_force import PlanInForce
from gateway._daemon.planning import PlanningService
from gateway._feeds.service import FeedService
from gateway._planning.fcr.commitments import Commitments
from gateway._site.site import Site
from gateway._store.entries import Issue
from gateway._store.recorder import Recorder
from gateway._updates.service import ModelService

if TYPE_CHECKING:
    from gateway._daemon.host_link import HostLink

_log = logging.getLogger(__name__)


class Services:
    def __init__(self, site: Site, site_dir: Path, state_dir: Path, clock: SiteClock) -> None:
        self.site, self.clock = site, clock
        self.failed: dict[str, str] = {}  # Why a service is not running, by its alarm's code.
        self.recorder = Recorder(site, state_dir, clock, clock.is_trusted)
        self.events = EventLog(self.recorder, clock)
        self.commitments = Commitments(site, state_dir, clock.now_s())
        self.plans = PlanInForce(site, clock, self.commitments)
        self.feeds = FeedService(
            site,
            site_dir,
            state_dir,
            clock,
            on_change=self._note_new_series,
            on_event=self.events.record,
            archive=self._archive,
        )
        self.models = ModelService(
            site, site_dir, state_dir, clock, on_change=self.plans.request_new, on_event=self.events.record
        )
        bookkeeper = Bookkeeper(site, self.feeds.spot_eur_per_mwh, self.recorder)
        self.loop = ControlLoop(site, site_dir, clock, self.plans, bookkeeper, state_dir)
        self.operator = Operator(site, state_dir, clock, self.loop, self.plans, self.events)
        host = self._link_to_host(site_dir) if site.uplink.url else None
        self.uplink = host.uplink if host else None
        self.planning = PlanningService(
            site,
            state_dir,
            clock,
            recorder=self.recorder,
            models=self.models,
            commitments=self.commitments,
            plans=self.plans,
            cycle=self.loop.cycle,
            on_plan=host.send_offers if host else None,
        )

    def note_failure(self, code: str, error: Exception) -> None:
        """A service could not be set up. Control goes on without it."""
        if not isinstance(error, InputError | OSError):
            _log.error("The %s service failed.", code, exc_info=error)
        self.failed[code] = f"The {code} is not running: {error} Mend that, and restart the gateway."

    def _link_to_host(self, site_dir: Path) -> "HostLink | None":
        try:
            # A site with no uplink does not pay its memory.
            from gateway._daemon.host_link import HostLink

            return HostLink(
                self.site,
                site_dir,
                self.clock,
                recorder=self.recorder,
                events=self.events,
                models=self.models,
                commitments=self.commitments,
                plans=self.plans,
            )
        except Exception as error:
            self.note_failure("uplink", error)
            return None

    def _note_new_series(self, _name: str) -> None:
        self.plans.request_new()

    def _archive(self, name: str, issue: bytes) -> None:
        add = self.recorder.add_weather if name == "weather" else self.recorder.add_prices
        add(Issue.from_json(issue))
