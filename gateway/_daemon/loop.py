"""The control loop: freeze the inputs, decide, write, and only then keep the books."""

import logging
import threading
from collections.abc import Callable
from math import inf
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge._readings import Sample
from gateway._control.corridor import WIDEST, Corridor
from gateway._control.decide import ControlState, Decision, after_drawing, decide, stand_still
from gateway._control.estimation.estimator import Senses
from gateway._control.estimation.tracking import FollowWatch
from gateway._control.fcr.control import frequency_missing
from gateway._control.ledger import LONGEST_BOOKED_S, StepRecord, book_step
from gateway._control.limits import is_curtailed
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._core.errors import InputError
from gateway._daemon.clock_trust import SiteClock
from gateway._daemon.devices import site_bridge
from gateway._site.site import Site
from gateway._tariff.demand import Demand, roll_demand
from gateway._tariff.prices import rates_at

IDLE_REASONS = frozenset(
    {Reason.STARTING, Reason.STOPPING, Reason.PAUSED, Reason.FAULT, Reason.STALE, Reason.IMPLAUSIBLE}
)
_RENEW_S = 1.2  # Between the samples of a slow meter, the setpoint is still renewed this often.
_RESERVE_ROW_S = 4.0  # Grid operators ask for a record at least this often.
_STAMP_AGREES_S = 60.0
_FAULT_SHOWN_S = 60.0
_log = logging.getLogger(__name__)


class Turn(Struct, frozen=True):
    """The latest decision with its inputs, for other threads to read."""

    measurement: Measurement
    corridor: Corridor
    decision: Decision


class Memory(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What survives a restart."""

    mode: str = ""
    state: ControlState = ControlState()
    export_limit_kw: float | None = None
    energy_kwh: float | None = None
    trusted_s: float = 0.0


class ControlLoop:
    """Steps run on the thread of the link that brought the sample, and on the timer's, one at a time."""

    def __init__(
        self,
        site: Site,
        site_dir: Path,
        clock: SiteClock,
        *,
        corridor_at: Callable[[float], Corridor],
        spot_eur_per_mwh: Callable[[float], float | None],
        record: Callable[[StepRecord], None],
    ) -> None:
        self._site, self._clock = site, clock
        self._corridor_at, self._spot_eur_per_mwh, self._record = corridor_at, spot_eur_per_mwh, record
        self._is_active = site.control.mode == "active"
        self.bridge = site_bridge(
            site, clock, read_only=not self._is_active, folder=site_dir, on_sample=self._take
        )
        self._check_wiring()
        self.senses = Senses(site, self.bridge, clock.monotonic_s())
        self.paused = False
        self.steps = 0
        self._state = ControlState()
        nothing = Measurement(time_s=clock.now_s(), grid_kw=None, battery_kw=None, energy_kwh=None)
        self.turn = Turn(nothing, WIDEST, stand_still(Reason.STARTING, WIDEST, self._state))
        self._follow = FollowWatch(self.senses.rated_kw, site.control.meter_delay_s)
        self._lock = threading.Lock()
        self._in_control = self._stopped = self._is_deaf = False
        self._is_released = not self._is_active  # A killed predecessor may have left a setpoint.
        self._decided_s = self._recorded_s = -inf
        self._counted: tuple[float, float] | None = None  # The last step's time and residual.
        self._unanswered_kws = 0.0
        self._fault = (-inf, "")

    def restore(self, memory: Memory) -> None:
        """Before the links start. Charge permission is not restored: export may have dipped meanwhile."""
        self._state = replace(memory.state, charge_allowed=False)
        self.senses.remembered_kwh = memory.energy_kwh
        if "export_limit_kw" in self.bridge.points:
            self.senses.export_limit_kw = memory.export_limit_kw
        self.tick()

    def raise_peak(self, peak_kw: float, *, afresh: bool = False) -> None:
        """This much is billed in the present period. `afresh` forgets what has been counted."""
        with self._lock:
            demand = roll_demand(self._site, Demand() if afresh else self._state.demand, self._clock.now_s())
            self._state = replace(self._state, demand=replace(demand, peak_kw=max(demand.peak_kw, peak_kw)))
            self.turn = replace(self.turn, decision=replace(self.turn.decision, state=self._state))

    def memory(self) -> Memory:
        energy_kwh = self.turn.measurement.energy_kwh
        return Memory(
            mode=self._site.control.mode,
            state=self._state,
            export_limit_kw=self.senses.export_limit_kw,
            energy_kwh=self.senses.remembered_kwh if energy_kwh is None else energy_kwh,
            trusted_s=self._clock.latest_trusted_s,
        )

    def tick(self) -> None:
        """The timer: it notices silence and a pause, and keeps the device's watchdog fed."""
        with self._lock:
            at_s, turn = self._clock.monotonic_s(), self.turn
            fell_silent = turn.measurement.grid_kw is not None and not self.senses.meter_is_fresh(at_s)
            pause_changed = self.paused != (turn.decision.reason is Reason.PAUSED)
            if fell_silent or pause_changed or at_s - self._decided_s >= _RENEW_S:
                self._step_safely()
            self._note_release()

    def stop(self) -> None:
        """Zero power and released control. No step follows."""
        with self._lock:
            self._stopped, self._in_control = True, False
            decision = stand_still(Reason.STOPPING, WIDEST, self._state, self.turn.decision.curtailed)
            self.turn = replace(self.turn, decision=decision)
        self.bridge.stop()
        self._note_release()

    @property
    def holds_battery(self) -> bool:
        """Whether the battery may still be following a setpoint of ours."""
        return not self._is_released or self.bridge.health().write_problem is not None

    def _note_release(self) -> None:
        """Only an accepted zero counts, and it is kept: the bridge forgets its writes when a link drops."""
        if not (self._in_control or self._is_released):
            health = self.bridge.health()
            self._is_released = health.written_kw == 0 and not health.in_control

    def troubles(self) -> dict[str, str]:
        """Alarm messages by code."""
        at_s, turn, senses = self._clock.monotonic_s(), self.turn, self.senses
        measurement, found = turn.measurement, {}
        if at_s - self._fault[0] < _FAULT_SHOWN_S:
            found["fault"] = f"A control step failed with {self._fault[1]}. Please report it, with the log."
        if measurement.grid_kw is None and self._is_past_start():
            problem = senses.meter_problem if senses.meter_is_fresh(at_s) else None
            found["meter"] = f"The meter cannot be used: {problem or 'no fresh sample has come'}"
        elif measurement.energy_kwh is None and self._is_past_start():
            found["soc_missing"] = "The battery does not report its state of charge."
        if senses.energy.disputed:
            found["soc_jump"] = "The state of charge has jumped. The computed one stands in."
        elif senses.energy.stuck and measurement.energy_kwh is not None:
            found["soc_stuck"] = "The state of charge does not move with the battery's power."
        if self._is_deaf:
            found["battery_not_following"] = (
                "The battery does not follow its setpoint. Check its mode and faults."
            )
        if frequency_missing(self._site, measurement, turn.corridor) and self._is_past_start():
            found["frequency_missing"] = "Reserve is sold, but there is no fresh, plausible frequency."
        return found

    def _is_past_start(self) -> bool:
        return self.turn.decision.reason is not Reason.STARTING

    def _check_wiring(self) -> None:
        points = self.bridge.points
        missing = [] if "grid_kw" in points else ["grid_kw"]
        if self._is_active:
            missing += [] if "soc" in points or "energy_kwh" in points else ["soc"]
            missing += [] if "setpoint_kw" in points else ["setpoint_kw"]
        if missing:
            raise InputError(
                f"[points] lacks {' and '.join(missing)}, which {self._site.control.mode} mode needs. "
                "Add it, or a [devices] profile that gives it, and try `gridkeel check`."
            )

    def _take(self, name: str, sample: Sample) -> None:
        with self._lock:
            if name == "grid_kw":
                self._step_safely(sample)
                return
            self.senses.take(name, sample)
            if self._is_urgent(name):
                self._step_safely()

    def _is_urgent(self, name: str) -> bool:
        """Whether a sample should not wait for the meter's next one."""
        measurement = self.turn.measurement
        if name == "frequency_hz":
            return self.turn.corridor.fcr_kw > 0
        if name == "export_limit_kw":
            return self.senses.export_limit_kw != measurement.export_limit_kw
        return measurement.energy_kwh is None and name in ("soc", "energy_kwh")

    def _step_safely(self, sample: Sample | None = None) -> None:
        if self._stopped:
            return
        at_s = self._decided_s = self._clock.monotonic_s()
        try:
            self._step(at_s, sample)
        except Exception as error:
            self.bridge.write_setpoint(0.0)
            self._fault = at_s, repr(error)[:200]
            decision = stand_still(
                Reason.FAULT, self.turn.corridor, self._state, self.turn.decision.curtailed
            )
            self._state, self.turn = decision.state, replace(self.turn, decision=decision)
            self.senses.commanded(at_s, 0.0, self._in_control)
            _log.exception("A control step failed, so the battery stands still.")

    def _step(self, at_s: float, sample: Sample | None) -> None:
        site, now_s = self._site, self._clock.now_s()
        if sample:
            self.senses.take_meter(sample)
        measurement, distrust = self.senses.measure(at_s, now_s)
        self._count_demand(at_s, measurement, bool(sample))
        corridor = self._corridor_at(now_s)
        if halt := Reason.PAUSED if self.paused else distrust or self._unreachable():
            decision = stand_still(
                halt, corridor, self._state, is_curtailed(site, measurement.export_limit_kw)
            )
        else:
            decision = decide(site, measurement, corridor, self._state)
        self._command(at_s, decision)

        if frequency_missing(site, measurement, corridor):
            decision = replace(decision, fcr_violation=True)
        self._state, self.turn = decision.state, Turn(measurement, corridor, decision)
        battery_kw = self.senses.battery_kw(at_s) if self._in_control else None
        self._is_deaf = battery_kw is not None and self._follow.is_deaf(
            at_s, decision.setpoint_kw, battery_kw
        )
        if sample or (corridor.fcr_kw > 0 and at_s - self._recorded_s >= _RESERVE_ROW_S - _RENEW_S):
            self._book(at_s, sample)

    def _unreachable(self) -> Reason | None:
        """A battery that cannot be written to must find a zero waiting when it is back."""
        if not self._in_control:
            return None
        link = self.bridge.health().links[self.bridge.points["setpoint_kw"].link]
        return None if link.connected else Reason.STALE

    def _command(self, at_s: float, decision: Decision) -> None:
        if self.paused and self._in_control:
            self._in_control = False
            self.bridge.release_control()
        elif self._is_active and not self._in_control and decision.reason not in IDLE_REASONS:
            self._in_control, self._is_released = True, False
            self.bridge.take_control()
        if self._in_control:
            self.bridge.write_setpoint(decision.setpoint_kw)
        self.senses.commanded(at_s, decision.setpoint_kw, self._in_control)

    def _count_demand(self, at_s: float, measurement: Measurement, is_new: bool) -> None:
        """Count the time since the last step: the residual then, less what the battery has done about it."""
        before, self._counted = self._counted, None
        if measurement.grid_kw is None or measurement.battery_kw is None:
            return
        self._counted = at_s, measurement.grid_kw + measurement.battery_kw
        if before is None or at_s - before[0] > self._longest_gap_s:
            return
        # A slow meter's change may have stood unanswered since its last sample, and the books say so too.
        if self._is_active:
            self._unanswered_kws += (self._counted[1] - before[1]) * (self.senses.period_s - 1)
        # The two clocks differ a little, which must not reopen a quarter-hour that is closed.
        now_s = measurement.time_s
        duration_s = min(at_s - before[0], now_s - self._state.demand.quarter_s)
        if duration_s <= 0:
            return
        if not self._is_active:
            battery_kw = self.turn.decision.setpoint_kw
        else:
            battery_kw = measurement.battery_kw if is_new else self.senses.battery_kw(at_s) or 0.0
        grid_kw, self._unanswered_kws = before[1] - battery_kw + self._unanswered_kws / duration_s, 0.0
        self._state = after_drawing(self._site, self._state, now_s - duration_s, duration_s, grid_kw)

    @property
    def _longest_gap_s(self) -> float:
        return max(LONGEST_BOOKED_S, self._site.control.stale_after_s)

    def _book(self, at_s: float, sample: Sample | None) -> None:
        turn, now_s = self.turn, self.turn.measurement.time_s
        duration_s, self._recorded_s = at_s - self._recorded_s, at_s
        step = book_step(
            turn.measurement,
            turn.corridor,
            turn.decision,
            decided_s=now_s,
            duration_s=duration_s if duration_s <= self._longest_gap_s else 0.0,
            rates_eur_per_kwh=rates_at(self._site, now_s, self._spot_eur_per_mwh(now_s) or 0.0),
        )
        if sample and sample.time_s is not None:
            self._clock.witness("meter", sample.time_s)
            if abs(sample.time_s - now_s) <= _STAMP_AGREES_S:
                step = replace(step, time_s=sample.time_s)
        self._record(step)
        self.steps += 1
