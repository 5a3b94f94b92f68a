"""The energy prices at one instant. `rates` has the same for arrays."""

from collections.abc import Callable
from datetime import datetime

from gateway._core.time import QUARTER_S
from gateway._site.tariff import TariffWindow
from gateway._tariff.customer import Customer


def rates_at(site: Customer, time_s: float, spot_eur_per_mwh: float = 0.0) -> tuple[float, float]:
    """The import and export price in EUR/kWh, given the settled spot price s.

    price = min(max(fixed part + factor × s, floor), cap)

    With `export_unpaid_at_negative_spot`, the export price's fixed part is 0 while s < 0.
    """
    tariff, spot = site.tariff, spot_eur_per_mwh / 1000
    buy, sell = fixed_rates_at(site, time_s)
    if spot < 0 and tariff.export_unpaid_at_negative_spot:
        sell = 0.0
    buy += spot * tariff.import_follows_spot * tariff.import_spot_factor
    sell += spot * tariff.export_follows_spot * tariff.export_spot_factor
    return (
        _bounded(buy, tariff.import_floor_eur_per_kwh, tariff.import_cap_eur_per_kwh),
        _bounded(sell, tariff.export_floor_eur_per_kwh, tariff.export_cap_eur_per_kwh),
    )


def fixed_rates_at(site: Customer, time_s: float) -> tuple[float, float]:
    """The prices' fixed parts. The first tariff window that states one sets it."""
    buy, sell = site.tariff.import_eur_per_kwh, site.tariff.export_eur_per_kwh
    for window in reversed(windows_at(site, time_s)):
        buy = buy if window.import_eur_per_kwh is None else window.import_eur_per_kwh
        sell = sell if window.export_eur_per_kwh is None else window.export_eur_per_kwh
    return buy, sell


def windows_at(site: Customer, time_s: float) -> list[TariffWindow]:
    if not site.tariff.windows:
        return []
    local, calendar = datetime.fromtimestamp(time_s, site.zone), site.holiday_calendar
    return [window for window in site.tariff.windows if window.holds(local, calendar)]


def settled_spot_at(site: Customer, time_s: float, spot_at: Callable[[float], float | None]) -> float | None:
    """The spot price that `time_s` is billed at: the plain mean over its settlement interval.

    It is None while a price that the tariff needs is missing, and 0 if the tariff needs none.
    """
    tariff = site.tariff
    if not tariff.follows_spot:
        return 0.0
    if tariff.spot_interval_min is None:
        return spot_at(time_s)
    interval_s = 60 * tariff.spot_interval_min
    start_s = int(time_s // interval_s) * interval_s
    quarters_s = range(start_s, start_s + interval_s, QUARTER_S)
    known = [spot for quarter_s in quarters_s if (spot := spot_at(quarter_s)) is not None]
    return sum(known) / len(known) if len(known) == len(quarters_s) else None


def paid_export_kw(grid_kw: float, export_limit_kw: float | None) -> float:
    """The generator holds the connection's export limit, so what lies above it is lost, not sold."""
    export_kw = max(-grid_kw, 0.0)
    return export_kw if export_limit_kw is None else min(export_kw, export_limit_kw)


def _bounded(price: float, floor: float | None, cap: float | None) -> float:
    price = price if floor is None else max(price, floor)
    return price if cap is None else min(price, cap)
