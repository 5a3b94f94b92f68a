"""Savings so far, for the status."""

from msgspec import Struct

from gateway._core.time import billing_period, format_time
from gateway._store.bills import Bill, current_bill
from gateway._store.entries import STORE_CORRUPT, STORE_MISSING
from gateway._store.metering import DayMeter
from gateway._store.reader import Reader
from gateway._tariff.demand import stated_peak_kw
from gateway._ui.status import Savings

_NO_BILL = Bill(label="", from_s=0.0, until_s=0.0)


class PeriodTotals(Struct, frozen=True):
    savings: Savings = Savings()
    peak_kw: float = 0.0
    peak_without_battery_kw: float = 0.0
    is_whole: bool = False  # They have been read, and no database was lost in the billing period.


def read_period_totals(
    reader: Reader, now_s: float, *, shadow: bool, meter: DayMeter | None = None
) -> PeriodTotals:
    """From the billing period's bill. Give the same `meter` each time, and only new days are metered."""
    site, meter = reader.profile.customer(), meter or DayMeter()
    start_s = billing_period(now_s, site.zone, site.tariff.demand_period)[0]
    period = current_bill(reader, "period", now_s, meter) or _NO_BILL
    period_eur, demand_eur = _saved_eur(period, shadow=shadow)
    today_eur, today_demand_eur = _saved_eur(
        current_bill(reader, "day", now_s, meter) or _NO_BILL, shadow=shadow
    )
    savings = Savings(
        today_eur=round(today_eur - today_demand_eur, 4),
        period_eur=round(period_eur, 4),
        period_demand_eur=round(demand_eur, 4),
        period_start=format_time(start_s),
        currency=site.tariff.currency,
        unpriced_s=round(period.unpriced_s),
        grid_charge_kwh=_grid_charge_kwh(reader, now_s) if reader.profile.green_only else None,
    )
    stated_kw = stated_peak_kw(site, now_s)
    peak_kw = max(period.peak_simulated_kw if shadow else period.peak_kw, stated_kw)
    without_kw = max(period.peak_without_battery_kw, stated_kw)
    (losses,) = reader.connection.execute(
        """SELECT count(*) FROM records WHERE site_id = ? AND kind = 'event' AND time_s >= ?
        AND CASE WHEN json_valid(body) THEN json_extract(body, '$.name') END IN (?, ?)""",
        (reader.site_id, start_s, STORE_MISSING, STORE_CORRUPT),
    ).fetchone()
    return PeriodTotals(savings, peak_kw, without_kw, is_whole=not losses)


def _grid_charge_kwh(reader: Reader, now_s: float) -> float:
    """Over the calendar year, which is what the support for a green-only battery goes by."""
    (kwh,) = reader.connection.execute(
        "SELECT total(grid_charge_kwh) FROM quarters WHERE site_id = ? AND time_s >= ? AND time_s < ?",
        (reader.site_id, *billing_period(now_s, reader.zone, "year")),
    ).fetchone()
    return round(float(kwh), 4)


def _saved_eur(bill: Bill, *, shadow: bool) -> tuple[float, float]:
    """The whole saving, and the demand charges' part of it."""
    if shadow:
        return bill.saving_simulated_eur, bill.demand_without_battery_eur - bill.demand_simulated_eur
    return bill.saving_eur, bill.demand_without_battery_eur - bill.demand_eur
