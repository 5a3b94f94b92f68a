"""Haber and Gross's seven rule strategies, as makers of corridors."""

import logging
from functools import cache

from msgspec.structs import replace

from gateway._control.corridor import WIDEST, Corridor
from gateway._core.arrays import Floats, Ints
from gateway._planning.inputs import PlanningInputs
from gateway._planning.rules.context import RuleContext
from gateway._planning.rules.limits import power_limit, proportional, trading_only
from gateway._planning.rules.prices import price_threshold, time_window
from gateway._site.planning import Strategy
from gateway._site.plant import Battery
from gateway._site.site import Site

log = logging.getLogger(__name__)

_BLIND_REFILL_SHARE = 1 / 3  # Of the import limit.


def rule_corridors(
    site: Site, inputs: PlanningInputs, time_s: Ints, buy: Floats, sell: Floats, notes: list[str]
) -> list[Corridor]:
    """A corridor for each quarter-hour under the site's rule strategy; prices are in EUR/kWh."""
    context = RuleContext(site, inputs, time_s, notes)
    strategy, battery = site.planning.strategy, site.battery
    if obstacle := why_inapplicable(site, strategy):
        context.notes.append(f"{obstacle} Plain self-consumption runs instead.")
        _warn_once(context.notes[-1])
        return [WIDEST] * len(time_s)
    match strategy:
        case "power-limit" | "time-and-power-limit":
            corridors = power_limit(context)
        case "time-window":
            corridors = time_window(context)
        case "price-threshold":
            corridors = price_threshold(context, buy, sell)
        case "proportional":
            corridors = proportional(context)
        case "soc-dependent":
            table = tuple((soc, share * battery.max_charge_kw) for soc, share in site.rule.charge_by_soc)
            corridors = [Corridor(charge_kw_by_soc=table)] * len(time_s)
        case _:
            return [WIDEST] * len(time_s)
    may_charge, may_discharge = (window.tolist() for window in context.windows)
    return [_in_windows(battery, *step) for step in zip(corridors, may_charge, may_discharge, strict=True)]


def why_inapplicable(site: Site, strategy: Strategy) -> str | None:
    """Why the site file leaves this strategy nothing to go by, and the remedy."""
    tariff = site.tariff
    varies = tariff.follows_spot or any(
        window.import_eur_per_kwh not in (None, tariff.import_eur_per_kwh)
        or window.export_eur_per_kwh not in (None, tariff.export_eur_per_kwh)
        for window in tariff.windows
    )
    if strategy == "price-threshold" and not varies:
        return (
            "price-threshold cannot apply: the tariff is flat. "
            "It needs import_follows_spot, export_follows_spot or windows in [tariff]."
        )
    return None


@cache
def _warn_once(message: str) -> None:
    log.warning("Warning: %s", message)


def _in_windows(battery: Battery, corridor: Corridor, may_charge: bool, may_discharge: bool) -> Corridor:
    """Shut the directions whose window is closed.

    The controller holds a limit whatever the caps say, so the rule's limit goes with its window. The trades
    that it kept in bounds then go by the residual instead.
    """
    import_kw, export_kw = corridor.import_limit_kw, corridor.export_limit_kw
    if not may_charge:
        corridor = replace(corridor, max_charge_kw=0.0, export_limit_kw=None)
        if may_discharge and export_kw is not None:
            least_kw = min(battery.max_discharge_kw - export_kw, 0.0)
            corridor = trading_only(corridor, battery.max_kwh, sell_above_kw=least_kw)
    if not may_discharge:
        corridor = replace(corridor, max_discharge_kw=0.0, import_limit_kw=None, limit_follows_peak=False)
        if may_charge and import_kw is not None and battery.grid_charging:
            refill_kw = min(battery.max_charge_kw, _BLIND_REFILL_SHARE * import_kw)
            corridor = replace(corridor, max_charge_kw=refill_kw)
            corridor = trading_only(corridor, battery.max_kwh, refill_below_kw=import_kw - refill_kw)
    return corridor
