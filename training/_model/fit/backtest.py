"""Try import limits and margins on each week of a site's history, planning on held-out forecasts.

This is the planner's recursion and the controller's corridor in array form, so that all weeks and all
policies run at once. A week starts a day early with a full battery, so that it begins at a likely SoC, and
the recursion looks a day past its end.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._forecast.forecast import Forecast
from gateway._forecast.nowcast import SCORES, normal_scores
from gateway._planning.horizon import charge_room_kw
from gateway._planning.optimiser.water_value import (
    CELLS,
    action_prices,
    break_even_energy_kwh,
    list_choices,
    transition,
    water_values_backward,
)
from gateway._planning.peak.backtest_results import BacktestResults, PeakPolicy
from gateway._planning.peak.policy import EXCEEDANCE_PENALTIES, peak_eur_per_kw
from gateway._site.site import Site
from gateway._tariff.rates import rates_eur_per_kwh

_DAY, _WEEK = 96, 7 * 96  # In quarter-hours.
_MOST_WEEKS = 105  # Two years show each season twice; more would only slow the training.
_STATES = [3, 6, 8, 10, 12, 13, 14, 15, 16]  # Of the forecast's levels; the low ones never set a peak.
_HOURS = 0.25
# From the least limit that foresight could have held (0) to the peak without a battery (1). They lie closest
# near 0, where a kW changes the cost most.
_LIMIT_SHARES = (-0.1, 0.005, 0.07, 0.15, 0.3, 0.65)
# Margins as shares of capacity, each about half as large again as the one before.
_MARGIN_SOCS = (0.0, 0.02, 0.04, 0.06, 0.09, 0.13, 0.2)


@dataclass(frozen=True)
class _Weeks:
    """Quarter-hours x weeks, each week with the day before and the day after."""

    start_s: Ints
    residual_kw: Floats
    quantiles_kw: Floats  # With a last axis of states.
    state: Ints  # The state nearest to what was measured.
    buy: Floats
    sell: Floats


def backtest(
    site: Site, held_out: Forecast, measured_kw: Floats, persistence: float
) -> BacktestResults | None:
    """None where there is no peak to protect. `measured_kw` is NaN in gaps, which are cut out."""
    known = np.isfinite(measured_kw)
    peak_kw = float(measured_kw[known].max())
    if not peak_eur_per_kw(site) or peak_kw <= 0:
        return None
    weeks = _cut_weeks(site, held_out.time_s[known], measured_kw[known], held_out.quantiles_kw[known])
    least_kw = _least_limit_kw(site, weeks, peak_kw)
    limits_kw = sorted({max(least_kw + share * (peak_kw - least_kw), 0.0) for share in _LIMIT_SHARES})
    margins_kwh = np.array(_MARGIN_SOCS) * site.battery.capacity_kwh

    nothing = np.full((1, 1, 1), site.battery.min_kwh).repeat(len(weeks.residual_kw), axis=0)
    plain_peak_kw, plain_cost_eur = _run(site, weeks, np.inf, nothing, nothing, np.zeros(1))
    policies, peaks_kw, costs_eur = [PeakPolicy(import_limit_kw=None)], [plain_peak_kw], [plain_cost_eur]
    for limit_kw, (floor_kwh, refill_kwh) in _limits_with_floors(site, weeks, limits_kw, persistence):
        week_peak_kw, week_cost_eur = _run(site, weeks, limit_kw, floor_kwh, refill_kwh, margins_kwh)
        peaks_kw.append(week_peak_kw)
        costs_eur.append(week_cost_eur)
        policies += [
            PeakPolicy(import_limit_kw=limit_kw, exceedance_penalty=penalty, margin_kwh=margin_kwh)
            for margin_kwh in margins_kwh.tolist()
            for penalty in EXCEEDANCE_PENALTIES
        ]
    return BacktestResults(
        battery=site.battery,
        policies=tuple(policies),
        weeks_s=tuple(weeks.start_s.tolist()),
        peak_kw=np.concatenate(peaks_kw).astype("<f4").tobytes(),
        energy_cost_eur=(np.concatenate(costs_eur) - plain_cost_eur).astype("<f4").tobytes(),
    )


def _cut_weeks(site: Site, time_s: Ints, measured_kw: Floats, quantiles_kw: Floats) -> _Weeks:
    first = np.maximum(np.arange(len(time_s), 0, -_WEEK)[:_MOST_WEEKS][::-1] - _WEEK, 0)
    rows = (first + np.arange(-_DAY, _WEEK + _DAY)[:, None]) % len(time_s)
    state = np.abs(normal_scores(quantiles_kw, measured_kw)[:, None] - SCORES[_STATES]).argmin(axis=1)
    buy, sell = rates_eur_per_kwh(site, time_s, np.zeros(len(time_s)))
    return _Weeks(
        time_s[first], measured_kw[rows], quantiles_kw[:, _STATES][rows], state[rows], buy[rows], sell[rows]
    )


def _least_limit_kw(site: Site, weeks: _Weeks, peak_kw: float) -> float:
    """The lowest limit that a battery used for nothing else would have held in every week."""
    limits_kw = np.linspace(0, peak_kw, 200)[:, None, None]
    full = np.full((len(weeks.residual_kw), 1, 1), site.battery.max_kwh)
    peaks_kw = _run(site, weeks, limits_kw, full, full, np.zeros(len(limits_kw)))[0].max(axis=1)
    return float(peaks_kw.min())


def _limits_with_floors(
    site: Site, weeks: _Weeks, limits_kw: list[float], persistence: float
) -> Iterator[tuple[float, Floats]]:
    """Each limit, and the one halfway to the next, whose floors are interpolated to spare a recursion."""
    lower: tuple[float, Floats] | None = None
    for limit_kw in limits_kw:
        floors_kwh = _floors_kwh(site, weeks, limit_kw, persistence)
        if lower:
            yield (lower[0] + limit_kw) / 2, (lower[1] + floors_kwh) / 2
        yield (lower := (limit_kw, floors_kwh))


def _floors_kwh(site: Site, weeks: _Weeks, limit_kw: float, persistence: float) -> Floats:
    """Floor and refill level, each as quarter-hours x penalties x weeks, for the measured residual."""
    quarters, count = weeks.residual_kw.shape
    stride = 2 if count <= _MOST_WEEKS // 2 else 4  # Quarter-hours a step; longer ones bound the time.

    def by_step(values: Floats) -> Floats:
        means = values.reshape(quarters // stride, stride, count, -1).mean(axis=1, dtype=np.float32)
        return np.tile(means, (1, len(EXCEEDANCE_PENALTIES), 1))

    buy, sell = by_step(weeks.buy), by_step(weeks.sell)
    choices = list_choices(
        site,
        by_step(weeks.quantiles_kw),
        hours=np.full((quarters // stride, 1, 1), stride * _HOURS, dtype=np.float32),
        buy=buy,
        sell=sell,
        limit_kw=limit_kw,
        over_limit_eur_per_kw=(
            peak_eur_per_kw(site) * np.repeat(EXCEEDANCE_PENALTIES, count)[:, None]
        ).astype(np.float32),
        charge_allowed=False,
    )
    cover, refill, store, _ = action_prices(site, buy, sell)
    transitions = [transition(persistence**stride, tuple(SCORES[_STATES]))] * len(buy)
    state, case = (
        np.tile(weeks.state, len(EXCEEDANCE_PENALTIES)),
        np.arange(len(EXCEEDANCE_PENALTIES) * count),
    )
    water_value = np.empty((quarters, len(case), CELLS), dtype=np.float32)
    backward = water_values_backward(site, choices, transitions, float((cover + store).mean() / 2), CELLS)
    for step, after in zip(reversed(range(len(buy))), backward, strict=True):
        within = slice(step * stride, (step + 1) * stride)
        water_value[within] = after[case, state[within]]
    floor_kwh, refill_kwh = (
        break_even_energy_kwh(site, water_value, price[..., 0].repeat(stride, axis=0), False)
        for price in (cover, refill)
    )
    return np.stack((floor_kwh, refill_kwh)).reshape(2, quarters, -1, count)


def _run(
    site: Site,
    weeks: _Weeks,
    limit_kw: Floats | float,
    floor_kwh: Floats,
    refill_kwh: Floats,
    margins_kwh: Floats,
) -> tuple[Floats, Floats]:
    """Each week's peak and energy cost, with a row for each reserve and, within it, each row of floors.

    Each quarter-hour follows `decide`. With r the residual, E the energy and m the margin, the power is

        p = min(r, (E - floor - m) / drain)      self-consumption, down to the floor
        p = min(p, -(refill + m - E) / gain)     if E is under the refill level and grid charging is allowed
        p = max(p, r - limit)                    the import limit

    within the battery's own limits. The state is margins x rows of floors x weeks. The energy gained or lost
    over a week is priced halfway between what storing it forgoes and what using it saves.
    """
    battery = site.battery
    gain, drain = _HOURS * battery.charge_efficiency, _HOURS / battery.discharge_efficiency
    room_kw = charge_room_kw(site, weeks.residual_kw, False)
    margin_kwh = margins_kwh[:, None, None]
    energy_kwh = np.full((len(margins_kwh), floor_kwh.shape[1], len(weeks.start_s)), battery.max_kwh)
    peak_kw, cost_eur = np.zeros(energy_kwh.shape), np.zeros(energy_kwh.shape)
    cover, _, store, _ = action_prices(site, weeks.buy, weeks.sell)
    kept_eur_per_kwh = float((cover + store).mean() / 2)
    for quarter in range(_DAY + _WEEK):
        if quarter == _DAY:
            peak_kw[:], cost_eur[:] = 0, kept_eur_per_kwh * energy_kwh
        residual_kw = weeks.residual_kw[quarter]
        power_kw = np.minimum(
            residual_kw, np.maximum(energy_kwh - floor_kwh[quarter] - margin_kwh, 0) / drain
        )
        if battery.grid_charging:
            short_kwh = refill_kwh[quarter] + margin_kwh - energy_kwh
            power_kw = np.where(short_kwh > 0, np.minimum(power_kw, -short_kwh / gain), power_kw)
        power_kw = np.clip(
            np.maximum(power_kw, residual_kw - limit_kw),
            -np.minimum(room_kw[quarter], (battery.max_kwh - energy_kwh) / gain),
            np.minimum(battery.max_discharge_kw, (energy_kwh - battery.min_kwh) / drain),
        )
        energy_kwh = energy_kwh - power_kw * np.where(power_kw > 0, drain, gain)
        grid_kw = residual_kw - power_kw
        np.maximum(peak_kw, grid_kw, out=peak_kw)
        cost_eur += _HOURS * grid_kw * np.where(grid_kw > 0, weeks.buy[quarter], weeks.sell[quarter])
        if battery.wear_eur_per_kwh:
            cost_eur += _HOURS * battery.wear_eur_per_kwh * np.maximum(power_kw, 0)
    cost_eur -= kept_eur_per_kwh * energy_kwh
    return peak_kw.reshape(-1, len(weeks.start_s)), cost_eur.reshape(-1, len(weeks.start_s))
