"""The controller in array form, so that all weeks and policies run at once. A test holds it to `decide`."""

from collections.abc import Callable

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._planning.horizon import power_room_kw
from gateway._planning.peak.charges import meter_limit_kw
from gateway._planning.peak.expected_cost import WeekOutcomes
from gateway._plant.ageing import cycle_eur_per_kwh, holding_eur_per_kwh_h
from gateway._plant.arrays import drain_kw, power_for_drain_kw
from gateway._plant.battery import idle_kw, retention
from gateway._site.plant import Battery
from gateway._site.site import Site
from gateway._tariff.peaks import PeakTerm, peak_terms
from training._model.fit.backtest.levels import kept_eur_per_kwh
from training._model.fit.backtest.weeks import DAY, WEEK, Weeks, single

_HOURS = QUARTER_S / HOUR_S
_AGEING_PARTS = 8  # Straight pieces for what holding energy costs.


class _Meter:
    """One term's meter, for policies x weeks."""

    def __init__(self, term: PeakTerm, weight: Floats, limit_kw: Floats) -> None:
        self._weight, self._limit_kw = weight, single(limit_kw)[:, None]
        self._quarters, self._days = term.interval_s // QUARTER_S, min(term.top, 7)
        self._sum_kw = single(np.zeros((len(limit_kw), weight.shape[1])))  # Of the running interval.
        self._highs_kw = single(np.zeros((1 + WEEK // DAY, *self._sum_kw.shape)))
        self._always = not term.windows

    def allowed_kw(self, quarter: int) -> Floats:
        """The import that, held to the interval's end, brings its mean to the limit."""
        limit_kw = self._limit_kw if self._always else meter_limit_kw(self._limit_kw, self._weight[quarter])
        if done := quarter % self._quarters:
            return np.maximum(self._quarters * limit_kw - self._sum_kw, 0) / (self._quarters - done)
        return limit_kw

    def count(self, quarter: int, import_kw: Floats) -> None:
        self._sum_kw = self._sum_kw + import_kw if quarter % self._quarters else import_kw
        if (quarter + 1) % self._quarters == 0:
            today_kw = self._highs_kw[quarter // DAY]
            np.maximum(today_kw, self._sum_kw * (self._weight[quarter] / self._quarters), out=today_kw)

    def highest_days_kw(self) -> Floats:
        """weeks x days x policies, without the day before each week."""
        return -np.sort(-self._highs_kw[1:], axis=0)[: self._days].transpose(2, 0, 1)


def play(site: Site, weeks: Weeks, limits_kw: Floats, levels_at: Callable[[int], Floats]) -> WeekOutcomes:
    """Play each row of `limits_kw`, policies x terms, from a full battery on the day before each week.

    `levels_at` gives a quarter-hour's corridor as levels x policies x weeks, or what broadcasts to that.
    """
    battery, shape = site.battery, (len(limits_kw), len(weeks.start_s))
    charge_kw, discharge_kw = (
        single(room_kw)
        for room_kw in power_room_kw(site, weeks.residual_kw, False, 0.0, weeks.export_cap_kw, False)
    )
    meters = [_Meter(*term) for term in zip(peak_terms(site), weeks.weights, limits_kw.T, strict=True)]
    energy_kwh = single(np.full(shape, battery.max_kwh))
    cost_eur, first_import_kw = np.zeros(shape, dtype=np.float32), np.zeros(shape[1])
    kept, has_cap = kept_eur_per_kwh(site, weeks), np.isfinite(weeks.export_cap_kw).any()
    spread_eur_per_kwh = weeks.buy_eur_per_kwh - weeks.sell_eur_per_kwh
    for quarter in range(DAY + WEEK):
        if quarter == DAY:
            cost_eur[:], first_import_kw[:] = kept * energy_kwh, 0
        residual_kw, cap_kw = weeks.residual_kw[quarter], weeks.export_cap_kw[quarter]
        power_kw = _wanted_kw(battery, residual_kw, energy_kwh, levels_at(quarter))
        if has_cap:
            power_kw = np.minimum(power_kw, residual_kw + cap_kw)
        for meter in meters:
            power_kw = np.maximum(power_kw, residual_kw - meter.allowed_kw(quarter))
        if site.grid.import_limit_kw is not None:
            power_kw = np.maximum(power_kw, residual_kw - site.grid.import_limit_kw)
        least_kw = np.maximum(-charge_kw[quarter], _taking_kw(battery, battery.max_kwh - energy_kwh))
        most_kw = np.minimum(discharge_kw[quarter], _giving_kw(battery, energy_kwh - battery.min_kwh))
        power_kw = np.minimum(np.maximum(power_kw, least_kw), most_kw)
        energy_kwh = _energy_after_kwh(battery, energy_kwh, power_kw)

        grid_kw = residual_kw - power_kw
        if battery.inverter:
            grid_kw += np.float32(idle_kw(battery)) * (power_kw == 0)
        if has_cap:
            grid_kw = np.maximum(grid_kw, -cap_kw)
        import_kw = np.maximum(grid_kw, 0)
        for meter in meters:
            meter.count(quarter, import_kw)
        first_import_kw += import_kw[0]
        cost_eur += grid_kw * (_HOURS * weeks.sell_eur_per_kwh[quarter])
        cost_eur += import_kw * (_HOURS * spread_eur_per_kwh[quarter])
        if battery.wear_eur_per_kwh or battery.ageing:
            cost_eur += _HOURS * _wear_eur_per_h(battery, power_kw, energy_kwh)
    return WeekOutcomes(
        weeks_s=weeks.start_s,
        highs_kw=tuple(meter.highest_days_kw() for meter in meters),
        energy_cost_eur=(cost_eur - kept * energy_kwh).T,
        mean_import_kw=float(first_import_kw.mean() / WEEK),
    )


def _wanted_kw(battery: Battery, residual_kw: Floats, energy_kwh: Floats, levels_kwh: Floats) -> Floats:
    """Self-consumption between floor and ceiling, then buying and selling up to their levels."""
    floor_kwh, refill_kwh, *upper_kwh = levels_kwh
    power_kw = np.minimum(residual_kw, _giving_kw(battery, energy_kwh - floor_kwh))
    if upper_kwh:
        ceiling_kwh, sell_kwh = upper_kwh
        power_kw = np.maximum(power_kw, _taking_kw(battery, ceiling_kwh - energy_kwh))
        selling_kw = np.maximum(power_kw, _giving_kw(battery, energy_kwh - sell_kwh))
        power_kw = np.where(energy_kwh > sell_kwh, selling_kw, power_kw)
    if battery.grid_charging:
        buying_kw = np.minimum(power_kw, _taking_kw(battery, refill_kwh - energy_kwh))
        power_kw = np.where(energy_kwh < refill_kwh, buying_kw, power_kw)
    return power_kw


# Constant efficiencies are the usual case, and spelled out they take a third of the plant model's time.


def _giving_kw(battery: Battery, spare_kwh: Floats) -> Floats:
    """The power that takes this much energy out in a quarter-hour; zero if there is none to spare."""
    if battery.inverter:
        return power_for_drain_kw(battery, np.maximum(spare_kwh, 0) / _HOURS)
    return np.maximum(spare_kwh, 0) * (battery.discharge_efficiency / _HOURS)


def _taking_kw(battery: Battery, room_kwh: Floats) -> Floats:
    """The power, which is negative, that puts this much energy in; zero if there is no room."""
    if battery.inverter:
        return power_for_drain_kw(battery, np.maximum(room_kwh, 0) / -_HOURS)
    return np.maximum(room_kwh, 0) * (-1 / battery.charge_efficiency / _HOURS)


def _energy_after_kwh(battery: Battery, energy_kwh: Floats, power_kw: Floats) -> Floats:
    if battery.inverter:
        drawn_kwh = single(drain_kw(battery, power_kw) * _HOURS)
    else:
        outward, inward = _HOURS / battery.discharge_efficiency, _HOURS * battery.charge_efficiency
        drawn_kwh = np.maximum(power_kw * outward, power_kw * inward)
    return (energy_kwh - drawn_kwh) * retention(battery, QUARTER_S)


def _wear_eur_per_h(battery: Battery, power_kw: Floats, energy_kwh: Floats) -> Floats:
    eur_per_h = cycle_eur_per_kwh(battery) * np.maximum(power_kw, 0)
    if battery.ageing:
        edges_kwh = np.linspace(battery.min_kwh, battery.max_kwh, _AGEING_PARTS + 1)
        holding_eur_per_h = np.cumsum(holding_eur_per_kwh_h(battery, _AGEING_PARTS) * np.diff(edges_kwh))
        eur_per_h = eur_per_h + np.interp(energy_kwh, edges_kwh, np.append(0, holding_eur_per_h))
    return eur_per_h
