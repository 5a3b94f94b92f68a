"""What the gateway exchanges with its host besides results: models, FCR offers and awards, and the time."""

import logging
from functools import partial
from pathlib import Path

from gateway._core.errors import InputError
from gateway._daemon.clock_trust import SiteClock
from gateway._daemon.events import EventLog
from gateway._daemon.plan_in_force import PlanInForce
from gateway._planning.fcr.commitments import Commitments
from gateway._site.site import Site
from gateway._store.recorder import Recorder
from gateway._updates.protocol import TO_GATEWAY, TO_HOST
from gateway._updates.service import ModelService
from gateway._uplink.service import UplinkService

_OFFERS, _AWARDS = "up/blocks", "down/blocks"
_log = logging.getLogger(__name__)


class HostLink:
    def __init__(
        self,
        site: Site,
        site_dir: Path,
        clock: SiteClock,
        *,
        recorder: Recorder,
        events: EventLog,
        models: ModelService,
        commitments: Commitments,
        plans: PlanInForce,
    ) -> None:
        self._site, self._clock, self._events = site, clock, events
        self._models, self._commitments, self._plans = models, commitments, plans
        self.uplink = UplinkService(
            site,
            site_dir,
            recorder,
            clock,
            active_model=self._active_model,
            on_host_time=partial(clock.note_reference, "host"),
            on_connect=self.send_offers,
        )
        self.uplink.subscribe(TO_GATEWAY, models.receive)
        models.reply_through(partial(self.uplink.publish, TO_HOST))
        if site.fcr:
            self.uplink.subscribe(_AWARDS, self._take_award)

    def send_offers(self) -> None:
        if self._site.fcr:
            self.uplink.publish(_OFFERS, self._commitments.message(self._clock.now_s()))

    def _active_model(self) -> tuple[str, int] | None:
        model = self._models.active()
        return (model.sha256, model.version) if model else None

    def _take_award(self, payload: bytes) -> None:
        try:
            changed = self._commitments.award(payload, self._clock.now_s())
        except InputError as error:
            _log.warning("An award was refused: %s", error)
            self._events.record("award_refused", str(error), "warning")
            return
        if changed:
            self._events.record("award_taken", "The reserve blocks were changed by an award.")
            self._plans.request_new()
            self.send_offers()
