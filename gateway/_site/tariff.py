"""The [tariff] section."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.section import NonNegative, Section
from gateway._site.window import Window

EurPerKwh = Annotated[float, Meta(ge=-5, le=5)]  # Past this it is surely cents or EUR/MWh.


class TariffWindow(Window, frozen=True, kw_only=True):
    import_eur_per_kwh: EurPerKwh | None = None
    export_eur_per_kwh: EurPerKwh | None = None


class Tariff(Section, frozen=True, kw_only=True):
    import_eur_per_kwh: EurPerKwh
    export_eur_per_kwh: EurPerKwh = 0.0
    import_follows_spot: bool = False
    export_follows_spot: bool = False
    demand_eur_per_kw_year: NonNegative = 0.0
    demand_period: Literal["year", "month"] = "year"
    billed_peak_kw: NonNegative = 0.0
    billed_peak_date: date | None = None
    windows: tuple[TariffWindow, ...] = ()

    def __post_init__(self) -> None:
        if self.billed_peak_kw and self.billed_peak_date is None:
            raise ValueError(
                "billed_peak_kw needs billed_peak_date, so that it lapses with its billing period"
            )

    @property
    def follows_spot(self) -> bool:
        return self.import_follows_spot or self.export_follows_spot
