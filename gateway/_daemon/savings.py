"""Savings so far, for the status. SQLite does the adding, which leaves the interpreter to control."""

from datetime import datetime, time

from msgspec import Struct

from gateway._core.time import QUARTER_S, YEAR_S, billing_period, format_time
from gateway._store.bills import billed_peaks_kw
from gateway._store.entries import STORE_CORRUPT, STORE_MISSING
from gateway._store.reader import Reader
from gateway._ui.status import Savings

_REAL = "purchase_eur + forgone_eur - fcr_energy_eur"
_SIMULATED = "purchase_simulated_eur + forgone_simulated_eur - fcr_energy_simulated_eur"


class PeriodTotals(Struct, frozen=True):
    savings: Savings = Savings()
    peak_kw: float = 0.0
    peak_without_battery_kw: float = 0.0
    is_whole: bool = False  # They have been read, and no database was lost in the billing period.


def read_period_totals(reader: Reader, now_s: float, *, shadow: bool) -> PeriodTotals:
    """The same figures as the billing period's bill."""
    profile, zone = reader.profile, reader.zone
    start_s, end_s = billing_period(now_s, zone, profile.demand_period)
    midnight_s = datetime.combine(datetime.fromtimestamp(now_s, zone).date(), time(), zone).timestamp()
    saving = f"purchase_without_battery_eur - ({_SIMULATED if shadow else _REAL})"
    energy_eur, today_eur, last_s = reader.connection.execute(
        f"""SELECT total({saving}), total(({saving}) * (time_s >= ?)), max(time_s)
        FROM quarters WHERE site_id = ? AND time_s >= ? AND time_s < ?""",
        (midnight_s, reader.site_id, start_s, end_s),
    ).fetchone()
    real_kw, simulated_kw, without_kw = billed_peaks_kw(reader, start_s, end_s)
    peak_kw = simulated_kw if shadow else real_kw
    span = reader.span_s()
    billed_s = last_s + QUARTER_S - max(start_s, span[0]) if span and last_s is not None else 0.0
    demand_eur = (without_kw - peak_kw) * profile.demand_eur_per_kw_year * billed_s / YEAR_S
    savings = Savings(
        today_eur=round(today_eur, 4),
        period_eur=round(energy_eur + demand_eur, 4),
        period_demand_eur=round(demand_eur, 4),
        period_start=format_time(start_s),
    )
    (losses,) = reader.connection.execute(
        """SELECT count(*) FROM records WHERE site_id = ? AND kind = 'event' AND time_s >= ?
        AND CASE WHEN json_valid(body) THEN json_extract(body, '$.name') END IN (?, ?)""",
        (reader.site_id, start_s, STORE_MISSING, STORE_CORRUPT),
    ).fetchone()
    return PeriodTotals(savings, peak_kw, without_kw, is_whole=not losses)
