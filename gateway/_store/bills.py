"""What a day, a month or a billing period cost, with and without the battery."""

from collections.abc import Iterable
from datetime import datetime, time, timedelta
from itertools import groupby
from typing import Literal

from msgspec import Struct

from gateway._core.time import DAY_S, QUARTER_S, YEAR_S, billing_period
from gateway._store.reader import Reader
from gateway._store.rollup import Quarter
from gateway._store.schema import COSTS

Span = Literal["day", "month", "period"]
_SUMMED = (
    "measured_s", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh", "curtailed_s", "fcr_charge_kwh",
    "fcr_discharge_kwh", "fcr_energy_eur", "fcr_energy_simulated_eur", *COSTS,
)  # fmt: skip


class Bill(Struct, kw_only=True):
    """Simulated figures have the setpoints applied: in shadow mode, what control would have done.

    The demand charge is pro rata, on the highest quarter-hour known in the billing period, so the days of a
    period add up to it. Savings count it, and leave out the energy that frequency reserve moved.
    """

    label: str  # 2026-03-29, 2026-03 or 2026, in the site's zone.
    from_s: float
    until_s: float
    measured_s: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    charge_kwh: float = 0.0
    discharge_kwh: float = 0.0
    curtailed_s: float = 0.0
    purchase_eur: float = 0.0
    forgone_eur: float = 0.0
    purchase_simulated_eur: float = 0.0
    forgone_simulated_eur: float = 0.0
    purchase_without_battery_eur: float = 0.0
    peak_kw: float = 0.0  # Of this span alone.
    peak_simulated_kw: float = 0.0
    peak_without_battery_kw: float = 0.0
    demand_eur: float = 0.0
    demand_simulated_eur: float = 0.0
    demand_without_battery_eur: float = 0.0
    fcr_charge_kwh: float = 0.0
    fcr_discharge_kwh: float = 0.0
    fcr_energy_eur: float = 0.0
    fcr_energy_simulated_eur: float = 0.0
    saving_eur: float = 0.0
    saving_simulated_eur: float = 0.0


def read_bills(
    reader: Reader, by: Span, from_s: float | None = None, until_s: float | None = None
) -> list[Bill]:
    """A bill for each local day, month or billing period that has rows in the range."""
    recorded = reader.span_s()
    if recorded is None:
        return []
    from_s = max(recorded[0], from_s or 0.0)
    until_s = recorded[1] if until_s is None else min(recorded[1], until_s)
    bills: list[Bill] = []
    start_s = from_s
    while (first := next(reader.quarters(start_s, until_s), None)) is not None:
        period = billing_period(first.time_s, reader.zone, reader.profile.demand_period)
        bills += _bills_of_period(reader, by, period, from_s, until_s)
        start_s = period[1]
    return bills


def current_bill(reader: Reader, by: Span, now_s: float) -> Bill | None:
    """The day, month or billing period that holds `now_s`, so far."""
    _, start_s, end_s = _span_at(reader, by, now_s)
    return next(iter(read_bills(reader, by, start_s, end_s)), None)


def _bills_of_period(
    reader: Reader, by: Span, period: tuple[int, int], from_s: float, until_s: float
) -> list[Bill]:
    span = ("", 0.0, 0.0)

    def span_of(quarter: Quarter) -> tuple[str, float, float]:
        nonlocal span
        if quarter.time_s >= span[2]:
            span = _span_at(reader, by, quarter.time_s)
        return span

    quarters = reader.quarters(max(from_s, period[0]), min(until_s, period[1]))
    bills = [
        _summed(Bill(label=label, from_s=max(start_s, from_s), until_s=min(end_s, until_s)), group)
        for (label, start_s, end_s), group in groupby(quarters, span_of)
    ]
    peaks_kw = billed_peaks_kw(reader, *period)
    for bill in bills:
        _price(bill, reader.profile.demand_eur_per_kw_year, peaks_kw)
    return bills


def billed_peaks_kw(reader: Reader, start_s: float, end_s: float) -> tuple[float, float, float]:
    """A billing period's peak: real, simulated and without the battery. None is below the stated one."""
    profile, stated_kw = reader.profile, 0.0
    if profile.billed_peak_date:
        billed_s = datetime.combine(profile.billed_peak_date, time(12), reader.zone).timestamp()
        stated_kw = profile.billed_peak_kw if start_s <= billed_s < end_s else 0.0
    real, simulated, without = reader.connection.execute(
        f"""SELECT max(grid * scale), max(simulated * scale), max((grid + battery) * scale) FROM (
            SELECT total(import_kwh - export_kwh) AS grid, total(grid_with_setpoint_kwh) AS simulated,
                total(discharge_kwh - charge_kwh) AS battery,
                3600 / max(total(measured_s), {QUARTER_S}.0) AS scale
            FROM quarters WHERE site_id = ? AND time_s >= ? AND time_s < ? GROUP BY time_s)""",
        (reader.site_id, start_s, end_s),
    ).fetchone()
    return max(real or 0.0, stated_kw), max(simulated or 0.0, stated_kw), max(without or 0.0, stated_kw)


def _span_at(reader: Reader, by: Span, time_s: float) -> tuple[str, float, float]:
    local = datetime.fromtimestamp(time_s, reader.zone)
    if by == "day":
        midnight = datetime.combine(local.date(), time(), reader.zone)
        return f"{local:%Y-%m-%d}", midnight.timestamp(), (midnight + timedelta(seconds=DAY_S)).timestamp()
    length = "month" if by == "month" else reader.profile.demand_period
    return f"{local:%Y-%m}" if length == "month" else f"{local:%Y}", *billing_period(
        time_s, reader.zone, length
    )


def _summed(bill: Bill, quarters: Iterable[Quarter]) -> Bill:
    for quarter in quarters:
        for name in _SUMMED:
            setattr(bill, name, getattr(bill, name) + getattr(quarter, name))
        bill.peak_kw = max(bill.peak_kw, quarter.billed_kw(quarter.grid_kwh))
        bill.peak_simulated_kw = max(
            bill.peak_simulated_kw, quarter.billed_kw(quarter.grid_with_setpoint_kwh)
        )
        bill.peak_without_battery_kw = max(
            bill.peak_without_battery_kw, quarter.billed_kw(quarter.residual_kwh)
        )
    return bill


def _price(bill: Bill, eur_per_kw_year: float, peaks_kw: tuple[float, float, float]) -> None:
    eur_per_kw = eur_per_kw_year * (bill.until_s - bill.from_s) / YEAR_S
    bill.demand_eur, bill.demand_simulated_eur, bill.demand_without_battery_eur = (
        eur_per_kw * peak_kw for peak_kw in peaks_kw
    )
    without_eur = bill.purchase_without_battery_eur + bill.demand_without_battery_eur
    bill.saving_eur = without_eur - (
        bill.purchase_eur + bill.forgone_eur + bill.demand_eur - bill.fcr_energy_eur
    )
    bill.saving_simulated_eur = without_eur - (
        bill.purchase_simulated_eur
        + bill.forgone_simulated_eur
        + bill.demand_simulated_eur
        - bill.fcr_energy_simulated_eur
    )
