"""The page's words, in the site's language, zone and currency."""

from datetime import datetime
from pathlib import Path

from gateway._site.site import Site
from gateway._ui.kit.phrases import Phrasebook
from gateway._ui.status import seconds_of


class Wording(Phrasebook):
    def __init__(self, site: Site) -> None:
        super().__init__(Path(__file__).with_suffix(".toml"), site.web.language if site.web else "en")
        self.zone, self.currency = site.zone, site.tariff.currency
        # Only the euro's hundredth has a name that is sure to be right.
        self.price_unit, self.price_factor = ("ct", 100) if self.currency == "EUR" else (self.currency, 1)

    def kw(self, power_kw: float | None) -> str:
        return self.amount(power_kw, "kW")

    def money(self, amount: float | None) -> str:
        return self.amount(amount, self.currency, 2)

    def price(self, per_kwh: float) -> str:
        return self.amount(self.price_factor * per_kwh, self.price_unit, 1 if self.price_factor > 1 else 3)

    def when(self, time: str, seconds: bool = False) -> str:
        """One of the status's times, in the site's zone."""
        return self.time(seconds_of(time), self.zone, seconds)

    def clock(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, self.zone):%H:%M}"
