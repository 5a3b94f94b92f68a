"""The energy prices at one instant. Light enough for the control process."""

from datetime import datetime

from gateway._site.site import Site


def rates_at(site: Site, time_s: float, spot_eur_per_mwh: float = 0.0) -> tuple[float, float]:
    """The import and export price in EUR/kWh. The first tariff window that states a price sets it."""
    tariff = site.tariff
    buy, sell = tariff.import_eur_per_kwh, tariff.export_eur_per_kwh
    if tariff.windows:
        local = datetime.fromtimestamp(time_s, site.zone)
        for window in reversed(tariff.windows):
            if window.holds(local):
                buy = buy if window.import_eur_per_kwh is None else window.import_eur_per_kwh
                sell = sell if window.export_eur_per_kwh is None else window.export_eur_per_kwh
    spot = spot_eur_per_mwh / 1000
    return buy + spot * tariff.import_follows_spot, sell + spot * tariff.export_follows_spot
