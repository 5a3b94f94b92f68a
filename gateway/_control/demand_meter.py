"""Live demand metering: the import between two control steps, counted into the running quarter-hour."""

from math import inf

from gateway._control.decide import ControlState, Decision, after_drawing
from gateway._control.estimation.estimator import StateEstimator
from gateway._control.ledger import longest_booked_s
from gateway._control.measurement import Measurement
from gateway._site.site import Site


class DemandMeter:
    """Over the time since the last step, import is the residual then, less the battery's power since.

    Through a short silence of the meter, or a restart, the last residual is taken to have gone on.
    """

    def __init__(self, site: Site, estimator: StateEstimator) -> None:
        self.residual_kw: float | None = None  # The last that was measured,
        self.metered_s = -inf  # and when, in monotonic time.
        self._site, self._estimator = site, estimator
        self._counted_s = -inf
        self._unanswered_kws = 0.0

    def resume(self, residual_kw: float, metered_s: float) -> None:
        self.residual_kw, self.metered_s, self._counted_s = residual_kw, metered_s, metered_s

    def count(self, at_s: float, measurement: Measurement, last: Decision, is_new: bool) -> ControlState:
        """The state of the last decision, with the time since then counted."""
        site, state, now_s = self._site, last.state, measurement.time_s
        elapsed_s, before_kw, silent_s = at_s - self._counted_s, self.residual_kw, at_s - self.metered_s
        self._counted_s = at_s
        if measurement.grid_kw is not None and measurement.battery_kw is not None:
            self.residual_kw, self.metered_s = measurement.grid_kw + measurement.battery_kw, at_s
        if before_kw is None or self.residual_kw is None or silent_s > longest_booked_s(site):
            return state
        is_active, cadence = site.control.mode == "active", self._estimator.timing.cadence
        # A slow meter's change may have stood unanswered since its last sample. The store assumes so too.
        if is_active:
            self._unanswered_kws += (self.residual_kw - before_kw) * (
                max(cadence.gap_s, cadence.period_s or 0) - 1
            )
        # The two clocks differ a little, which must not reopen a quarter-hour that is closed.
        duration_s = min(elapsed_s, now_s - state.demand.quarter_s)
        if duration_s <= 0:
            return state
        if not is_active:
            battery_kw = last.setpoint_kw
        elif is_new and measurement.battery_kw is not None and cadence.changed_s == cadence.sample_s:
            battery_kw = measurement.battery_kw
        else:
            battery_kw = self._estimator.battery_kw(at_s) or 0.0
        grid_kw, self._unanswered_kws = before_kw - battery_kw + self._unanswered_kws / duration_s, 0.0
        return after_drawing(site, state, now_s - duration_s, duration_s, grid_kw)
