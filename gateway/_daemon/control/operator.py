"""An operator's actions: the pause, and a manual charge, hold or discharge. Each is recorded as an event."""

import logging
import threading
from pathlib import Path

from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.time import format_time
from gateway._daemon.control.loop import ControlLoop
from gateway._daemon.events import EventLog
from gateway._daemon.folder import is_paused, remove_request, set_paused, waiting_request
from gateway._daemon.plan_in_force import ManualPower, PlanInForce
from gateway._site.site import Site
from gateway._ui.actions import Action, check_manual_allowed, read_action
from gateway._ui.status import ManualStatus

_COMMAND_LINE = "the command line"
_log = logging.getLogger(__name__)


class Operator:
    """A pause outlasts a restart, to protect whoever works on the plant. A manual action does not."""

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock,
        loop: ControlLoop,
        plans: PlanInForce,
        events: EventLog,
    ) -> None:
        self.manual: ManualStatus | None = None
        self._site, self._state_dir, self._clock = site, state_dir, clock
        self._loop, self._plans, self._events = loop, plans, events
        self._lock = threading.RLock()

    def start(self) -> None:
        remove_request(self._state_dir)  # One that was left for an earlier run is out of date.
        self._note_pause("an earlier run")

    def stop(self) -> None:
        with self._lock:
            self._end_manual("the gateway stops")

    def act(self, action: Action, source: str) -> None:
        """From any thread. Raises InputError, and then nothing has changed."""
        with self._lock:
            try:
                if action.action in ("pause", "resume"):
                    set_paused(self._state_dir, action.action == "pause")
                    self._note_pause(source)
                    self._end_manual(f"resumed from {source}")
                else:
                    self._begin_manual(action, source)
            except (InputError, OSError) as error:
                self._events.record("action_refused", f"{action.action} from {source}: {error}", "warning")
                raise InputError(str(error)) from None

    def review(self) -> None:
        """Take what the command line has left in the state folder, and notice an expiry."""
        with self._lock:
            self._note_pause(_COMMAND_LINE)
            if self.manual and self._plans.manual_kw() is None:
                self._end_manual("its time is up")
            if request := waiting_request(self._state_dir):
                try:
                    self.act(read_action(request), _COMMAND_LINE)
                except InputError as error:
                    _log.warning("An action was refused: %s", error)
                finally:
                    remove_request(self._state_dir)  # Only now, because the command waits for that.

    def _note_pause(self, source: str) -> None:
        if (paused := is_paused(self._state_dir)) == self._loop.paused:
            return
        self._loop.paused = paused
        name = "paused" if paused else "resumed"
        self._announce(name, f"Control is {name}, from {source}.")
        self._end_manual("control is paused")

    def _begin_manual(self, action: Action, source: str) -> None:
        check_manual_allowed(mode=self._site.control.mode, paused=is_paused(self._state_dir))
        battery, duration_min = self._site.battery, action.duration_min or 60.0
        most_kw = {"charge": battery.max_charge_kw, "discharge": battery.max_discharge_kw}.get(
            action.action, 0.0
        )
        power_kw = min(action.power_kw or most_kw, most_kw)
        self._plans.manual = ManualPower(
            -power_kw if action.action == "charge" else power_kw,
            self._clock.monotonic_s() + 60 * duration_min,
        )
        until = format_time(self._clock.now_s() + 60 * duration_min)
        self.manual = ManualStatus(action=action.action, power_kw=power_kw, until=until, source=source)
        at = f" at {power_kw:g} kW" if power_kw else ""
        self._announce("manual", f"Manual {action.action}{at} for {duration_min:g} min, from {source}.")

    def _end_manual(self, cause: str) -> None:
        if self.manual:
            self._announce("manual_over", f"The manual {self.manual.action} is over: {cause}.")
            self.manual = self._plans.manual = None
            self._plans.request_new()

    def _announce(self, name: str, message: str) -> None:
        _log.info("%s", message)
        self._events.record(name, message)
