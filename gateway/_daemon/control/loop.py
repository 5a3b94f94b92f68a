"""The control loop: it runs a cycle for each meter sample, writes the result, and only then books it."""

import logging
import threading
import time
from math import inf
from pathlib import Path

from msgspec.structs import replace

from firmware_bridge._readings import Sample
from firmware_bridge._settings import SIGNALS, quantity
from gateway._control.corridor import WIDEST
from gateway._control.cycle import ControlCycle, CycleSnapshot, Orders
from gateway._control.memory import PersistedState
from gateway._control.reason import Reason
from gateway._daemon.clock_trust import SiteClock
from gateway._daemon.control.bookkeeper import Bookkeeper
from gateway._daemon.control.driver import PlantDriver
from gateway._daemon.control.found_settings import FoundFiles
from gateway._daemon.devices import site_bridge, site_layout
from gateway._daemon.plan_in_force import PlanInForce
from gateway._daemon.wiring import wiring_warnings
from gateway._site.site import Site

_RENEW_S = 1.2  # Between the samples of a slow meter, the setpoint is still renewed this often.
_FCR_ROW_S = 4.0  # While FCR is sold, grid operators ask for a record at least this often.
_WRITE_HEAD_START_S = 0.0005  # Threads take turns. This lets the link write before we learn and book.
_FAILURE_SHOWN_S = 60.0
_log = logging.getLogger(__name__)


class ControlLoop:
    """Steps run on the thread of the link that brought the sample, and on the timer's, one at a time.

    What the battery may do comes in through `plans`: a plan, a rule or an operator's own wish.
    """

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        clock: SiteClock,
        plans: PlanInForce,
        bookkeeper: Bookkeeper,
        state_dir: Path | None = None,
    ) -> None:
        self._site, self._clock, self._plans = site, clock, plans
        self.bridge = site_bridge(
            site,
            clock,
            read_only=site.control.mode != "active",
            folder=site_dir,
            on_sample=self._take,
            found_store=FoundFiles(state_dir) if state_dir else None,
        )
        self.wiring_warnings = wiring_warnings(site, site_layout(site, site_dir))
        self.driver = PlantDriver(site, self.bridge)
        self.cycle = ControlCycle(site, self.bridge.points, clock.monotonic_s(), clock.now_s())
        self.estimator = self.cycle.estimator
        self.bookkeeper = bookkeeper
        self.paused = False
        self._lock = threading.Lock()
        self._is_running = False
        self._early: dict[str, Sample] | None = {}  # What has come before `restore`.
        self._stepped_s = self._failed_s = -inf
        self._failure = ""
        self._expects_work = False
        self._unreachable: frozenset[str] = frozenset()

    @property
    def snapshot(self) -> CycleSnapshot:
        return self.cycle.snapshot

    @property
    def recent_failure(self) -> str | None:
        """The exception of a step that failed a short while ago."""
        return self._failure if self._clock.monotonic_s() - self._failed_s < _FAILURE_SHOWN_S else None

    def restore(self, persisted: PersistedState) -> None:
        """Take up the last state. Until then the links may run and write zero, but no step is taken."""
        with self._lock:
            self.cycle.resume(persisted, self._clock.monotonic_s(), self._clock.now_s())
            for name, sample in (self._early or {}).items():
                self.estimator.take(name, sample)
            self._early, self._is_running = None, True
        self.tick()

    def persisted(self) -> PersistedState:
        with self._lock:
            return replace(self.cycle.persisted(), trusted_s=self._clock.latest_trusted_s)

    def raise_peak(self, peak_kw: float, *, afresh: bool = False) -> None:
        with self._lock:
            self.cycle.raise_peak(self._clock.now_s(), peak_kw, afresh=afresh)

    def tick(self) -> None:
        """The timer: it notices silence and a pause, and keeps the device's watchdog fed."""
        with self._lock:
            at_s, snapshot = self._clock.monotonic_s(), self.snapshot
            # These two are asked here, so that no sample waits for them.
            self._unreachable = self.driver.unreachable
            self._expects_work = self._plans.expects_work(self._clock.now_s())
            fell_silent = snapshot.measurement.grid_kw is not None and not self.estimator.meter_is_fresh(at_s)
            pause_changed = self.paused != (snapshot.decision.reason is Reason.PAUSED)
            if fell_silent or pause_changed or at_s - self._stepped_s >= _RENEW_S:
                self._step_safely()
            self.driver.note_release()

    def stop(self) -> None:
        """Zero power and released control. No step follows."""
        with self._lock:
            self._is_running = False
            self.cycle.halt(Reason.STOPPING, WIDEST)
        self.driver.stop()
        if not self.driver.holds_battery:
            with self._lock:
                self.cycle.note_written(self._clock.monotonic_s(), in_control=False)

    def _take(self, name: str, sample: Sample) -> None:
        with self._lock:
            if name == "grid_kw":
                self._step_safely(sample)
            elif self._early is not None:
                self._early[name] = sample
            else:
                self.estimator.take(name, sample)
                if self._is_urgent(name):
                    self._step_safely()

    def _is_urgent(self, name: str) -> bool:
        """Whether a sample should not wait for the meter's next one."""
        measurement = self.snapshot.measurement
        if name == "frequency_hz":
            return self.snapshot.corridor.fcr_kw > 0
        if (kind := quantity(name)) in SIGNALS:
            return bool(self.estimator.signals.limit_kw(kind) != getattr(measurement, kind))
        return measurement.energy_kwh is None and kind in ("soc", "energy_kwh")

    def _step_safely(self, meter_sample: Sample | None = None) -> None:
        if not self._is_running:
            return
        at_s = self._stepped_s = self._clock.monotonic_s()
        try:
            self._step(at_s, meter_sample)
        except Exception as error:
            self.driver.zero()
            self._failed_s, self._failure = at_s, repr(error)[:200]
            self.cycle.halt(Reason.FAULT, self.snapshot.corridor)
            self.cycle.note_written(at_s, self.driver.in_control)
            _log.exception("A control step failed, so the battery stands still.")

    def _step(self, at_s: float, meter_sample: Sample | None) -> None:
        now_s = self._clock.now_s()
        corridor = self._plans.corridor_at(now_s)
        orders = Orders(
            corridor=corridor,
            paused=self.paused,
            export_costs=self.bookkeeper.export_costs,
            expects_work=self._expects_work,
            unreachable=self._unreachable,
        )
        self.driver.apply(self.cycle.step(at_s, now_s, orders, meter_sample))
        if self.driver.in_control:
            time.sleep(_WRITE_HEAD_START_S)
        self.cycle.note_written(at_s, self.driver.in_control)
        for owner, battery in self.estimator.batteries.items():
            if battery.has_tracking_fault and not battery.has_frozen_reading:
                self.driver.retake(owner)

        meter_time_s = meter_sample.utc_s if meter_sample else None
        if meter_time_s is not None:
            self._clock.note_reference("meter", meter_time_s)
        if meter_sample or (corridor.fcr_kw > 0 and at_s - self.bookkeeper.booked_s >= _FCR_ROW_S - _RENEW_S):
            self.bookkeeper.book(at_s, self.snapshot, meter_time_s)
