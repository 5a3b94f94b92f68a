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
from gateway._control.decide import ControlState
from gateway._core.clock import Clock
from gateway._core.errors import InputError
from gateway._core.time import billing_period
from gateway._daemon.alarms import Alarms
from gateway._daemon.clock_trust import Machine, SiteClock, inspect_machine
from gateway._daemon.folder import StatusSocket, is_paused, save_status, sole_instance
from gateway._daemon.logs import daemon_logging
from gateway._daemon.loop import Memory
from gateway._daemon.monitor import find_troubles, take_status
from gateway._daemon.savings import PeriodTotals, read_period_totals
from gateway._daemon.services import Parts
from gateway._daemon.systemd import Notifier
from gateway._site.load import load_site
from gateway._site.site import Site
from gateway._store.reader import open_reader
from gateway._tariff.demand import stated_peak_kw
from gateway._ui.status import Status

if TYPE_CHECKING:
    from gateway._ui.web.service import WebService

_MEMORY_KEY = "daemon.memory"
# These are real seconds: they pace work, and decide nothing.
_TICK_S = 0.1
_CHORES_S = 0.25
_TOTALS_S = 2.0
_SNAPSHOT_S = 600.0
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
        inspect: Callable[[], Machine] = inspect_machine,
    ) -> None:
        self._site, self._site_dir, self._state_dir = site, site_dir, state_dir.absolute()
        self._clock = SiteClock(clock, site.control.clock == "trusted", inspect)
        self._started_s = clock.monotonic_s()
        self._notifier = Notifier()
        self._stopping = threading.Event()
        self._exits = ExitStack()
        self._totals = PeriodTotals()
        self._web: WebService | None = None
        self._troubles: dict[str, str] = {}  # The daemon's own.
        self._due_s: dict[str, float] = {}
        self._was: dict[str, object] = {"paused": False, "curtailed": False}

    @property
    def url(self) -> str | None:
        """The page's address."""
        return self._web.url if self._web else None

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            exits.enter_context(sole_instance(self._state_dir))
            self.parts = Parts(self._site, self._site_dir, self._state_dir, self._clock)
            self._alarms = Alarms(self._clock, self.parts.tell)
            self._start(exits)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._notifier.send("STOPPING=1")
        self._exits.close()

    def status(self) -> Status:
        started_s = self._clock.now_s() - (self._clock.monotonic_s() - self._started_s)
        return take_status(self.parts, started_s, self._totals, self._alarms.standing)

    def _start(self, exits: ExitStack) -> None:
        """Parts stop in the reverse order: control first, the store after all that write to it."""
        parts = self.parts
        parts.recorder.start()
        exits.callback(parts.recorder.stop)
        if parts.uplink:  # It sends the last rows, which it can only while the store is open.
            exits.callback(parts.uplink.stop)
        self._restore()
        parts.tell("started", f"gridkeel {__version__} started in {self._site.control.mode} mode.")
        exits.callback(self._say_goodbye)
        exits.callback(self._stop_page)
        for service in (parts.feeds, parts.models, parts.planning):
            exits.callback(service.stop)
            service.start()
        answers = StatusSocket(self._state_dir, self.status)
        exits.callback(answers.stop)
        try:
            answers.start()
        except OSError as error:
            self._troubles["status"] = f"`gridkeel status` cannot reach the gateway: {error}"
        exits.callback(self._stop_threads)
        exits.callback(parts.loop.stop)
        self._threads = [
            threading.Thread(target=self._keep_time, name="timer", daemon=True),
            threading.Thread(target=self._keep_house, name="chores", daemon=True),
        ]
        parts.loop.bridge.start()
        self._threads[0].start()
        if parts.uplink:
            parts.uplink.start()
        self._serve_page()
        self._threads[1].start()
        self._notifier.send("READY=1")

    def _restore(self) -> None:
        parts, site = self.parts, self._site
        memory = parts.recorder.recall(_MEMORY_KEY, Memory) or Memory()
        self._clock.latest_trusted_s = memory.trusted_s
        self._clock.review()
        self._read_period_totals()
        is_new_mode = memory.mode != site.control.mode
        if is_new_mode:  # The simulated battery's energy and peak are not the real one's.
            memory = replace(memory, state=ControlState(), energy_kwh=None)
        parts.planning.restore()
        parts.loop.paused = is_paused(self._state_dir)
        parts.loop.restore(memory)
        # The site file may have been given a billed peak since the last run.
        parts.loop.raise_peak(
            self._totals.peak_kw if is_new_mode else stated_peak_kw(site, self._clock.now_s())
        )

    def _mend_peak(self) -> None:
        """A clock that strayed into a later billing period has wiped the peak. The database still has it."""
        counted_until_s = self.parts.loop.memory().state.demand.period_end_s
        end_s = billing_period(self._clock.now_s(), self._site.zone, self._site.tariff.demand_period)[1]
        if self._clock.is_trusted() and counted_until_s > end_s:
            self._read_period_totals()
            self.parts.loop.raise_peak(self._totals.peak_kw, afresh=True)

    def _stop_page(self) -> None:
        if self._web:
            self._web.stop()

    def _stop_threads(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(5)

    def _say_goodbye(self) -> None:
        self.parts.tell("stopped", "gridkeel stopped.")
        self.parts.recorder.remember(_MEMORY_KEY, self.parts.loop.memory())
        self.parts.recorder.flush(5)
        self._read_period_totals()
        save_status(self._state_dir, self.status())

    def _keep_time(self) -> None:
        """This thread touches no disk. A step that hangs holds it up too, and so starves the watchdog."""
        while not self._stopping.wait(max(_TICK_S / self._clock.speed, 0.02)):
            self.parts.loop.tick()
            self._notifier.feed_watchdog()

    def _keep_house(self) -> None:
        while True:
            try:
                self._do_chores()
            except Exception:
                _log.exception("A chore failed. Control goes on.")
            if self._stopping.wait(_CHORES_S / min(self._clock.speed, 5)):
                return

    def _do_chores(self) -> None:
        parts = self.parts
        parts.loop.paused = is_paused(self._state_dir)
        if self._clock.review():
            parts.tell("clock_jumped", "The clock jumped.", "warning")
            parts.planning.request()
        self._mend_peak()
        self._note_changes()
        self._alarms.update(find_troubles(parts) | self._troubles)
        if self._is_due("snapshot", _SNAPSHOT_S):
            save_status(self._state_dir, self.status())
        if self._is_due("totals", _TOTALS_S):
            self._read_period_totals()
        if "web" in self._troubles:
            self._serve_page()

    def _note_changes(self) -> None:
        parts, memory = self.parts, self.parts.loop.memory()
        decision = parts.loop.turn.decision
        is_weighty = self._has_changed("kept", (memory.export_limit_kw is None, memory.state.demand.peak_kw))
        parts.recorder.remember(_MEMORY_KEY, memory, soon=is_weighty)
        if self._has_changed("paused", parts.loop.paused):
            name = "paused" if parts.loop.paused else "resumed"
            self._announce(name, f"Control is {name}.")
        if self._has_changed("curtailed", decision.curtailed):
            if decision.curtailed:
                self._announce("curtailed", f"Export is limited to {memory.export_limit_kw or 0:g} kW.")
            else:
                self._announce("curtailment_over", "The curtailment is over.")
                parts.planning.request()
        if self._has_changed("reason", decision.reason):
            self._notifier.send(f"STATUS={decision.reason.words}")

    def _announce(self, name: str, message: str) -> None:
        _log.info("%s", message)
        self.parts.tell(name, message)

    def _has_changed(self, name: str, value: object) -> bool:
        before, self._was[name] = self._was.get(name), value
        return value != before

    def _is_due(self, name: str, every_s: float) -> bool:
        is_due = time.monotonic() >= self._due_s.get(name, -inf)
        if is_due:
            self._due_s[name] = time.monotonic() + every_s
        return is_due

    def _read_period_totals(self) -> None:
        began_s = time.monotonic()
        with suppress(InputError), open_reader(self._state_dir) as reader:
            self._totals = read_period_totals(
                reader, self._clock.now_s(), shadow=self._site.control.mode == "shadow"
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
                self.parts.planning.followed,
            )
            web.start()
        except Exception as error:  # Whatever keeps the page away, control goes on.
            self._troubles["web"] = f"The page is not served: {error}"
        else:
            self._web = web
            self._troubles.pop("web", None)
            _log.info("The page is at %s", web.url)


def run_until_signalled(site_path: Path, state_dir: Path, clock: Clock) -> None:
    """Run in the foreground until SIGTERM, SIGINT or SIGHUP."""
    site = load_site(site_path)
    # A sample must not wait Python's usual 5 ms for a thread that is drawing a page.
    sys.setswitchinterval(0.0005)
    signalled: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # Respects nohup.
            signal.signal(number, lambda received, _frame: signalled.append(received))
    with daemon_logging(), ExitStack() as running:
        try:
            running.enter_context(Daemon(site, site_path.resolve().parent, state_dir, clock))
        except InputError as error:
            if str(error).startswith("["):
                raise InputError(f"{site_path}: {error}") from None
            raise
        _log.info("Running %s in %s mode.", site.name, site.control.mode)
        while not signalled:
            time.sleep(_TICK_S)
        _log.info("Stopping on %s.", signal.Signals(signalled[0]).name)
