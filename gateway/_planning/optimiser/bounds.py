"""The corridor's four energies, from the water values."""

import numpy as np

from gateway._core.arrays import Bools, Floats
from gateway._forecast.forecast import LEVELS
from gateway._planning.horizon import Horizon, charge_room_kw
from gateway._planning.optimiser.actions import KEPT_ON_TIE, action_prices
from gateway._planning.optimiser.states import States
from gateway._planning.optimiser.water_value import (
    CELLS,
    break_even_energy_kwh,
    list_choices,
    water_values_backward,
)
from gateway._planning.peak.limits import PeakLimits
from gateway._site.site import Site

_SURE_STATE = int(np.searchsorted(LEVELS, 0.9))  # The upper edge of the band that plans show.
_CERTAIN_CELLS = 400  # One state leaves time for a finer grid.
_GRID_LIMIT_EUR_PER_KW = (
    50.0  # For a quarter-hour over the connection's limit: far above any price of energy.
)


def energy_bounds_kwh(
    site: Site,
    horizon: Horizon,
    states: States,
    peaks: PeakLimits,
    wanted: int,
) -> Floats:
    """Floor, refill, ceiling and sell level in the first `wanted` steps, as steps x states x 4."""
    residual_kw = states.residual_kw
    battery = site.battery
    limit_kw, over_limit_eur_per_kw = peaks.import_limit_kw, peaks.over_limit_eur_per_kw
    if (fuse_kw := site.grid.import_limit_kw) is not None:
        over_limit_eur_per_kw = np.maximum(
            over_limit_eur_per_kw, _GRID_LIMIT_EUR_PER_KW * (fuse_kw <= limit_kw)
        )
        limit_kw = np.minimum(limit_kw, fuse_kw)
    buy, sell = horizon.buy_eur_per_kwh[:, None], horizon.paid_eur_per_kwh[:, None]
    choices = list_choices(
        site,
        residual_kw[:, None, :],
        hours=horizon.hours[:, None, None],
        buy=buy[:, None],
        sell=sell[:, None],
        limit_kw=limit_kw[:, None, None],
        over_limit_eur_per_kw=over_limit_eur_per_kw[:, None, None],
        charge_allowed=states.charge_allowed,
        fcr_kw=horizon.fcr_kw[:, None, None],
        export_cap_kw=horizon.export_cap_kw[:, None, None],
        locked=horizon.locked[:, None, None],
    )
    steps, count = residual_kw.shape
    cells = _CERTAIN_CELLS if count == 1 else CELLS
    cell_kwh = battery.min_kwh + (np.arange(cells) + 0.5) / cells * (battery.max_kwh - battery.min_kwh)
    shortfall = horizon.shortfall_eur_per_kwh()
    water_value = np.empty((wanted, count, cells), dtype=np.float32)
    backward = water_values_backward(
        site, choices, states.transitions, horizon.end_value_eur_per_kwh(site), cells
    )
    for step, after in zip(reversed(range(steps)), backward, strict=True):
        if horizon.fcr_kw[step]:
            short, over = cell_kwh < horizon.low_kwh[step], cell_kwh > horizon.high_kwh[step]
            after[..., short] = np.maximum(after[..., short], shortfall)
            after[..., over] = np.minimum(after[..., over], -shortfall)
        if step < wanted:
            water_value[step] = after[0]

    prices = action_prices(site, buy[:wanted], sell[:wanted], residual_kw[:wanted])
    floor, refill, ceiling, sale = (
        break_even_energy_kwh(site, water_value, price, on_tie)
        for price, on_tie in zip(prices, KEPT_ON_TIE, strict=True)
    )
    margin_kwh = peaks.margin_kwh[:wanted, None] * ~_refills_at_once(site, states)[:wanted]
    floor = np.maximum(floor, refill) + margin_kwh
    refill = refill + margin_kwh
    ceiling = np.maximum(ceiling, np.minimum(refill, battery.min_kwh + margin_kwh))
    sale = np.maximum(np.maximum(sale, ceiling), floor if battery.grid_discharging else battery.max_kwh)
    low_kwh, high_kwh = horizon.low_kwh[:wanted, None, None], horizon.high_kwh[:wanted, None, None]
    return np.asarray(np.clip(np.stack((floor, refill, ceiling, sale), axis=-1), low_kwh, high_kwh))


def _refills_at_once(site: Site, states: States) -> Bools:
    """Where surplus could charge the battery at full power, a peak is far off and the margin is soon back.

    So it is given up there: held always, it would be missing from every sale. The forecast must be
    fairly sure of that surplus: one that it doubted, such as a squall's, can end as suddenly as it came.
    """
    full_kw, surplus_kw = site.battery.max_charge_kw, -states.residual_kw
    room_kw = charge_room_kw(site, states.residual_kw, states.charge_allowed)
    is_foreseen = surplus_kw[:, min(_SURE_STATE, surplus_kw.shape[1] - 1), None] >= full_kw
    return np.asarray((np.minimum(room_kw, surplus_kw) >= full_kw) & is_foreseen)
