"""One control cycle, with no input, output or clock of its own, so that tests can run it in simulated time.

    samples -> state estimator -> measurement -> decide -> decision

The estimator hands `decide` one pooled battery, and the caller writes what the cycle returns. A stage that
pools several batteries therefore belongs in the estimator, and one that shares the setpoint among them, or
limits generation, belongs after `decide` in `step`.
"""

from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge._readings import Sample
from firmware_bridge._settings import Point
from gateway._control.corridor import WIDEST, Corridor
from gateway._control.decide import ControlState, Decision, decide, stand_still
from gateway._control.demand_meter import DemandMeter
from gateway._control.estimation.estimator import StateEstimator
from gateway._control.estimation.tracking import TrackingWatch
from gateway._control.fcr.control import frequency_missing
from gateway._control.limits import is_curtailed
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._site.site import Site
from gateway._tariff.demand import Demand, roll_demand


class CycleSnapshot(Struct, frozen=True):
    """The latest decision with its inputs. It is immutable, so other threads may read it."""

    measurement: Measurement
    corridor: Corridor
    decision: Decision


class ControlCycle:
    """Not thread-safe. `at_s` is monotonic time, and `now_s` the wall time of the same instant."""

    def __init__(self, site: Site, points: Mapping[str, Point], at_s: float, now_s: float) -> None:
        self.estimator = StateEstimator(site, points, at_s)
        self.has_tracking_fault = False
        nothing = Measurement(time_s=now_s, grid_kw=None, battery_kw=None, energy_kwh=None)
        self.snapshot = CycleSnapshot(nothing, WIDEST, stand_still(Reason.STARTING, WIDEST, ControlState()))
        self._site = site
        self._demand_meter = DemandMeter(site, self.estimator)
        self._tracking = TrackingWatch(self.estimator.rated_kw, site.control.meter_delay_s)

    @property
    def state(self) -> ControlState:
        return self.snapshot.decision.state

    def set_state(self, state: ControlState) -> None:
        self.snapshot = replace(self.snapshot, decision=replace(self.snapshot.decision, state=state))

    def raise_peak(self, now_s: float, peak_kw: float, *, afresh: bool = False) -> None:
        """At least this much is billed in the present period. `afresh` forgets what has been counted."""
        demand = roll_demand(self._site, Demand() if afresh else self.state.demand, now_s)
        self.set_state(replace(self.state, demand=replace(demand, peak_kw=max(demand.peak_kw, peak_kw))))

    def step(
        self,
        at_s: float,
        now_s: float,
        corridor: Corridor,
        meter_sample: Sample | None = None,
        hold: Reason | None = None,
    ) -> Decision:
        """Decide on what has been sampled so far. With `hold`, the battery stands still for that reason."""
        site = self._site
        if meter_sample:
            self.estimator.take_meter(meter_sample)
        measurement, distrust = self.estimator.measure(at_s, now_s)
        state = self._demand_meter.count(at_s, measurement, self.snapshot.decision, bool(meter_sample))
        self.set_state(state)  # What the meter has counted stands even if deciding fails.
        if halt := hold if hold is Reason.PAUSED else distrust or hold:
            decision = stand_still(halt, corridor, state, is_curtailed(site, measurement.export_limit_kw))
        else:
            decision = decide(site, measurement, corridor, state)
        if frequency_missing(site, measurement, corridor):
            decision = replace(decision, fcr_violation=True)
        self.snapshot = CycleSnapshot(measurement, corridor, decision)
        return decision

    def halt(self, reason: Reason, corridor: Corridor) -> None:
        """Stand still without looking at any input."""
        decision = stand_still(reason, corridor, self.state, self.snapshot.decision.curtailed)
        self.snapshot = replace(self.snapshot, decision=decision)

    def note_written(self, at_s: float, in_control: bool) -> None:
        """The latest setpoint has gone out, or would have if the battery were ours to command."""
        setpoint_kw = self.snapshot.decision.setpoint_kw
        self.estimator.commanded(at_s, setpoint_kw, in_control)
        battery_kw = self.estimator.battery_kw(at_s) if in_control else None
        self.has_tracking_fault = battery_kw is not None and self._tracking.has_fault(
            at_s, setpoint_kw, battery_kw
        )
