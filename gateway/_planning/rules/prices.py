"""The rules that buy from the grid: by the price, or by the clock.

The default thresholds are the quartiles of the day's import prices, or of its export prices if only those
vary. With them, nothing is bought or sold on a day whose spread does not pay for losses and wear.
"""

import numpy as np
from msgspec.structs import replace

from gateway._control.corridor import WIDEST, Corridor
from gateway._core.arrays import Floats
from gateway._core.calendar import local_seconds
from gateway._core.time import DAY_S, QUARTER_S
from gateway._forecast.spot import expected_spot_eur_per_mwh
from gateway._planning.rules.context import RuleContext
from gateway._site.plant import Battery
from gateway._tariff.peaks import peak_terms
from gateway._tariff.rates import rates_eur_per_kwh

_DIGITS = 6  # So that a price equal to a threshold compares as equal.


def price_threshold(context: RuleContext, buy: Floats, sell: Floats) -> list[Corridor]:
    """Charge at or under the low price, and discharge at or over the high one.

    Surplus and feed-in go by the export price; purchases and covered import go by the import price.
    """
    battery = context.site.battery
    low, high = context.threshold(low_eur_per_kwh=1), context.threshold(high_eur_per_kwh=1)
    stated = np.isfinite(low)
    daily_low, daily_high, pays = _daily_thresholds(context)
    low, high, trades = (
        np.where(stated, low, daily_low),
        np.where(stated, high, daily_high),
        stated | (pays > 0),
    )
    buy, sell = buy.round(_DIGITS), sell.round(_DIGITS)
    buying = replace(_buying(context, battery.max_kwh), max_discharge_kw=0.0)
    selling = Corridor(ceiling_kwh=battery.min_kwh)
    corridors = []
    for buys, sells, stores, covers in np.column_stack(
        (trades & (buy <= low), trades & (sell >= high), sell <= low, buy >= high)
    ).tolist():
        waiting = Corridor(charge_share=float(stores), discharge_share=float(covers))
        corridors.append(buying if buys else selling if sells else waiting)
    return corridors


def time_window(context: RuleContext) -> list[Corridor]:
    """Self-consumption, filled up from the grid in the charging windows if `refill_soc` says so."""
    battery, refill_soc = context.site.battery, context.site.rule.refill_soc
    if refill_soc is None:
        return [WIDEST] * len(context.time_s)
    buying = _buying(context, min(refill_soc * battery.capacity_kwh, battery.max_kwh))
    return [buying if may_charge else WIDEST for may_charge in context.windows[0].tolist()]


def _buying(context: RuleContext, up_to_kwh: float) -> Corridor:
    """Charge from the grid; under a demand charge, only within the peak that the site draws anyway."""
    if not context.site.battery.grid_charging:
        return WIDEST
    if not peak_terms(context.site):
        return Corridor(floor_kwh=up_to_kwh)
    peak_kw = max(context.peak_import_kw, context.inputs.billed_peak_kw)
    if not peak_kw:
        return WIDEST
    return Corridor(floor_kwh=up_to_kwh, import_limit_kw=peak_kw, limit_follows_peak=True)


def _daily_thresholds(context: RuleContext) -> Floats:
    """Three rows, with each step's low price, high price and gain from a cycle, by its whole local day."""
    site, time_s = context.site, context.time_s
    around_s = np.arange(time_s[0] - DAY_S, time_s[-1] + DAY_S, QUARTER_S)
    spot = expected_spot_eur_per_mwh(site, context.inputs.prices, around_s)[0]
    buy, sell = (rates.round(_DIGITS) for rates in rates_eur_per_kwh(site, around_s, spot))
    prices = buy if np.ptp(buy) or not np.ptp(sell) else sell
    day = local_seconds(around_s, site.zone) // DAY_S
    days, row = np.unique(day[(time_s - around_s[0]) // QUARTER_S], return_inverse=True)
    return np.array([_thresholds(site.battery, prices[day == one]) for one in days])[row].T


def _thresholds(battery: Battery, prices: Floats) -> tuple[float, float, float]:
    """The quartiles, or midway between the extremes where the cheap or the dear hours are fewer."""
    ordered = np.sort(prices)
    midway, quarter = (ordered[0] + ordered[-1]) / 2, len(ordered) // 4
    low, high = min(ordered[quarter - 1], midway), max(ordered[-quarter], midway)
    cost = ordered[ordered <= low].mean() / battery.charge_efficiency / battery.discharge_efficiency
    gain = ordered[ordered >= high].mean() - cost - battery.wear_eur_per_kwh
    return low, high, gain if low < high else 0.0
