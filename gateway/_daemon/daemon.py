"""Starting, running and stopping the gateway."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Self

from msgspec.structs import replace

from gateway import __version__
from gateway._alerts.alert import Alert
from gateway._control.decide import ControlState
from gateway._core.clock import Clock
from gateway._core.errors import InputError, SiteKeyError
from gateway._core.heap import return_free_pages, share_one_heap
from gateway._core.time import billing_period
from gateway._daemon.alarms import Alarms
from gateway._daemon.clock_trust import MachineClock, SiteClock, inspect_machine
from gateway._daemon.control.keeper import StateKeeper
from gateway._daemon.diagnosis import diagnose
from gateway._daemon.folder import StatusSocket, save_status, sole_instance
from gateway._daemon.monitor import condition_of, take_status
from gateway._daemon.process.logs import daemon_logging
from gateway._daemon.process.systemd import Notifier
from gateway._daemon.savings import PeriodTotals, read_period_totals
from gateway._daemon.services import Services
from gateway._site.load import load_site
from gateway._site.site import Site
from gateway._store.metering import DayMeter
from gateway._store.reader import open_reader
from gateway._tariff.demand import stated_peak_kw
from gateway._ui.status import Status

if TYPE_CHECKING:
    from gateway._alerts.service import AlertService
    from gateway._ui.web.service import WebService

# These are real seconds: they pace work, and decide nothing.
_TICK_S = 0.1
_CHORES_S = 0.25
_TOTALS_S = 2.0
_SNAPSHOT_S = 600.0
_HEAP_S = 10.0
_WEB_RETRY_S = 30.0
_log = logging.getLogger(__name__)


class Daemon:
    """The gateway, in a `with` block. Leaving it brings the battery to zero before anything else."""

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        state_dir: Path,
        clock: Clock,
        inspect: Callable[[], MachineClock] = inspect_machine,
    ) -> None:
        self._site, self._site_dir, self._state_dir = site, site_dir, state_dir.absolute()
        self._clock = SiteClock(clock, site.control.clock == "trusted", inspect)
        self._started_s = clock.monotonic_s()
        self._notifier = Notifier()
        self._stopping = threading.Event()
        self._exits = ExitStack()
        self._totals, self._day_meter = PeriodTotals(), DayMeter()
        self._web: WebService | None = None
        self._alerts: AlertService | None = None
        self._own_alarms: dict[str, str] = {}  # Messages by code.
        self._due_s: dict[str, float] = {}
        self._was: dict[str, object] = {"curtailed": False}

    @property
    def url(self) -> str | None:
        """The page's address."""
        return self._web.url if self._web else None

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            exits.enter_context(sole_instance(self._state_dir))
            self.services = Services(self._site, self._site_dir, self._state_dir, self._clock)
            self._keeper = StateKeeper(
                self._state_dir, self.services.recorder, self._site.battery.capacity_kwh
            )
            self._alarms = Alarms(self._clock, self.services.events.record)
            self._start(exits)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._notifier.send("STOPPING=1")
        self._exits.close()

    def status(self) -> Status:
        started_s = self._clock.now_s() - (self._clock.monotonic_s() - self._started_s)
        return take_status(self.services, started_s, self._totals, self._alarms.standing)

    def _start(self, exits: ExitStack) -> None:
        """Services stop in the reverse order: control first, the store after all that write to it."""
        services = self.services
        # Zero first: a killed predecessor may have left a setpoint, and opening the store can take long.
        exits.callback(services.loop.bridge.stop)
        services.loop.bridge.start()
        self._attempt("store", services.recorder.start)
        exits.callback(services.recorder.stop)
        if services.uplink:  # It sends the last rows, which it can only while the store is open.
            exits.callback(services.uplink.stop)
        self._restore()
        services.events.record(
            "started", f"gridkeel {__version__} started in {self._site.control.mode} mode."
        )
        exits.callback(self._save_last_state)
        exits.callback(services.operator.stop)
        exits.callback(self._stop_page)
        for code, service in (
            ("feed", services.feeds),
            ("model", services.models),
            ("planner", services.planning),
        ):
            exits.callback(service.stop)
            self._attempt(code, service.start)
        self._attempt("alerts", lambda: self._start_alerts(exits))
        answers = StatusSocket(self._state_dir, self.status)
        exits.callback(answers.stop)
        try:
            answers.start()
        except OSError as error:
            self._own_alarms["status"] = f"`gridkeel status` cannot reach the gateway: {error}"
        exits.callback(self._stop_threads)
        exits.callback(services.loop.stop)
        self._threads = [
            threading.Thread(target=self._run_timer, name="timer", daemon=True),
            threading.Thread(target=self._run_chores, name="chores", daemon=True),
        ]
        self._threads[0].start()
        if services.uplink:
            self._report_to_host()
            self._attempt("uplink", services.uplink.start)
        self._serve_page()
        self._threads[1].start()
        self._notifier.send("READY=1")

    def _attempt(self, code: str, start: Callable[[], None]) -> None:
        """Only control itself must start. Any other service that fails leaves an alarm of this code."""
        try:
            start()
        except Exception as error:
            self.services.note_failure(code, error)

    def _start_alerts(self, exits: ExitStack) -> None:
        if self._site.alerts.channels:
            from gateway._alerts.service import AlertService

            path = self._state_dir / "alerts.json"
            self._alerts = AlertService(self._site.alerts, self._site_dir, path, self._clock, self._to_alert)
            exits.callback(self._alerts.stop)
            self._alerts.start()

    def _to_alert(self) -> list[Alert]:
        """That alerts were stuck is no news to whoever gets them at last."""
        return [
            Alert(
                site=self._site.name,
                code=each.code,
                message=each.message,
                time=each.since,
                remedy=each.remedy,
            )
            for each in self._alarms.standing
            if each.code != "alerts"
        ]

    def _report_to_host(self) -> None:
        if uplink := self.services.uplink:
            uplink.condition = condition_of(self.services, self._totals.savings, self._alarms.standing)

    def _restore(self) -> None:
        services, site = self.services, self._site
        persisted = self._keeper.recall()
        self._clock.latest_trusted_s = persisted.trusted_s
        self._clock.review()
        is_new_mode = persisted.mode != site.control.mode
        if is_new_mode:  # The simulated battery's energy and peak are not the real one's.
            persisted = replace(persisted, state=ControlState(), energy_kwh=None, batteries={})
            # Metering a year takes a slow machine seconds, so any other start leaves it to the chores.
            self._attempt("store", self._read_totals)
        self._attempt("planner", services.planning.restore)
        services.operator.start()
        services.loop.restore(persisted)
        # The site file may have been given a billed peak since the last run.
        services.loop.raise_peak(
            self._totals.peak_kw if is_new_mode else stated_peak_kw(site, self._clock.now_s())
        )

    def _mend_peak(self) -> None:
        """A clock that strayed into a later billing period has wiped the peak. The database still has it."""
        counted_until_s = self.services.loop.cycle.state.demand.period_end_s
        end_s = billing_period(self._clock.now_s(), self._site.zone, self._site.tariff.demand_period)[1]
        if self._clock.is_trusted() and counted_until_s > end_s:
            self._read_totals()
            self.services.loop.raise_peak(self._totals.peak_kw, afresh=True)

    def _stop_page(self) -> None:
        if self._web:
            self._web.stop()

    def _stop_threads(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(5)

    def _save_last_state(self) -> None:
        self.services.events.record("stopped", "gridkeel stopped.")
        self._keeper.keep(self.services.loop.persisted(), now=True)
        self.services.recorder.flush(5)
        self._read_totals()
        save_status(self._state_dir, self.status())

    def _run_timer(self) -> None:
        """This thread touches no disk. A step that hangs holds it up too, and so starves the watchdog."""
        while not self._stopping.wait(max(_TICK_S / self._clock.speed, 0.02)):
            self.services.loop.tick()
            self._notifier.feed_watchdog()

    def _run_chores(self) -> None:
        while True:
            try:
                self._do_chores()
            except Exception:
                _log.exception("A chore failed. Control goes on.")
            if self._stopping.wait(_CHORES_S / min(self._clock.speed, 5)):
                return

    def _do_chores(self) -> None:
        services = self.services
        services.operator.review()
        if self._clock.review():
            services.events.record("clock_jumped", "The clock jumped.", "warning")
            services.plans.request_new()
        self._mend_peak()
        self._note_changes()
        alarms = diagnose(services) | services.failed | self._damage_alarm() | self._own_alarms
        if self._alerts and (undelivered := self._alerts.error):
            alarms["alerts"] = undelivered
        self._alarms.update(alarms)
        self._report_to_host()
        if self._is_due("heap", _HEAP_S):
            return_free_pages()
        if self._is_due("totals", _TOTALS_S):
            self._read_totals()
        if self._is_due("snapshot", _SNAPSHOT_S):
            save_status(self._state_dir, self.status())
        if "web" in self._own_alarms:
            self._serve_page()

    def _damage_alarm(self) -> dict[str, str]:
        """It stands until someone has looked: a card that damaged one database will damage the next."""
        names = [
            name for name in self.services.recorder.health().set_aside if (self._state_dir / name).exists()
        ]
        message = (
            f"The database was damaged, and the card may be failing. Replace it, or delete "
            f"{', '.join(names)} from {self._state_dir} to end this alarm."
        )
        return {"store_damaged": message} if names else {}

    def _note_changes(self) -> None:
        services, persisted = self.services, self.services.loop.persisted()
        decision = services.loop.snapshot.decision
        self._keeper.keep(persisted)
        if self._has_changed("curtailed", decision.curtailed):
            if decision.curtailed:
                self._announce("curtailed", f"Export is limited to {persisted.export_limit_kw or 0:g} kW.")
            else:
                self._announce("curtailment_over", "The curtailment is over.")
                services.plans.request_new()
        if self._has_changed("reason", decision.reason):
            self._notifier.send(f"STATUS={decision.reason.words}")

    def _announce(self, name: str, message: str) -> None:
        _log.info("%s", message)
        self.services.events.record(name, message)

    def _has_changed(self, name: str, value: object) -> bool:
        before, self._was[name] = self._was.get(name), value
        return value != before

    def _is_due(self, name: str, every_s: float) -> bool:
        is_due = time.monotonic() >= self._due_s.get(name, -inf)
        if is_due:
            self._due_s[name] = time.monotonic() + every_s
        return is_due

    def _read_totals(self) -> None:
        began_s = time.monotonic()
        with suppress(InputError), open_reader(self._state_dir) as reader:
            self._totals = read_period_totals(
                reader, self._clock.now_s(), shadow=self._site.control.mode == "shadow", meter=self._day_meter
            )
        # Late in the year it takes longer, and is done more seldom.
        self._due_s["totals"] = began_s + min(max(_TOTALS_S, 200 * (time.monotonic() - began_s)), 120)

    def _serve_page(self) -> None:
        if self._site.web is None or not self._is_due("web", _WEB_RETRY_S):
            return
        try:
            from gateway._ui.web.service import WebService

            web = WebService(
                self._site,
                self._site_dir,
                self._state_dir,
                self._clock,
                self.status,
                self.services.plans.followed,
                self.services.operator.act,
            )
            web.start()
        except Exception as error:  # Whatever keeps the page away, control goes on.
            self._own_alarms["web"] = f"The page is not served: {error}"
        else:
            self._web = web
            self._own_alarms.pop("web", None)
            _log.info("The page is at %s", web.url)


def run_until_signalled(site_path: Path, state_dir: Path, clock: Clock) -> None:
    """Run in the foreground until SIGTERM, SIGINT or SIGHUP."""
    site = load_site(site_path)
    # A sample must not wait Python's usual 5 ms for a thread that is drawing a page.
    sys.setswitchinterval(0.0005)
    share_one_heap()
    signalled: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # Respects nohup.
            signal.signal(number, lambda received, _frame: signalled.append(received))
    with daemon_logging(), ExitStack() as running:
        try:
            running.enter_context(Daemon(site, site_path.resolve().parent, state_dir, clock))
        except SiteKeyError as error:
            raise InputError(f"{site_path}: {error}") from None
        _log.info("Running %s in %s mode.", site.name, site.control.mode)
        while not signalled:
            time.sleep(_TICK_S)
        _log.info("Stopping on %s.", signal.Signals(signalled[0]).name)
