"""The rules that relieve the grid: power limits, and a fixed share of the export.

Room for the export limit: each time of day is expected to export as much as its worst in the last week, and
25 % more room is kept than that needs. If covering import has not freed the room, the battery feeds in
shortly before, under the limit. `proportional` does so only at times of day with no export in the last week.

The peak margin is all the energy that the export limit leaves, and at least half of the usable energy. It is
refilled from surplus and, with `grid_charging`, from the grid under the limit.

The default import limit is the lowest that 80 % of that margin would have held through the last 28 days.
Under a demand charge it rises with the peak that is billed anyway. A generating site with no demand charge
gets only its [grid] limit. With no limit stated and under a day of history, the rule does self-consumption.
"""

from math import isnan

import numpy as np
from msgspec.structs import replace

from gateway._control.corridor import WIDEST, Corridor
from gateway._core.arrays import Floats
from gateway._planning.horizon import charge_room_kw
from gateway._planning.optimiser.shaving import QUARTER_H, lowest_import_limit_kw
from gateway._planning.rules.context import RuleContext
from gateway._tariff.peaks import peak_terms

_WINTER_SHARE, _SUMMER_SHARE = 0.6, 0.8  # Haber and Gross's example.
_MARGIN = 1.25  # Tomorrow may ask this much more of the battery than any recent day.
_EMPTYING_H = 4.0  # Room is made no faster than a full battery in this time.
_MOST_ROOM = 0.5  # Of the usable energy, where an import limit needs the rest.


def power_limit(context: RuleContext) -> list[Corridor]:
    """Store only the export above one limit, and keep energy for the import above another."""
    site, battery = context.site, context.site.battery
    export_kw = _export_limits_kw(context)
    stated_kw = context.threshold(
        import_limit_kw=1, import_limit_share=context.peak_import_kw if context.knows_a_day else np.nan
    )
    headroom_kw = context.lowest_kw + np.nan_to_num(export_kw, nan=np.inf)
    sell_kwh = _levels_with_room_kwh(context, np.maximum(-headroom_kw, 0), np.maximum(headroom_kw, 0))
    margin_kwh = max(
        float(sell_kwh.min()), battery.max_kwh - _MOST_ROOM * (battery.max_kwh - battery.min_kwh)
    )
    import_kw = np.where(np.isnan(stated_kw), _own_import_limit_kw(context, margin_kwh), stated_kw)
    if np.isnan(export_kw).all() and np.isnan(import_kw).all():
        context.notes.append(
            "No limit is stated and under a day of history is known: plain self-consumption."
        )
        return [WIDEST] * len(export_kw)

    floor_kwh = np.where(np.isnan(import_kw), battery.min_kwh, margin_kwh)
    sell_kwh = np.maximum(sell_kwh if site.rule.make_room else battery.max_kwh, floor_kwh)
    for_the_bill = bool(peak_terms(site))
    return [
        Corridor(
            floor_kwh=floor,
            ceiling_kwh=battery.max_kwh if isnan(export) else floor,
            sell_kwh=battery.max_kwh if isnan(export) else sell,
            import_limit_kw=None if isnan(limit) else limit,
            limit_follows_peak=for_the_bill and isnan(stated),
            export_limit_kw=None if isnan(export) else export,
        )
        for floor, sell, limit, stated, export in np.column_stack(
            (floor_kwh, sell_kwh, import_kw, stated_kw, export_kw)
        ).tolist()
    ]


def proportional(context: RuleContext) -> list[Corridor]:
    """Take a share of any export, and cover a share of any import."""
    battery = context.site.battery
    charge_share, discharge_share = context.threshold(charge_share=1), context.threshold(discharge_share=1)
    export_kw = np.maximum(-context.lowest_kw, 0)
    sell_kwh = _levels_with_room_kwh(context, charge_share * export_kw, np.where(export_kw > 0, 0, np.inf))
    sell_kwh[export_kw > 0] = battery.max_kwh  # A passing cloud or a lull is no time to empty the battery.
    corridors = []
    for charge, discharge, sell in np.column_stack((charge_share, discharge_share, sell_kwh)).tolist():
        corridor = Corridor(charge_share=charge, discharge_share=discharge)
        if context.site.rule.make_room and sell < battery.max_kwh:
            corridor = trading_only(replace(corridor, sell_kwh=sell), battery.max_kwh, sell_above_kw=0.0)
        corridors.append(corridor)
    return corridors


def trading_only(
    corridor: Corridor,
    max_kwh: float,
    *,
    refill_below_kw: float | None = None,
    sell_above_kw: float | None = None,
) -> Corridor:
    """The corridor, buying only below one residual or else selling only above one."""
    floor = corridor.floor_kwh
    refill = floor if corridor.refill_kwh is None else corridor.refill_kwh
    ceiling = max_kwh if corridor.ceiling_kwh is None else corridor.ceiling_kwh
    sell = ceiling if corridor.sell_kwh is None else corridor.sell_kwh
    if refill_below_kw is not None:
        rows = (refill_below_kw, floor, refill, ceiling, sell), (refill_below_kw, floor, 0.0, ceiling, sell)
    elif sell_above_kw is not None:
        rows = (sell_above_kw, floor, refill, ceiling, max_kwh), (sell_above_kw, floor, refill, ceiling, sell)
    else:
        return corridor
    return replace(corridor, by_residual=rows)


def _export_limits_kw(context: RuleContext) -> Floats:
    """NaN where nothing says what the site can export."""
    site = context.site
    rated_kw = (site.pv.peak_kw if site.pv else 0.0) + (site.wind.rated_kw if site.wind else 0.0)
    peak_kw = rated_kw or (context.knows_a_day and context.peak_export_kw) or np.nan
    southern = (site.place.latitude or 0) < 0
    summer = np.array([4 <= local.month <= 9 for local in context.local]) != southern
    stated_kw = context.threshold(export_limit_kw=1, export_limit_share=peak_kw)
    limits_kw = np.where(
        np.isnan(stated_kw), peak_kw * np.where(summer, _SUMMER_SHARE, _WINTER_SHARE), stated_kw
    )
    return limits_kw if site.grid.export_limit_kw is None else np.fmin(limits_kw, site.grid.export_limit_kw)


def _own_import_limit_kw(context: RuleContext, margin_kwh: float) -> float:
    """The lowest limit that the peak margin would have held lately; NaN where the site has no use for one."""
    site, battery = context.site, context.site.battery
    generates = site.pv or site.wind or context.peak_export_kw or not battery.grid_charging
    if not context.knows_a_day or (generates and not peak_terms(site)):
        return np.nan if site.grid.import_limit_kw is None else site.grid.import_limit_kw
    past_kw = context.past_kw[np.isfinite(context.past_kw)]
    usable_kwh = (margin_kwh - battery.min_kwh) / _MARGIN
    return lowest_import_limit_kw(battery, past_kw, charge_room_kw(site, past_kw, False), usable_kwh)


def _levels_with_room_kwh(context: RuleContext, taken_kw: Floats, headroom_kw: Floats) -> Floats:
    """The most energy at each step's end that leaves room for `taken_kw`, if `headroom_kw` may be fed in."""
    battery = context.site.battery
    may_charge, may_discharge = context.windows
    usable_kwh = battery.max_kwh - battery.min_kwh
    stored_kw = _MARGIN * np.minimum(taken_kw, battery.max_charge_kw) * battery.charge_efficiency * may_charge
    freed_kw = (
        np.minimum(headroom_kw, min(battery.max_discharge_kw, usable_kwh / _EMPTYING_H)) * may_discharge
    )
    room_kwh, rooms_kwh = 0.0, []
    for gain_kwh in ((stored_kw - freed_kw) * QUARTER_H)[::-1].tolist():
        rooms_kwh.append(room_kwh)
        room_kwh = min(max(room_kwh + gain_kwh, 0.0), usable_kwh)
    return battery.max_kwh - np.array(rooms_kwh[::-1], dtype=np.float64)
