"""The [tariff] section. Keys say `eur` whatever the currency."""

from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta, field

from gateway._site.section import Fraction, NonNegative, Positive, Section
from gateway._site.window import ALL_MONTHS, Month, Window

EurPerKwh = Annotated[float, Meta(ge=-5, le=5)]  # Past this it is surely cents or EUR/MWh.
SpotFactor = Annotated[float, Meta(gt=0, le=100)]  # Room for an exchange rate on top of VAT.
IntervalMin = Literal[15, 30, 60]  # The store keeps quarter-hours, and no meter bills longer than an hour.
Period = Literal["year", "month"]
Label = Annotated[str, Meta(min_length=1, max_length=60)]


class TariffWindow(Window, frozen=True, kw_only=True):
    name: Label | None = None
    import_eur_per_kwh: EurPerKwh | None = None
    export_eur_per_kwh: EurPerKwh | None = None


class PeakWindow(Window, frozen=True, kw_only=True):
    weight: Annotated[float, Meta(gt=0, le=1)] = 1.0  # What a kW in this window counts as.


PeakWindows = Annotated[tuple[PeakWindow, ...], Meta(max_length=100)]


class PriceStep(Section, frozen=True, kw_only=True):
    """A lump sum for a billed peak from `from_kw` up to the next step."""

    from_kw: NonNegative
    eur: NonNegative


class PriceBlock(Section, frozen=True, kw_only=True):
    """The price of those kW of a billed peak that lie between `from_kw` and the next block."""

    from_kw: NonNegative
    eur_per_kw: NonNegative


class Ratchet(Section, frozen=True, kw_only=True, omit_defaults=True):
    """A month bills at least `share` of the highest peak measured in the months before it."""

    share: Fraction
    lookback_months: Annotated[int, Meta(ge=1, le=36)] = 11
    months: tuple[Month, ...] = ALL_MONTHS  # Only peaks of these months count.


class StatedPeak(Section, frozen=True, kw_only=True):
    """A peak from an invoice, for the period that holds the date: one that the gateway did not see."""

    day: date = field(name="date")
    kw: NonNegative


class PeakCharge(Section, frozen=True, kw_only=True, omit_defaults=True):
    """[[tariff.peaks]]: a price, for each period, on the mean of the `top` days' highest intervals."""

    name: Label | None = None
    period: Period
    eur_per_kw: NonNegative | None = None
    blocks: Annotated[tuple[PriceBlock, ...], Meta(max_length=50)] = ()
    steps: Annotated[tuple[PriceStep, ...], Meta(max_length=50)] = ()
    interval_min: IntervalMin = 15
    top: Annotated[int, Meta(ge=1, le=366)] = 1
    floor_kw: NonNegative = 0.0
    windows: PeakWindows = ()  # None at all: it counts at all times.
    ratchet: Ratchet | None = None
    billed: Annotated[tuple[StatedPeak, ...], Meta(max_length=100)] = ()

    def __post_init__(self) -> None:
        if (self.eur_per_kw is not None) + bool(self.blocks) + bool(self.steps) != 1:
            raise ValueError("give the price in one way: as eur_per_kw, as blocks or as steps")
        for key, bands in (("blocks", self.blocks), ("steps", self.steps)):
            starts_kw = [band.from_kw for band in bands]
            if starts_kw and (starts_kw[0] or any(low >= high for low, high in pairwise(starts_kw))):
                raise ValueError(f"{key} must start at from_kw = 0 and rise from each to the next")
        if self.ratchet and self.period != "month":
            raise ValueError('a ratchet looks back over months. Set period = "month"')


class Tier(Section, frozen=True, kw_only=True):
    eur_per_kw_year: NonNegative
    eur_per_kwh: EurPerKwh


class FullLoadHours(Section, frozen=True, kw_only=True):
    """The German grid fee (§17 StromNEV): a year's energy over its peak picks one of two pairs of prices."""

    threshold_h: Annotated[float, Meta(gt=0, le=8784)] = 2500.0
    below: Tier
    above: Tier


class AtypicalUse(Section, frozen=True, kw_only=True, omit_defaults=True):
    """§19(2) sentence 1 StromNEV: only the peak in the high-load windows is paid, if it is low enough."""

    windows: Annotated[tuple[PeakWindow, ...], Meta(min_length=1, max_length=100)]
    least_reduction_share: Fraction  # By voltage level: 0.3 at low voltage, 0.2 at medium.
    least_reduction_kw: NonNegative = 100.0
    least_saving_eur: NonNegative = 500.0
    floor_share: Fraction = 0.2  # Of the published fee.
    upper_tier: bool = False  # The site has chosen the upper tier's prices whatever its hours.
    billed: Annotated[tuple[StatedPeak, ...], Meta(max_length=100)] = ()


class IntensiveUse(Section, frozen=True, kw_only=True, omit_defaults=True):
    """§19(2) sentences 2 and 3 StromNEV, the 7,000 h rule. The defaults are the statute's."""

    above_kwh: NonNegative = 10_000_000.0
    # Rows of (full-load hours, share of the published fee that is left from there).
    fee_shares: Annotated[tuple[tuple[Positive, Fraction], ...], Meta(min_length=1, max_length=20)] = (
        (7000.0, 0.20),
        (7500.0, 0.15),
        (8000.0, 0.10),
    )
    least_fee_eur_per_year: NonNegative = 0.0  # The cost of the notional line to a power plant.


class Tariff(Section, frozen=True, kw_only=True, omit_defaults=True, cache_hash=True):
    currency: Annotated[str, Meta(pattern=r"^[A-Za-z]{3,5}\Z")] = "EUR"
    import_eur_per_kwh: EurPerKwh
    export_eur_per_kwh: EurPerKwh = 0.0
    windows: tuple[TariffWindow, ...] = ()
    import_follows_spot: bool = False
    export_follows_spot: bool = False
    import_spot_factor: SpotFactor = 1.0
    export_spot_factor: SpotFactor = 1.0
    # These bound the whole price: the fixed part and the spot part together.
    import_floor_eur_per_kwh: EurPerKwh | None = None
    import_cap_eur_per_kwh: EurPerKwh | None = None
    export_floor_eur_per_kwh: EurPerKwh | None = None
    export_cap_eur_per_kwh: EurPerKwh | None = None
    spot_interval_min: IntervalMin | None = None
    export_unpaid_at_negative_spot: bool = False
    export_is_supported: bool | None = None  # Under the EEG. It only decides a warning. None: go by the site.
    standing_eur_per_month: Annotated[float, Meta(ge=-1e9, le=1e9)] = 0.0  # Negative: a flat rebate.
    demand_eur_per_kw_year: NonNegative = 0.0
    demand_period: Period = "year"
    billed_peak_kw: NonNegative = 0.0
    billed_peak_date: date | None = None
    peaks: Annotated[tuple[PeakCharge, ...], Meta(max_length=24)] = ()
    full_load_hours: FullLoadHours | None = None
    atypical_use: AtypicalUse | None = None
    intensive_use: IntensiveUse | None = None
    # The town's full rate, which only puts a figure on the warning. 0 is for a site that it cannot touch.
    concession_fee_eur_per_kwh: Annotated[float, Meta(ge=0, le=0.1)] | None = None

    def __post_init__(self) -> None:
        if self.billed_peak_kw and self.billed_peak_date is None:
            raise ValueError(
                "billed_peak_kw needs billed_peak_date, so that it lapses with its billing period"
            )
        for side, floor, cap in (
            ("import", self.import_floor_eur_per_kwh, self.import_cap_eur_per_kwh),
            ("export", self.export_floor_eur_per_kwh, self.export_cap_eur_per_kwh),
        ):
            if floor is not None and cap is not None and floor > cap:
                raise ValueError(f"{side}_floor_eur_per_kwh must not be above {side}_cap_eur_per_kwh")
        for key, rule in (("atypical_use", self.atypical_use), ("intensive_use", self.intensive_use)):
            if rule and self.full_load_hours is None:
                raise ValueError(f"{key} reduces the grid fee. Give that in [tariff.full_load_hours]")

    @property
    def follows_spot(self) -> bool:
        """Whether any price depends on the spot price, so that planning and billing need it."""
        return self.import_follows_spot or self.export_follows_spot or self.export_unpaid_at_negative_spot

    def all_windows(self) -> Iterator[Window]:
        yield from self.windows
        for charge in self.peaks:
            yield from charge.windows
        if self.atypical_use:
            yield from self.atypical_use.windows
