"""Live demand metering: the import between two control steps, counted into the running quarter-hour."""

from gateway._control.decide import ControlState, Decision, after_drawing
from gateway._control.estimation.estimator import StateEstimator
from gateway._control.ledger import longest_booked_s
from gateway._control.measurement import Measurement
from gateway._site.site import Site


class DemandMeter:
    """Over the time since the last step, import is the residual then, less the battery's power since."""

    def __init__(self, site: Site, estimator: StateEstimator) -> None:
        self._site, self._estimator = site, estimator
        self._last_s = 0.0
        self._last_residual_kw: float | None = None
        self._unanswered_kws = 0.0

    def count(self, at_s: float, measurement: Measurement, last: Decision, is_new: bool) -> ControlState:
        """The state of the last decision, with the time since then counted."""
        site, state, now_s = self._site, last.state, measurement.time_s
        elapsed_s, before_kw = at_s - self._last_s, self._last_residual_kw
        self._last_s, self._last_residual_kw = at_s, None
        if measurement.grid_kw is None or measurement.battery_kw is None:
            return state
        self._last_residual_kw = residual_kw = measurement.grid_kw + measurement.battery_kw
        if before_kw is None or elapsed_s > longest_booked_s(site):
            return state
        is_active = site.control.mode == "active"
        # A slow meter's change may have stood unanswered since its last sample. The store assumes so too.
        if is_active:
            self._unanswered_kws += (residual_kw - before_kw) * (self._estimator.period_s - 1)
        # The two clocks differ a little, which must not reopen a quarter-hour that is closed.
        duration_s = min(elapsed_s, now_s - state.demand.quarter_s)
        if duration_s <= 0:
            return state
        if not is_active:
            battery_kw = last.setpoint_kw
        else:
            battery_kw = measurement.battery_kw if is_new else self._estimator.battery_kw(at_s) or 0.0
        grid_kw, self._unanswered_kws = before_kw - battery_kw + self._unanswered_kws / duration_s, 0.0
        return after_drawing(site, state, now_s - duration_s, duration_s, grid_kw)
