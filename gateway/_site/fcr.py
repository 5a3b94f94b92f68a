"""The [fcr] section."""

import re
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from gateway._site.section import Fraction, NonNegative, Positive, Section
from gateway._site.window import ClockTime

PRODUCTS = tuple(f"NEGPOS_{hour:02}_{hour + 4:02}" for hour in range(0, 24, 4))
_LISTED = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ T])?(?:NEGPOS_)?(\d\d)[_-](\d\d)")


class Fcr(Section, frozen=True, kw_only=True):
    power_kw: Positive
    blocks: Literal["all", "forecast", "awarded"] | tuple[str, ...] = "forecast"
    # Offers
    eur_per_mw_block: NonNegative = 0.0
    price_files: tuple[str, ...] = ()
    price_area: str = "GERMANY"
    gate_closure: ClockTime = "08:00"
    max_risk: Fraction = 0.03
    penalty_factor: NonNegative = 1.0
    offer_above_export_kw: NonNegative | None = None
    # Delivery
    nominal_hz: Annotated[float, Meta(ge=10, le=100)] = 50.0
    dead_band_mhz: NonNegative = 10.0
    full_activation_mhz: Positive = 200.0
    criterion_minutes: Annotated[float, Meta(ge=0, le=240)] = 15.0
    lead_minutes: Annotated[int, Meta(ge=0, le=240, multiple_of=15)] = 30
    recharge_in_alert: bool = True
    over_fulfilment: Annotated[float, Meta(ge=0, le=0.2)] = 0.0
    use_dead_band: bool = False

    def __post_init__(self) -> None:
        if self.dead_band_mhz >= self.full_activation_mhz:
            raise ValueError("dead_band_mhz must be under full_activation_mhz")
        if self.gate_closure == "24:00":
            raise ValueError("gate_closure must lie in the day before delivery: 23:45 at the latest")
        if self.offer_above_export_kw is not None and self.blocks != "forecast":
            raise ValueError('offer_above_export_kw needs blocks = "forecast"')
        if not isinstance(self.blocks, str):
            for name in self.blocks:
                parse_block_name(name)


def parse_block_name(name: str) -> tuple[date | None, int]:
    """The day, or None for every day, and the index into `PRODUCTS` of "2025-03-01 NEGPOS_08_12"."""
    match = _LISTED.fullmatch(name.strip())
    if match and (product := f"NEGPOS_{match[2]}_{match[3]}") in PRODUCTS:
        try:
            return date.fromisoformat(match[1]) if match[1] else None, PRODUCTS.index(product)
        except ValueError:
            pass
    raise ValueError(
        f'{name[:60]!r} names none of the blocks. Write "2025-03-01 NEGPOS_08_12", or "NEGPOS_08_12" for '
        "every day; blocks start at 00, 04, 08, 12, 16 and 20"
    )
