"""What a day, a month or a billing period cost, with and without the battery.

Implausible readings are kept as steps and left out of the sums. Where a replay's rows are longer than a
quarter-hour, the replay bills their means, and the store the quarter-hours inside them.
"""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from gateway._core.time import billing_period
from gateway._store.entries import StoredCustomer
from gateway._store.metering import IMPORTS, KW_PER_KWH, Charges, DayMeter
from gateway._store.reader import Reader
from gateway._store.schema import COSTS, combined
from gateway._tariff.invoice import DEMAND_ITEMS, BillLine, Item
from gateway._tariff.usage import day_bounds

Span = Literal["day", "month", "year", "period"]
_SUMMED = (
    "measured_s", "export_kwh", "charge_kwh", "discharge_kwh", "curtailed_s", "fcr_charge_kwh",
    "fcr_discharge_kwh", "fcr_energy_eur", "fcr_energy_simulated_eur", "grid_charge_kwh", "unpriced_s",
    "estimated_s", "feed_in_without_battery_eur", *IMPORTS, *COSTS,
)  # fmt: skip
_IN_RANGE = "FROM quarters WHERE site_id = ? AND time_s >= ? AND time_s < ?"
_SUMS = f"SELECT {', '.join(map(combined, _SUMMED))} {_IN_RANGE}"
_PEAKS = f"""SELECT {", ".join(f"max({name}_mean)" for name in IMPORTS)} FROM (
    SELECT {", ".join(f"{combined(name)} * {KW_PER_KWH} AS {name}_mean" for name in IMPORTS)}
    {_IN_RANGE} GROUP BY time_s)"""


class Bill(Struct, kw_only=True):
    """Simulated figures have the setpoints applied: in shadow mode, what control would have done.

    A span bears its share of each charge of its billing periods, as known so far, so the days of a period
    add up to it. Savings count those charges, and leave out the energy that frequency reserve moved.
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
    import_simulated_kwh: float = 0.0
    import_without_battery_kwh: float = 0.0
    grid_charge_kwh: float = 0.0
    unpriced_s: float = 0.0
    estimated_s: float = 0.0
    standing_eur: float = 0.0
    # These are None where release 1.0 recorded part of the span: it kept only the feed-in forgone.
    feed_in_without_battery_eur: float | None = None
    feed_in_eur: float | None = None
    total_eur: float | None = None
    total_without_battery_eur: float | None = None


def read_bills(
    reader: Reader,
    by: Span,
    from_s: float | None = None,
    until_s: float | None = None,
    meter: DayMeter | None = None,
) -> list[Bill]:
    """A bill for each local day, month, year or billing period that has rows in the range."""
    recorded = reader.span_s()
    if recorded is None:
        return []
    from_s = max(recorded[0], from_s or 0.0)
    until_s = recorded[1] if until_s is None else min(recorded[1], until_s)
    site, meter = reader.profile.customer(), meter or DayMeter()
    bills: list[Bill] = []
    charges: list[Charges] = []
    end_s = from_s
    while (first_s := reader.next_quarter_s(end_s, until_s)) is not None:
        label, start_s, end_s = _span_at(site, by, first_s)
        bill = _summed(reader, label, max(start_s, from_s), min(end_s, until_s))
        charges = [earlier for earlier in charges if earlier.until_s > bill.from_s]
        while (next_s := charges[-1].until_s if charges else bill.from_s) < bill.until_s:
            charges.append(meter.charges(reader, site, next_s, recorded))
        _add_charges(bill, charges)
        _add_totals(bill)
        bills.append(bill)
    return bills


def current_bill(reader: Reader, by: Span, now_s: float, meter: DayMeter | None = None) -> Bill | None:
    """The day, month, year or billing period that holds `now_s`, so far."""
    _, start_s, end_s = _span_at(reader.profile.customer(), by, now_s)
    return next(iter(read_bills(reader, by, start_s, end_s, meter)), None)


def _span_at(site: StoredCustomer, by: Span, time_s: float) -> tuple[str, float, float]:
    local = datetime.fromtimestamp(time_s, site.zone)
    if by == "day":
        return f"{local:%Y-%m-%d}", *day_bounds(time_s, site.zone)
    if (site.tariff.demand_period if by == "period" else by) == "month":
        return f"{local:%Y-%m}", *billing_period(time_s, site.zone, "month")
    return f"{local:%Y}", *billing_period(time_s, site.zone, "year")


def _summed(reader: Reader, label: str, from_s: float, until_s: float) -> Bill:
    """SQLite does the adding, which leaves the daemon's interpreter to control."""
    selection = (reader.site_id, from_s, until_s)
    sums = dict(zip(_SUMMED, reader.connection.execute(_SUMS, selection).fetchone(), strict=True))
    bill = Bill(label=label, from_s=from_s, until_s=until_s, **sums)
    peaks_kw = reader.connection.execute(_PEAKS, selection).fetchone()
    bill.peak_kw, bill.peak_simulated_kw, bill.peak_without_battery_kw = (kw or 0.0 for kw in peaks_kw)
    return bill


def _add_charges(bill: Bill, charges: list[Charges]) -> None:
    real, simulated, without = (
        [line for stretch in charges for line in stretch.lines[case]] for case in range(len(IMPORTS))
    )
    bill.demand_eur = _share_eur(bill, real, DEMAND_ITEMS)
    bill.demand_simulated_eur = _share_eur(bill, simulated, DEMAND_ITEMS)
    bill.demand_without_battery_eur = _share_eur(bill, without, DEMAND_ITEMS)
    bill.standing_eur = _share_eur(bill, real, ("standing",))
    bill.purchase_eur += _grid_fee_eur(bill.import_kwh, real)
    bill.purchase_simulated_eur += _grid_fee_eur(bill.import_simulated_kwh, simulated)
    bill.purchase_without_battery_eur += _grid_fee_eur(bill.import_without_battery_kwh, without)


def _share_eur(bill: Bill, lines: list[BillLine], items: tuple[Item, ...]) -> float:
    """Each line's cost, by the part of its time that lies in the bill's span."""
    eur = 0.0
    for line in lines:
        shared_s = min(line.until_s, bill.until_s) - max(line.from_s, bill.from_s)
        if line.item in items and shared_s > 0:
            eur += line.eur * shared_s / (line.until_s - line.from_s)
    return eur


def _grid_fee_eur(import_kwh: float, lines: list[BillLine]) -> float:
    """The year's tier sets a price for each kWh."""
    fees = (line for line in lines if line.item == "grid_fee_energy" and line.quantity)
    return sum(line.eur * import_kwh / line.quantity for line in fees)


def _add_totals(bill: Bill) -> None:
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
    if bill.feed_in_without_battery_eur is not None:
        bill.feed_in_eur = bill.feed_in_without_battery_eur - bill.forgone_eur
        bill.total_eur = bill.purchase_eur - bill.feed_in_eur + bill.demand_eur + bill.standing_eur
        bill.total_without_battery_eur = without_eur - bill.feed_in_without_battery_eur + bill.standing_eur
