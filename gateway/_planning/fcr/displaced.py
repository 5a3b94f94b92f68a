"""The trading that FCR blocks displace, for every choice among a day's blocks.

One block alone costs little, since the trade moves to the next, so they must be weighed together. The day's
spot prices come out after the gate closes. Their mean over recent days would understate the spreads, so each
recent day is tried as it was, and the losses are averaged. With V the most that is still to be earned:

    V_t(e) = max over e' of  earned_t(e - e') + V_{t+1}(e')

on a coarse grid of energies, in hourly steps. In a block the energy must stay in the resting range.
"""

from collections.abc import Sequence

import numpy as np

from gateway._control.corridor import Block
from gateway._control.fcr.characteristic import working_range
from gateway._core.arrays import Floats, Ints
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._forecast.forecast import Forecast
from gateway._forecast.spot import recent_days_eur_per_mwh
from gateway._planning.export_limits import export_caps
from gateway._planning.horizon import power_for_kw, power_room_kw
from gateway._planning.inputs import PlanningInputs
from gateway._planning.optimiser.actions import action_prices
from gateway._plant.ageing import cycle_eur_per_kwh
from gateway._site.fcr import Fcr
from gateway._site.site import Site
from gateway._tariff.rates import rates_eur_per_kwh

_DAYS = 7  # Each weekday once.
_LEVELS = 21  # An hour's power moves a four-hour battery by five of them.
_QUARTERS = HOUR_S // QUARTER_S


def displaced_trading_eur(
    site: Site,
    fcr: Fcr,
    blocks: Sequence[Block],
    forecast: Forecast,
    inputs: PlanningInputs,
    day_s: tuple[int, int],
) -> Floats:
    """For each subset of the day's `blocks`, which are in time order. Bit n of the index is block n."""
    inside = (forecast.time_s >= day_s[0]) & (forecast.time_s < day_s[1])
    time_s = forecast.time_s[inside][: inside.sum() // _QUARTERS * _QUARTERS]
    buy, sell = _hourly_rates(site, inputs, time_s)
    if not (np.ptp(buy, axis=0).any() or np.ptp(sell, axis=0).any()):
        return np.zeros(2 ** len(blocks))

    battery, hours_s = site.battery, time_s[::_QUARTERS]
    working = working_range(battery, fcr.power_kw, fcr.criterion_minutes)
    resting_kwh = (working.rest_low_kwh, working.rest_high_kwh)
    energy_kwh = np.append(np.linspace(battery.min_kwh, battery.max_kwh, _LEVELS), resting_kwh)
    rests = (energy_kwh >= resting_kwh[0]) & (energy_kwh <= resting_kwh[1])
    power_kw = power_for_kw(site, energy_kwh - energy_kwh[:, None], 1.0)  # From each energy to each.
    stays = rests & rests[:, None] & ((power_kw == 0) | working.shared)
    stays &= (-power_kw <= battery.max_charge_kw - fcr.power_kw) & (
        power_kw <= battery.max_discharge_kw - fcr.power_kw
    )
    residual_kw = forecast.mean_kw[inside][: len(time_s)].reshape(-1, _QUARTERS).mean(axis=1)
    earned_eur = _earned_eur(site, inputs, hours_s, residual_kw, buy, sell, power_kw)

    # Energy at the day's two ends is priced alike, between what storing and selling it are worth at midnight.
    _, _, forgone, earns = action_prices(site, buy, sell)
    kept_eur = (forgone + earns)[[0, -1]].mean(axis=0)[:, None] / 2 * energy_kwh
    value_eur = kept_eur[None]  # Subsets x days x energies. The subsets double at each block, going back.
    for hour in reversed(range(len(hours_s))):
        block = next((b for b in blocks if b.start_s <= hours_s[hour] < b.end_s), None)
        if block and hours_s[hour] + HOUR_S >= block.end_s:
            value_eur = value_eur.repeat(2, axis=0)
        options_eur = earned_eur[hour] + value_eur[:, :, None, :]
        if block:
            options_eur[1::2] = np.where(stays, options_eur[1::2], -np.inf)
        value_eur = options_eur.max(axis=3)
    best_eur = (value_eur - kept_eur).max(axis=2).mean(axis=1)
    return np.asarray(best_eur[0] - best_eur)


def _hourly_rates(site: Site, inputs: PlanningInputs, time_s: Ints) -> Floats:
    """The import and the export price, each as hours x recent days."""
    spots = recent_days_eur_per_mwh(site, inputs.prices, time_s, _DAYS)
    rates = np.array([rates_eur_per_kwh(site, time_s, spot) for spot in spots])
    return np.asarray(rates.reshape(len(spots), 2, -1, _QUARTERS).mean(axis=3).transpose(1, 2, 0))


def _earned_eur(
    site: Site,
    inputs: PlanningInputs,
    hours_s: Ints,
    residual_kw: Floats,
    buy: Floats,
    sell: Floats,
    power_kw: Floats,
) -> Floats:
    """Hours x days x energies x energies: what the meter earns under each move, less wear; -inf if barred."""
    cap_kw = np.column_stack(
        [export_caps(site, inputs.export_limits, inputs.now_s, hours_s, day)[0] for day in sell.T]
    )[..., None, None]
    residual_kw = residual_kw[:, None, None, None]
    charge_kw, discharge_kw = power_room_kw(site, residual_kw, True, 0.0, cap_kw, False)
    grid_kw = np.maximum(residual_kw - power_kw, -cap_kw)
    cost_eur = grid_kw * np.where(grid_kw > 0, buy[..., None, None], sell[..., None, None])
    cost_eur += cycle_eur_per_kwh(site.battery) * np.maximum(power_kw, 0)
    return np.where((-power_kw <= charge_kw) & (power_kw <= discharge_kw), -cost_eur, -np.inf)
