"""The last guard. It trusts only the raw meter, and so holds whatever the estimator has got wrong."""

from math import inf

from gateway._control.limits import least
from gateway._control.measurement import Measurement
from gateway._site.site import Site

_TOLERANCE_SHARE = 0.003  # Of rated power: a meter's noise.
_EXTRA_PATIENCE_S = 2.0
_ROUNDS_BEFORE_ALARM = 3


class _Correction:
    """A slow integrator. It grows by the least breach of a whole round, and shrinks by the least slack."""

    def __init__(self, rated_kw: float) -> None:
        self.kw, self.rounds = 0.0, 0
        self._rated_kw, self._tolerance_kw = rated_kw, _TOLERANCE_SHARE * rated_kw
        self._since_s, self._least_kw = inf, 0.0

    def take(self, at_s: float, breach_kw: float, round_s: float, may_grow: bool = True) -> None:
        if breach_kw <= self._tolerance_kw:
            self.rounds = 0
        is_idle = abs(breach_kw) <= self._tolerance_kw or not (may_grow if breach_kw > 0 else self.kw)
        if is_idle or breach_kw * self._least_kw <= 0:
            self._since_s, self._least_kw = at_s, 0.0 if is_idle else breach_kw
            return
        self._least_kw = min(self._least_kw, breach_kw, key=abs)
        if at_s - self._since_s >= round_s:
            self.kw = min(max(self.kw + self._least_kw, 0.0), self._rated_kw)
            self.rounds += breach_kw > 0
            self._since_s, self._least_kw = at_s, breach_kw


class RawMeterGuard:
    """Corrects the setpoint where the meter shows a breach for longer than a move takes to show."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._green, self._no_feed_in, self._import, self._export = (
            _Correction(site.battery.rated_kw) for _ in range(4)
        )

    @property
    def is_active(self) -> bool:
        return bool(self._green.kw or self._no_feed_in.kw or self._import.kw or self._export.kw)

    @property
    def has_stopped_charging(self) -> bool:
        """Cutting back did not end the import, so a green-only battery is not let charge at all."""
        return self._green.rounds >= _ROUNDS_BEFORE_ALARM

    def watch(
        self, at_s: float, measurement: Measurement, wanted_kw: float, shortfall_kw: float, settling_s: float
    ) -> None:
        """Take a new sample. `shortfall_kw` is how far the battery stays under its setpoint."""
        site, battery, round_s = self._site, self._site.battery, settling_s + _EXTRA_PATIENCE_S
        if (grid_kw := measurement.grid_kw) is None:
            return
        if not battery.grid_charging:
            # A probe for hidden surplus is meant to draw for a moment.
            is_charging = wanted_kw < 0 and not measurement.hidden_surplus_kw
            self._green.take(at_s, grid_kw if is_charging else -battery.rated_kw, round_s)
        if not battery.grid_discharging:
            self._no_feed_in.take(at_s, -grid_kw if wanted_kw > 0 else -battery.rated_kw, round_s)
        spare_kw = 0.1 * battery.rated_kw
        if (limit_kw := site.grid.import_limit_kw) is not None:
            has_room = shortfall_kw < spare_kw and wanted_kw + self._import.kw < battery.max_discharge_kw
            self._import.take(at_s, grid_kw - limit_kw, round_s, has_room)
        if (limit_kw := least(site.grid.export_limit_kw, measurement.export_limit_kw)) is None:
            self._export.kw = 0.0
        else:
            has_room = shortfall_kw > -spare_kw and wanted_kw - self._export.kw > -battery.max_charge_kw
            self._export.take(at_s, -grid_kw - limit_kw, round_s, has_room)

    def corrected_kw(self, wanted_kw: float, charge_kw: float, discharge_kw: float) -> float:
        """The setpoint, within the hard limits of the moment."""
        power_kw = min(max(wanted_kw + self._import.kw - self._export.kw, -charge_kw), discharge_kw)
        # A correction that meets a hard limit is of no use, and must not pile up behind it.
        self._import.kw = min(self._import.kw, max(discharge_kw - wanted_kw, 0.0))
        self._export.kw = min(self._export.kw, max(charge_kw + wanted_kw, 0.0))
        if power_kw < 0:
            return 0.0 if self.has_stopped_charging else min(power_kw + self._green.kw, 0.0)
        return max(power_kw - self._no_feed_in.kw, 0.0)
