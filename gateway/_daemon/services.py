"""The gateway's services, wired to one another. Nothing is started here."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from gateway._core.errors import InputError
from gateway._daemon.clock_trust import SiteClock
from gateway._daemon.loop import ControlLoop
from gateway._daemon.planning import PlanningService
from gateway._feeds.service import FeedService
from gateway._planning.fcr.commitments import Commitments
from gateway._site.site import Site
from gateway._store.entries import Event, Issue, Level
from gateway._store.recorder import Recorder
from gateway._updates.protocol import TO_GATEWAY, TO_HOST
from gateway._updates.service import ModelService

if TYPE_CHECKING:
    from gateway._uplink.service import UplinkService

_OFFERS, _AWARDS = "up/blocks", "down/blocks"
_log = logging.getLogger(__name__)


class Parts:
    def __init__(self, site: Site, site_dir: Path, state_dir: Path, clock: SiteClock) -> None:
        self.site, self.clock = site, clock
        self.recorder = Recorder(site, state_dir, clock, clock.is_trusted)
        self.commitments = Commitments(site, state_dir, clock.now_s())
        self.feeds = FeedService(
            site,
            site_dir,
            state_dir,
            clock,
            on_change=lambda _name: self.planning.request(),
            on_event=self._pass_on,
            archive=self._archive,
        )
        self.models = ModelService(
            site,
            site_dir,
            state_dir,
            clock,
            on_change=lambda: self.planning.request(),
            on_event=self._pass_on,
            send=lambda payload: self.uplink and self.uplink.publish(TO_HOST, payload),
        )
        self.planning: PlanningService = PlanningService(
            site,
            state_dir,
            clock,
            recorder=self.recorder,
            models=self.models,
            commitments=self.commitments,
            turn=lambda: self.loop.turn,
            on_plan=self.send_offers,
        )
        self.loop: ControlLoop = ControlLoop(
            site,
            site_dir,
            clock,
            corridor_at=self.planning.corridor_at,
            spot_eur_per_mwh=self.feeds.spot_eur_per_mwh,
            record=self.recorder.add_step,
        )
        self.uplink: UplinkService | None = self._make_uplink(site_dir) if site.uplink.url else None

    def tell(self, name: str, message: str, level: Level = "info") -> None:
        """Record an event."""
        self.recorder.add_event(Event(time_s=self.clock.now_s(), name=name, message=message, level=level))

    def send_offers(self) -> None:
        if self.uplink and self.site.fcr:
            self.uplink.publish(_OFFERS, self.commitments.message(self.clock.now_s()))

    def _make_uplink(self, site_dir: Path) -> "UplinkService":
        from gateway._uplink.service import UplinkService

        uplink = UplinkService(
            self.site,
            site_dir,
            self.recorder,
            self.clock,
            active_model=self._active_model,
            on_host_time=lambda host_s: self.clock.witness("host", host_s),
            on_connect=self.send_offers,
        )
        uplink.subscribe(TO_GATEWAY, self.models.receive)
        if self.site.fcr:
            uplink.subscribe(_AWARDS, self._take_award)
        return uplink

    def _active_model(self) -> tuple[str, int] | None:
        model = self.models.active()
        return (model.sha256, model.version) if model else None

    def _pass_on(self, name: str, message: str) -> None:
        self.tell(name, message, "info" if name.endswith(("changed", "recovered")) else "warning")

    def _archive(self, name: str, issue: bytes) -> None:
        add = self.recorder.add_weather if name == "weather" else self.recorder.add_prices
        add(Issue.from_json(issue))

    def _take_award(self, payload: bytes) -> None:
        try:
            changed = self.commitments.award(payload, self.clock.now_s())
        except InputError as error:
            _log.warning("An award was refused: %s", error)
            self.tell("award_refused", str(error), "warning")
            return
        if changed:
            self.tell("award_taken", "The reserve blocks were changed by an award.")
            self.planning.request()
            self.send_offers()
