"""The study: a household's year with and without the pool, both bills, and a verdict."""

from functools import lru_cache
from typing import Annotated, Literal, NamedTuple, get_args

import msgspec
import numpy as np
from msgspec import Meta, Struct

from gateway._core.errors import InputError
from training._studies.pool.calls import Dispatch, activations, active_hours, random_calls_kw
from training._studies.pool.offer import PoolMember, PoolOffer
from training._studies.pool.peers import Peers
from training._studies.pool.simulate import Flows, run_alone, run_in_pool
from training._studies.pool.year import Year


class FigureRange(NamedTuple):
    label: str
    least: float
    most: float
    step: float


# The ranges that Helfenbein and Zoll studied, for sliders and the sweep.
RANGES = {
    "consumption_kwh": FigureRange("Consumption, kWh a year", 3000.0, 10_000.0, 100.0),
    "battery_kwh": FigureRange("Battery, kWh", 8.0, 16.0, 0.5),
    "pv_kwp": FigureRange("PV, kWp", 5.5, 10.0, 0.5),
    "feed_in_eur_per_kwh": FigureRange("Feed-in, EUR/kWh", 0.0987, 0.1275, 0.0001),
    "base_eur_per_month": FigureRange("Present base price, EUR a month", 5.0, 12.0, 0.5),
    "import_eur_per_kwh": FigureRange("Present energy price, EUR/kWh", 0.25, 0.32, 0.005),
}


class Household(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    consumption_kwh: Annotated[float, Meta(ge=100, le=1e6)] = 5000.0
    battery_kwh: Annotated[float, Meta(ge=1, le=1000)] = 10.0
    pv_kwp: Annotated[float, Meta(ge=0.1, le=1000)] = 7.5
    feed_in_eur_per_kwh: Annotated[float, Meta(ge=0, le=2)] = 0.11
    base_eur_per_month: Annotated[float, Meta(ge=0, le=1000)] = 8.0
    import_eur_per_kwh: Annotated[float, Meta(ge=0, le=2)] = 0.30


class YearBalance(Struct, frozen=True, kw_only=True):
    """A year under one contract. PV = direct + stored + exported; load = direct + covered + imported."""

    direct_kwh: float
    stored_kwh: float
    exported_kwh: float
    covered_kwh: float
    imported_kwh: float
    self_consumption: float
    autarky: float
    cycles: float
    base_eur: float
    energy_eur: float  # For imports; in the pool, for consumption beyond the allowance.
    feed_in_eur: float
    bonus_eur: float
    balance_eur: float  # Income less costs.


class FcrUse(Struct, frozen=True, kw_only=True):
    """The pool's use of the battery, which is metered apart."""

    dispatch: Dispatch
    charged_kwh: float
    discharged_kwh: float
    even_charged_kwh: float  # What an even split asks for.
    even_discharged_kwh: float
    undelivered_kwh: float
    management_charged_kwh: float
    management_discharged_kwh: float
    called_share: float  # Of the year's minutes.
    criterion_share: float | None  # Of the active time with 15 full-power minutes in hand both ways.


class PoolResult(Struct, frozen=True, kw_only=True):
    household: Household
    pv_kwh: float
    without_pool: YearBalance
    with_pool: YearBalance | None  # None if the household qualifies for no tier.
    reserve: FcrUse | None
    allowance_kwh: float | None
    break_even_kwh: int | None  # Between the two largest tiers.
    gain_eur: float | None
    verdict: Literal["join", "stay", "ineligible"]
    summary: str
    notes: tuple[str, ...]


class PoolStudy:
    """The series and the offer, prepared once. `run` may be called from several threads."""

    def __init__(
        self, offer: PoolOffer, year: Year, dispatch: Dispatch = "random", seed: int = 0, managed: bool = True
    ) -> None:
        self.offer, self.year = offer, year
        self._dispatch, self._managed = dispatch, managed
        random = np.random.default_rng(seed)
        self._hours = active_hours(offer.pool, random)
        self._shares = activations(offer.fcr, year.frequency_hz) * np.repeat(self._hours.active, 60)
        self._even_kw = self._shares * offer.fcr.power_kw
        self._calls = self._shares if dispatch == "headroom" else self._even_kw
        if dispatch == "random":
            self._calls = random_calls_kw(self._even_kw, offer.battery.power_kw, random)
        # Prices do not move the battery, so a change of price alone costs no simulation.
        self._simulate = lru_cache(maxsize=256)(self._simulate_once)

    def household(self, **figures: float | None) -> Household:
        """A checked household. What is not given is the series' own, or else the default."""
        own = {"consumption_kwh": self.year.consumption_kwh, "pv_kwp": self.year.pv_kwp}
        stated = {key: value for pairs in (own, figures) for key, value in pairs.items() if value is not None}
        for field in msgspec.structs.fields(Household):
            limits, value = get_args(field.type)[1], stated.get(field.name, field.default)
            if not limits.ge <= value <= limits.le:
                raise InputError(
                    f"--{field.name.replace('_', '-')}: {value:g} is not between {limits.ge:g} and "
                    f"{limits.le:g}. Give a household's figure; prices are in EUR, not cents."
                )
        try:
            return msgspec.convert(stated, Household)
        except msgspec.ValidationError as error:
            raise InputError(f"{error}. The figures are {', '.join(RANGES)}.") from None

    def run(self, household: Household) -> PoolResult:
        contract, consumption_kwh = self.offer.contract, household.consumption_kwh
        pv_kwh = household.pv_kwp * float(self.year.pv_kw_per_kwp.sum()) / 60
        tier = contract.best_tier(consumption_kwh, household.battery_kwh, household.pv_kwp, round(pv_kwh, 3))
        direct_kwh, alone, pooled = self._simulate(
            consumption_kwh, household.battery_kwh, household.pv_kwp, tier is not None
        )
        without = self._outcome(household, pv_kwh, direct_kwh, alone, household.base_eur_per_month, None)
        joined = gain_eur = None
        if tier and pooled:
            overage_eur = contract.overage_eur(tier, consumption_kwh)
            joined = self._outcome(household, pv_kwh, direct_kwh, pooled, tier.eur_per_month, overage_eur)
            gain_eur = round(joined.balance_eur - without.balance_eur, 2)
        return PoolResult(
            household=household,
            pv_kwh=round(pv_kwh, 1),
            without_pool=without,
            with_pool=joined,
            reserve=self._reserve(pooled) if pooled else None,
            allowance_kwh=tier.allowance_kwh if tier else None,
            break_even_kwh=contract.break_even_kwh(),
            gain_eur=gain_eur,
            verdict="ineligible" if gain_eur is None else "join" if gain_eur > 0 else "stay",
            summary=_summary(gain_eur) + (f" The contract is from {contract.year}." if contract.year else ""),
            notes=self.year.notes,
        )

    def _simulate_once(
        self, consumption_kwh: float, battery_kwh: float, pv_kwp: float, eligible: bool
    ) -> tuple[float, Flows, Flows | None]:
        offer, year = self.offer, self.year
        load_kw = year.load_kw * (consumption_kwh * 60 / year.load_kw.sum())
        pv_kw = year.pv_kw_per_kwp * pv_kwp
        battery, residual_kw = offer.battery.sized(battery_kwh), load_kw - pv_kw
        peers = pooled = None
        if eligible and self._dispatch == "headroom":
            alike = PoolMember(
                share=1, battery_kwh=battery_kwh, pv_kwp=pv_kwp, consumption_kwh=consumption_kwh
            )
            peers = Peers(offer, year, offer.pool.members or (alike,), self._shares)
        if eligible:
            pooled = run_in_pool(
                offer, battery, residual_kw, self._calls, self._hours, managed=self._managed, peers=peers
            )
        return float(np.minimum(load_kw, pv_kw).sum()) / 60, run_alone(battery, residual_kw), pooled

    def _outcome(
        self,
        household: Household,
        pv_kwh: float,
        direct_kwh: float,
        flows: Flows,
        eur_per_month: float,
        overage_eur: float | None,
    ) -> YearBalance:
        exported_kwh = pv_kwh - direct_kwh - flows.stored
        imported_kwh = household.consumption_kwh - direct_kwh - flows.covered
        energy_eur, bonus_eur = imported_kwh * household.import_eur_per_kwh, 0.0
        if overage_eur is not None:
            energy_eur, bonus_eur = overage_eur, exported_kwh * self.offer.contract.feed_in_bonus_eur_per_kwh
        feed_in_eur = exported_kwh * household.feed_in_eur_per_kwh
        # Grid energy that the pool leaves in the battery does not make the household self-sufficient.
        round_trip = self.offer.battery.charge_efficiency * self.offer.battery.discharge_efficiency
        left_kwh = (
            (flows.reserve_in + flows.management_in) * round_trip - flows.reserve_out - flows.management_out
        )
        solar_kwh = direct_kwh + flows.covered - min(max(left_kwh, 0.0), flows.covered)
        return YearBalance(
            direct_kwh=round(direct_kwh, 1),
            stored_kwh=round(flows.stored, 1),
            exported_kwh=round(exported_kwh, 1),
            covered_kwh=round(flows.covered, 1),
            imported_kwh=round(imported_kwh, 1),
            self_consumption=round(1 - exported_kwh / pv_kwh, 4),
            autarky=round(solar_kwh / household.consumption_kwh, 4),
            cycles=round(flows.drawn_from_cells / household.battery_kwh, 1),
            base_eur=round(12 * eur_per_month, 2),
            energy_eur=round(energy_eur, 2),
            feed_in_eur=round(feed_in_eur, 2),
            bonus_eur=round(bonus_eur, 2),
            balance_eur=round(feed_in_eur + bonus_eur - 12 * eur_per_month - energy_eur, 2),
        )

    def _reserve(self, flows: Flows) -> FcrUse:
        return FcrUse(
            dispatch=self._dispatch,
            charged_kwh=round(flows.reserve_in, 1),
            discharged_kwh=round(flows.reserve_out, 1),
            even_charged_kwh=round(abs(float(self._even_kw.clip(None, 0).sum())) / 60, 1),
            even_discharged_kwh=round(float(self._even_kw.clip(0).sum()) / 60, 1),
            undelivered_kwh=round(flows.undelivered, 1),
            management_charged_kwh=round(flows.management_in, 1),
            management_discharged_kwh=round(flows.management_out, 1),
            called_share=round(float((self._calls != 0).mean()), 4),
            criterion_share=None if flows.criterion_share is None else round(flows.criterion_share, 4),
        )


def _summary(gain_eur: float | None) -> str:
    if gain_eur is None:
        return "This household qualifies for no tier: its PV plant, its yield or its battery is too small."
    if gain_eur > 0:
        return f"The pool pays: the household is {gain_eur:.2f} EUR a year better off."
    return f"The pool does not pay: the household is {abs(gain_eur):.2f} EUR a year worse off."
