"""One control cycle, with no input, output or clock of its own, so that tests can run it in simulated time.

samples -> estimator -> pool -> measurement -> decide -> guard -> allocator -> generation limit -> outputs
"""

import zlib
from collections.abc import Mapping

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from firmware_bridge._readings import Sample
from firmware_bridge._settings import GENERATION_LIMIT, SETPOINT, Point, point_name, quantity
from gateway._control.corridor import WIDEST, Corridor, corridor_for
from gateway._control.curtailment import GenerationLimiter, SurplusProbe
from gateway._control.decide import ControlState, Decision, decide, stand_still
from gateway._control.demand_meter import DemandMeter
from gateway._control.estimation.battery import BatteryMemory
from gateway._control.estimation.estimator import StateEstimator
from gateway._control.estimation.meter import SignCheck
from gateway._control.fcr.control import frequency_missing
from gateway._control.guard import RawMeterGuard
from gateway._control.ledger import BatteryStep
from gateway._control.limits import charge_permission, export_cap_kw, is_curtailed, least, power_limits_kw
from gateway._control.measurement import Measurement
from gateway._control.memory import PersistedState
from gateway._control.pool.live import LivePool
from gateway._control.reason import IDLE_REASONS, Reason
from gateway._plant.battery import charge_room_kw
from gateway._site.site import Site
from gateway._tariff.demand import Demand, roll_demand

_TRIAL_SHARE = 0.1  # Of rated power, while a meter that was found reversed is tried again.


class Orders(Struct, frozen=True, kw_only=True):
    """What a cycle is told from outside."""

    corridor: Corridor = WIDEST
    paused: bool = False
    export_costs: bool = False  # The export price is known, and negative.
    expects_work: bool = False  # The plan needs the battery soon, so its inverter should be awake.
    unreachable: frozenset[str] = frozenset()  # Batteries that cannot be written to.


class CycleSnapshot(Struct, frozen=True):
    """The latest decision with its inputs. It is immutable, so other threads may read it."""

    measurement: Measurement
    corridor: Corridor
    decision: Decision
    shares_kw: dict[str, float] = field(default_factory=dict)  # Of the setpoint, by battery.
    outputs: dict[str, float] = field(default_factory=dict)  # What to write, by point.
    is_clipped: bool = False  # Export stands at a cap, so the surplus may be larger than it seems.
    batteries: tuple[BatteryStep, ...] = ()  # Where there are several.


class ControlCycle:
    """Not thread-safe. `at_s` is monotonic time, and `now_s` the wall time of the same instant."""

    def __init__(self, site: Site, points: Mapping[str, Point], at_s: float, now_s: float) -> None:
        self.estimator = StateEstimator(site, points, at_s)
        self.pool = LivePool(site, self.estimator.batteries)
        self.guard = RawMeterGuard(site)
        nothing = Measurement(time_s=now_s, grid_kw=None, battery_kw=None, energy_kwh=None)
        self.snapshot = CycleSnapshot(nothing, WIDEST, stand_still(Reason.STARTING, WIDEST, ControlState()))
        self._site, self._is_active = site, site.control.mode == "active"
        self._wiring = zlib.crc32(msgspec.json.encode((site.links, points)))
        self._demand_meter = DemandMeter(site, self.estimator)
        self._probe, self._sign_check = SurplusProbe(site), SignCheck()
        self._limiter = GenerationLimiter(site) if GENERATION_LIMIT in points else None
        self.halt(Reason.STARTING, WIDEST)

    @property
    def state(self) -> ControlState:
        return self.snapshot.decision.state

    def set_state(self, state: ControlState) -> None:
        self.snapshot = replace(self.snapshot, decision=replace(self.snapshot.decision, state=state))

    def raise_peak(self, now_s: float, peak_kw: float, *, afresh: bool = False) -> None:
        """At least this much is billed in the present period. `afresh` forgets what has been counted."""
        demand = roll_demand(self._site, Demand() if afresh else self.state.demand, now_s)
        self.set_state(replace(self.state, demand=replace(demand, peak_kw=max(demand.peak_kw, peak_kw))))

    def persisted(self) -> PersistedState:
        estimator, measurement = self.estimator, self.snapshot.measurement
        batteries = {owner: battery.memory for owner, battery in estimator.batteries.items()}
        energies_kwh = [memory.energy_kwh for memory in batteries.values()]
        return PersistedState(
            mode=self._site.control.mode,
            state=self.state,
            export_limit_kw=estimator.signals.limit_kw("export_limit_kw"),
            energy_kwh=None if None in energies_kwh else sum(kwh or 0.0 for kwh in energies_kwh),
            saved_s=measurement.time_s,
            signals=estimator.signals.memory,
            batteries=batteries,
            timing=estimator.timing.memory,
            wiring=self._wiring,
            residual_kw=None if measurement.grid_kw is None else self._demand_meter.residual_kw,
        )

    def resume(self, persisted: PersistedState, at_s: float, now_s: float) -> None:
        """Charge permission is not taken up again: export may have dipped meanwhile."""
        estimator, is_same_wiring = self.estimator, persisted.wiring == self._wiring
        self.set_state(replace(persisted.state, charge_allowed=False))
        # Release 1.0 kept one signal and one energy.
        only_signal = (
            {} if persisted.export_limit_kw is None else {"export_limit_kw": persisted.export_limit_kw}
        )
        estimator.signals.resume(persisted.signals or only_signal)
        for owner, memory in (
            persisted.batteries or {"": BatteryMemory(energy_kwh=persisted.energy_kwh)}
        ).items():
            if battery := estimator.batteries.get(owner):
                kept = (
                    memory
                    if is_same_wiring
                    else BatteryMemory(energy_kwh=memory.energy_kwh, count=memory.count)
                )
                battery.resume(kept, away_s=abs(now_s - persisted.saved_s))
        if is_same_wiring:
            estimator.timing.resume(persisted.timing)
        if persisted.residual_kw is not None and now_s >= persisted.saved_s:
            self._demand_meter.resume(persisted.residual_kw, at_s - (now_s - persisted.saved_s))

    def step(
        self, at_s: float, now_s: float, orders: Orders, meter_sample: Sample | None = None
    ) -> CycleSnapshot:
        """Decide on what has been sampled so far."""
        site, estimator, corridor = self._site, self.estimator, orders.corridor
        for owner, battery in estimator.batteries.items():
            battery.is_reachable = owner not in orders.unreachable
        if meter_sample:
            estimator.take_meter(meter_sample)
        measurement, distrust = estimator.measure(at_s, now_s)
        measurement, no_battery = self.pool.pooled(at_s, measurement)
        state = self._demand_meter.count(at_s, measurement, self.snapshot.decision, bool(meter_sample))
        self.set_state(state)  # What the meter has counted stands even if deciding fails.
        if orders.export_costs:
            measurement = replace(measurement, export_costs=True)
        if halt := Reason.PAUSED if orders.paused else distrust or no_battery:
            residual_kw = (measurement.grid_kw or 0.0) + (measurement.battery_kw or 0.0)
            allowed = not distrust and charge_permission(site, state.charge_allowed, residual_kw)
            decision = stand_still(
                halt, corridor, state, is_curtailed(site, measurement.export_limit_kw), allowed
            )
        else:
            decision = self._decide(at_s, measurement, corridor, bool(meter_sample))
        if frequency_missing(site, measurement, corridor):
            decision = replace(decision, fcr_violation=True)

        in_force = corridor
        if site.batteries:
            in_force = corridor_for(
                corridor, decision.state.residual_kw or 0.0, decision.state.charge_allowed
            )
        shares_kw = self.pool.share(decision.setpoint_kw, in_force, measurement.hold_s)
        outputs = self.pool.outputs(at_s, shares_kw, orders.expects_work or corridor.fcr_kw > 0)
        if self._limiter:
            seen = replace(measurement, grid_kw=None) if distrust else measurement
            outputs[GENERATION_LIMIT] = self._limiter.limit_kw(
                at_s, seen, self._room_kw(measurement, decision), estimator.settling_s
            )
        is_clipped = measurement.grid_kw is not None and estimator.is_at_cap(measurement.grid_kw)
        self.snapshot = CycleSnapshot(
            measurement,
            corridor,
            decision,
            shares_kw,
            outputs,
            is_clipped,
            self.pool.rows(at_s, shares_kw, outputs) if site.batteries else (),
        )
        return self.snapshot

    def halt(self, reason: Reason, corridor: Corridor) -> None:
        """Stand still without looking at any input."""
        decision = stand_still(reason, corridor, self.state, self.snapshot.decision.curtailed)
        shares_kw = dict.fromkeys(self.estimator.batteries, 0.0)
        outputs = self.snapshot.outputs | {point_name(owner, SETPOINT): 0.0 for owner in shares_kw}
        self.snapshot = replace(self.snapshot, decision=decision, shares_kw=shares_kw, outputs=outputs)

    def note_written(self, at_s: float, in_control: bool) -> None:
        """The latest outputs have gone out, or would have if the batteries were ours to command."""
        given_kw = {}  # Less than the share, where the trim would pass the battery's rating.
        for owner, battery in self.estimator.batteries.items():
            written_kw = self.snapshot.outputs[point_name(owner, SETPOINT)]
            battery.gain.write(at_s, written_kw if in_control else 0.0)
            given_kw[owner] = round(battery.gain.given_kw(written_kw), 9)
        self.estimator.commanded(at_s, given_kw, in_control)

    def _decide(self, at_s: float, measurement: Measurement, corridor: Corridor, is_new: bool) -> Decision:
        site, estimator, last = self._site, self.estimator, self.snapshot.decision
        residual_kw = (measurement.grid_kw or 0.0) + (measurement.battery_kw or 0.0)
        measurement = self._within_the_unknown(measurement, residual_kw, corridor.fcr_kw)
        measurement = self._with_sign_check(at_s, measurement, corridor)
        estimator.export_cap_kw = (
            export_cap_kw(site, measurement) if self._may_generate(measurement) else None
        )
        if not self._is_active:
            return decide(site, measurement, corridor, self.state)
        if is_new:
            at_cap_kw = estimator.export_cap_kw if estimator.is_at_cap(measurement.grid_kw or 0.0) else None
            has_room = self._room_kw(measurement, last) > 0.01 * site.battery.rated_kw - last.setpoint_kw
            self._probe.take(
                at_s, residual_kw, at_cap_kw, has_room and not corridor.fcr_kw, estimator.settling_s
            )
        if self._probe.hidden_kw:
            measurement = replace(measurement, hidden_surplus_kw=self._probe.hidden_kw, swing=None)
        decision = decide(site, measurement, corridor, self.state)
        if is_new and decision.reason not in IDLE_REASONS:
            # The frequency response is not the guard's to cancel.
            seen = (
                replace(measurement, grid_kw=(measurement.grid_kw or 0.0) + last.fcr_response_kw)
                if last.fcr_response_kw
                else measurement
            )
            shortfall_kw = last.setpoint_kw - (measurement.battery_kw or 0.0)
            self.guard.watch(
                at_s,
                seen,
                decision.setpoint_kw - decision.fcr_response_kw,
                shortfall_kw,
                estimator.settling_s,
            )
        if not self.guard.is_active or decision.reason in IDLE_REASONS or decision.reason is Reason.CURTAILED:
            return decision
        rooms_kw = power_limits_kw(
            site, measurement, residual_kw, measurement.energy_kwh or 0.0, decision.state.charge_allowed
        )
        return replace(decision, setpoint_kw=self.guard.corrected_kw(decision.setpoint_kw, *rooms_kw) + 0.0)

    def _within_the_unknown(self, measurement: Measurement, residual_kw: float, fcr_kw: float) -> Measurement:
        """A signal never heard may stand at zero, so the battery keeps off the grid in its direction."""
        unknown = set(map(quantity, self.estimator.signals.unknown))
        trial_kw = (
            _TRIAL_SHARE * self._site.battery.rated_kw + fcr_kw if self.estimator.sign.is_reversed else None
        )
        if not unknown and trial_kw is None:
            return measurement
        charge_kw = least(trial_kw, max(-residual_kw, 0.0) if "import_limit_kw" in unknown else None)
        discharge_kw = least(trial_kw, max(residual_kw, 0.0) if "export_limit_kw" in unknown else None)
        return replace(
            measurement,
            max_charge_kw=least(measurement.max_charge_kw, charge_kw),
            max_discharge_kw=least(measurement.max_discharge_kw, discharge_kw),
        )

    def _with_sign_check(self, at_s: float, measurement: Measurement, corridor: Corridor) -> Measurement:
        """Only surplus is left for it. A limit is never broken, and the reserve keeps its room."""
        last, most_kw = self.snapshot.decision, self._site.battery.max_charge_kw
        is_saturated = (
            last.reason is Reason.STORING_SURPLUS and -last.setpoint_kw >= most_kw - corridor.fcr_kw
        )
        is_free = is_saturated and self._is_active and export_cap_kw(self._site, measurement) is None
        if not self._sign_check.is_dipping(at_s, is_free, self.estimator.settling_s):
            return measurement
        dipped_kw = (most_kw + corridor.fcr_kw) / 2
        return replace(measurement, max_charge_kw=least(measurement.max_charge_kw, dipped_kw))

    def _may_generate(self, measurement: Measurement) -> bool:
        return self._site.generation_kw > 0 and (
            measurement.pv_kw is None or measurement.pv_kw > 0 or bool(self._site.wind)
        )

    def _room_kw(self, measurement: Measurement, decision: Decision) -> float:
        """The most that the batteries could charge, had they the surplus."""
        site, energy_kwh = self._site, measurement.energy_kwh
        is_locked = decision.curtailed and site.control.curtailment != "limit"
        if energy_kwh is None or is_locked or decision.reason in IDLE_REASONS:
            return 0.0
        if not decision.state.charge_allowed:
            return 0.0
        room_kw = charge_room_kw(site.battery, energy_kwh, site.battery.max_kwh, 30.0)
        return least(room_kw, measurement.max_charge_kw) or 0.0
