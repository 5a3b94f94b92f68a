"""The corridors that the planner would have drawn in each week, for one set of limits."""

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._forecast.nowcast import SCORES
from gateway._planning.optimiser.actions import KEPT_ON_TIE, action_prices
from gateway._planning.optimiser.water_value import (
    CELLS,
    break_even_energy_kwh,
    list_choices,
    transition,
    water_values_backward,
)
from gateway._planning.peak.charges import eur_per_kw
from gateway._site.site import Site
from gateway._tariff.peaks import peak_terms
from training._model.fit.backtest.weeks import MOST_WEEKS, STATES, Weeks, single


def may_trade(site: Site, weeks: Weeks) -> bool:
    """Whether a plan has any reason but a peak to depart from self-consumption."""
    prices_vary = np.ptp(weeks.buy_eur_per_kwh) or np.ptp(weeks.sell_eur_per_kwh)
    return bool(prices_vary or site.battery.ageing or np.isfinite(weeks.export_cap_kw).any())


def kept_eur_per_kwh(site: Site, weeks: Weeks) -> float:
    """A kWh that is left over is worth halfway between what storing it forgoes and what using it saves."""
    cover, _, store, _ = action_prices(site, weeks.buy_eur_per_kwh, weeks.sell_eur_per_kwh)
    return float((cover + store).mean() / 2)


def levels_kwh(
    site: Site, weeks: Weeks, limits_kw: Floats, penalties: tuple[float, ...], persistence: float
) -> Floats:
    """The energies at the measured residual, as quarter-hours x levels x penalties x weeks.

    The levels are floor and refill and, if `may_trade`, ceiling and sell. `limits_kw` has one for each term.
    """
    quarters, count = weeks.residual_kw.shape
    stride = 2 if count <= MOST_WEEKS // 2 else 4  # Quarter-hours a step; longer ones bound the time.

    def by_step(values: Floats) -> Floats:
        means = values.reshape(quarters // stride, stride, count, -1).mean(axis=1, dtype=np.float32)
        return np.tile(means, (1, len(penalties), 1))

    held = zip(peak_terms(site), weeks.weights, limits_kw, strict=True)
    price = np.sum([weight * (eur_per_kw(site, term) if kw < np.inf else 0) for term, weight, kw in held], 0)
    limit_kw = weeks.import_limit_kw(limits_kw)
    buy, sell = by_step(weeks.buy_eur_per_kwh), by_step(weeks.sell_eur_per_kwh)
    choices = list_choices(
        site,
        by_step(weeks.quantiles_kw),
        hours=np.full((quarters // stride, 1, 1), stride * QUARTER_S / HOUR_S, dtype=np.float32),
        buy=buy,
        sell=sell,
        limit_kw=np.tile(limit_kw.reshape(-1, stride, count, 1).min(axis=1), (1, len(penalties), 1)),
        over_limit_eur_per_kw=by_step(price) * np.repeat(penalties, count).astype(np.float32)[:, None],
        charge_allowed=False,
        export_cap_kw=by_step(weeks.export_cap_kw),
    )
    transitions = [transition(persistence**stride, tuple(SCORES[STATES]))] * len(buy)
    state, case = np.tile(weeks.state, len(penalties)), np.arange(len(penalties) * count)
    water_value = np.empty((quarters, len(case), CELLS), dtype=np.float32)
    backward = water_values_backward(site, choices, transitions, kept_eur_per_kwh(site, weeks), CELLS)
    for step, after in zip(reversed(range(len(buy))), backward, strict=True):
        within = slice(step * stride, (step + 1) * stride)
        water_value[within] = after[case, state[within]]

    measured = (weeks.buy_eur_per_kwh, weeks.sell_eur_per_kwh, weeks.residual_kw)
    prices = action_prices(site, *(np.tile(values, len(penalties)) for values in measured))
    levels = [
        break_even_energy_kwh(site, water_value, prices[level], KEPT_ON_TIE[level])
        for level in range(4 if may_trade(site, weeks) else 2)
    ]
    return single(np.stack(levels, axis=1)).reshape(quarters, -1, len(penalties), count)
