"""A pool's offer as a data file: its contract tiers, its battery and how it runs."""

from math import ceil
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from gateway._site.fcr import Fcr
from gateway._site.load import load_settings
from gateway._site.plant import Battery
from gateway._site.section import Efficiency, Fraction, NonNegative, Positive, Section
from gateway._site.tariff import EurPerKwh

BUILT_IN = Path(__file__).with_name("offer.toml")
_FORMAT = 1


class Tier(Section, frozen=True, kw_only=True):
    allowance_kwh: NonNegative
    eur_per_month: NonNegative
    min_pv_kwp: NonNegative = 0.0
    min_pv_kwh: NonNegative = 0.0
    min_battery_kwh: NonNegative = 0.0


class Overage(Section, frozen=True, kw_only=True):
    eur_per_kwh: Annotated[float, Meta(gt=0, le=5)]
    kwh: Positive | None = None


class Contract(Section, frozen=True, kw_only=True):
    tiers: Annotated[tuple[Tier, ...], Meta(min_length=1, max_length=100)]
    overage: Annotated[tuple[Overage, ...], Meta(min_length=1, max_length=100)]
    feed_in_bonus_eur_per_kwh: EurPerKwh = 0.0
    year: Annotated[int, Meta(ge=1990, le=2200)] | None = None  # Of its prices. The verdict names it.

    def __post_init__(self) -> None:
        if [band.kwh is None for band in self.overage] != [False] * (len(self.overage) - 1) + [True]:
            raise ValueError("give kwh for every overage price but the last")

    def overage_eur(self, tier: Tier, consumption_kwh: float) -> float:
        left_kwh, cost_eur = max(consumption_kwh - tier.allowance_kwh, 0.0), 0.0
        for band in self.overage:
            band_kwh = left_kwh if band.kwh is None else min(left_kwh, band.kwh)
            left_kwh, cost_eur = left_kwh - band_kwh, cost_eur + band_kwh * band.eur_per_kwh
        return cost_eur

    def yearly_eur(self, tier: Tier, consumption_kwh: float) -> float:
        return 12 * tier.eur_per_month + self.overage_eur(tier, consumption_kwh)

    def best_tier(
        self, consumption_kwh: float, battery_kwh: float, pv_kwp: float, pv_kwh: float
    ) -> Tier | None:
        """The cheapest tier that the household qualifies for; of equals, the largest."""
        open_tiers = [
            tier
            for tier in self.tiers
            if pv_kwp >= tier.min_pv_kwp and pv_kwh >= tier.min_pv_kwh and battery_kwh >= tier.min_battery_kwh
        ]
        return min(
            open_tiers,
            key=lambda tier: (round(self.yearly_eur(tier, consumption_kwh), 6), -tier.allowance_kwh),
            default=None,
        )

    def break_even_kwh(self) -> int | None:
        """The consumption from which the largest tier costs no more than the next; None if it never does."""
        if len(self.tiers) < 2:
            return None
        smaller, larger = sorted(self.tiers, key=lambda tier: tier.allowance_kwh)[-2:]
        low, high = 0, ceil(larger.allowance_kwh + sum(band.kwh or 0 for band in self.overage))

        def pays(consumption_kwh: int) -> bool:
            return (
                self.yearly_eur(larger, consumption_kwh) <= self.yearly_eur(smaller, consumption_kwh) + 1e-9
            )

        if not pays(high):
            return None
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if pays(middle) else (middle + 1, high)
        return low


class PoolBattery(Section, frozen=True, kw_only=True):
    power_kw: Positive = 3.3
    charge_efficiency: Efficiency = 0.8855
    discharge_efficiency: Efficiency = 0.945

    def sized(self, capacity_kwh: float) -> Battery:
        """The controller's battery, with `capacity_kwh` all usable."""
        return Battery(
            capacity_kwh=capacity_kwh,
            max_charge_kw=self.power_kw,
            max_discharge_kw=self.power_kw,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            min_soc=0.0,
            max_soc=1.0,
        )


class PoolMember(Section, frozen=True, kw_only=True):
    share: Positive
    battery_kwh: Positive
    pv_kwp: NonNegative
    consumption_kwh: NonNegative


class Pool(Section, frozen=True, kw_only=True):
    batteries: Annotated[int, Meta(ge=1, le=10_000_000)] = 600
    reserve_kw: Positive = 1000.0
    active_share: Fraction = 0.8
    min_soc: Fraction = 0.2
    max_soc: Fraction = 0.8
    prepare_h: Annotated[int, Meta(ge=0, le=24)] = 12
    members: Annotated[tuple[PoolMember, ...], Meta(max_length=10)] = ()

    def __post_init__(self) -> None:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc}) must be under max_soc ({self.max_soc})")


class PoolOffer(Section, frozen=True, kw_only=True):
    version: int = _FORMAT
    contract: Contract
    battery: PoolBattery = PoolBattery()
    pool: Pool = Pool()

    def __post_init__(self) -> None:
        if self.fcr.power_kw > self.battery.power_kw:
            raise ValueError("[pool] reserve_kw is more than its batteries can give together. Lower it")

    @property
    def fcr(self) -> Fcr:
        """One battery's even share of the reserve, under the controller's default rules."""
        return Fcr(power_kw=self.pool.reserve_kw / self.pool.batteries, blocks="all")


def load_offer(path: Path | None = None) -> PoolOffer:
    return load_settings(path or BUILT_IN, PoolOffer, _FORMAT)
