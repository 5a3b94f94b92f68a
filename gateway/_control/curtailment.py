"""Export at a cap, live: finding the surplus that a generator hides, and limiting what cannot be stored."""

from math import inf

from gateway._control.limits import export_cap_kw
from gateway._control.measurement import Measurement
from gateway._site.site import Site

_LEAST_PROBE_SHARE = 0.04  # Of rated power. It doubles while the meter stays at the cap.
_SAFE_PROBE_SHARE = 0.8  # Of the export. If nothing is hidden, the site then still exports.
_GENERATOR_S = 2.0  # For the generator to give more.
_PROBE_AGAIN_S = (30.0, 600.0)  # It doubles with each probe that finds nothing.
_NO_HEADROOM_S = 300.0


class SurplusProbe:
    """A generator that holds export at a cap hides the rest of its surplus from the meter.

    So the battery asks for a little more. If export comes back to the cap, the surplus was there.
    """

    def __init__(self, site: Site) -> None:
        self.hidden_kw = 0.0
        self._first_kw, self._most_kw = _LEAST_PROBE_SHARE * site.battery.rated_kw, site.battery.rated_kw
        self._next_s, self._wait_s = -inf, _PROBE_AGAIN_S[0]
        self._base_kw = 0.0  # The residual at the start of the probe.
        self._step_kw = 0.0

    def take(
        self,
        at_s: float,
        residual_kw: float,
        at_cap_kw: float | None,
        may_charge_more: bool,
        settling_s: float,
    ) -> None:
        """Take a new meter sample. `at_cap_kw` is the cap, if export stands at it."""
        if self._step_kw:
            found_kw = self._base_kw - residual_kw
            self.hidden_kw = min(max(self._step_kw - found_kw, 0.0), self._step_kw)
            if at_cap_kw is not None and self.hidden_kw < 0.1 * self._step_kw:
                self._wait_s = _PROBE_AGAIN_S[0]
                self._start(
                    at_s, residual_kw, min(2 * self._step_kw, self._most_kw) * may_charge_more, settling_s
                )
            elif at_s >= self._next_s or found_kw < -self._first_kw:
                self.hidden_kw = self._step_kw = 0.0
                self._next_s, self._wait_s = at_s + self._wait_s, min(2 * self._wait_s, _PROBE_AGAIN_S[1])
        elif at_cap_kw is not None and may_charge_more and at_s >= self._next_s:
            step_kw = min(max(self._first_kw, _SAFE_PROBE_SHARE * at_cap_kw), self._most_kw)
            self._start(at_s, residual_kw, step_kw, settling_s)

    def _start(self, at_s: float, residual_kw: float, step_kw: float, settling_s: float) -> None:
        self.hidden_kw = self._step_kw = step_kw
        self._base_kw, self._next_s = residual_kw, at_s + settling_s + _GENERATOR_S


class GenerationLimiter:
    """The last stage: the most that the generator may give, so that export ends at the cap.

        limit = load + cap + what the batteries take, or could take

    The load is known where generation is measured. Elsewhere it starts at zero, which is safe, and grows by
    the export that is missing. Generation is never limited below what the site and its batteries take.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._load_kw = 0.0
        self._adjusted_s = self._no_headroom_s = -inf
        self._over_s = inf
        self._was_over = False

    def limit_kw(self, at_s: float, measurement: Measurement, room_kw: float, settling_s: float) -> float:
        """`room_kw` is the most that the batteries may charge."""
        rated_kw, cap_kw = self._site.generation_kw, export_cap_kw(self._site, measurement)
        if cap_kw is None:
            self._load_kw = 0.0
            return rated_kw
        grid_kw, battery_kw = measurement.grid_kw, measurement.battery_kw
        if grid_kw is None or battery_kw is None:
            return min(cap_kw, rated_kw)
        # Store first. But a battery that has room on paper may not take the power, as when its BMS tapers.
        self._over_s = min(self._over_s, at_s) if -grid_kw > cap_kw + 0.01 * rated_kw else inf
        if at_s - self._over_s > settling_s + _GENERATOR_S:
            self._no_headroom_s = at_s
        taken_kw = max(-battery_kw, 0.0, room_kw if at_s - self._no_headroom_s > _NO_HEADROOM_S else 0.0)
        if at_s - self._adjusted_s >= settling_s + _GENERATOR_S:
            self._adjusted_s = at_s
            self._adjust(grid_kw + battery_kw, measurement.pv_kw, cap_kw + taken_kw)
        return min(self._load_kw + cap_kw + taken_kw, rated_kw)

    def _adjust(self, residual_kw: float, pv_kw: float | None, allowed_surplus_kw: float) -> None:
        slack_kw, rated_kw = allowed_surplus_kw + residual_kw, self._site.generation_kw
        is_over = slack_kw < -0.01 * rated_kw
        if pv_kw is not None and not self._site.wind:
            self._load_kw = max(pv_kw + residual_kw, 0.0)
        elif is_over and self._was_over:  # The limit stood far above what the generator gave.
            self._load_kw = 0.0
        else:
            self._load_kw = min(max(self._load_kw + slack_kw, 0.0), max(rated_kw - allowed_surplus_kw, 0.0))
        self._was_over = is_over
