"""What a battery is worth as an investment. report.js has the same sums for the sliders.

With I the investment, S the first year's saving, and each year's money paid at its end:

    cash flow of year y = S × (1 + price growth) ** (y − 1) × capacity kept at its start − upkeep × I
    and in the last year, + residual value × I
    net present value   = −I + Σ cash flow of year y / (1 + discount rate) ** y

The saving falls in proportion to the capacity. That is cautious: the last kWh earns less than the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from scipy.optimize import brentq

from gateway._plant.fade import Stress

MOST_YEARS = 40
# Assumed: it leaves 70 % after 15 years.
USUAL_FADE_PER_YEAR = 0.02
# The internal rate is looked for between neighbours of these, from the top.
_RATES = (1000.0, 10.0, 1.0, 0.3, 0.1, 0.0, -0.1, -0.3, -0.6, -0.99)


@dataclass(frozen=True, kw_only=True)
class Economics:
    """The buyer's assumptions. Rates and shares are fractions."""

    cost_eur_per_kwh: float
    cost_eur_per_kw: float = 0.0
    cost_eur: float = 0.0  # Whatever the size: planning, foundation, connection.
    years: int = 15
    discount: float = 0.05
    upkeep: float = 0.01  # Of the investment, each year.
    price_growth: float = 0.0
    residual_value: float = 0.0  # Of the investment.
    fade: float | None = None  # Of the new capacity, each year. None: by the site's cell, else the usual.

    def investment_eur(self, capacity_kwh: float, power_kw: float) -> float:
        return self.cost_eur + self.cost_eur_per_kwh * capacity_kwh + self.cost_eur_per_kw * power_kw

    def capacity_kept(self, stress: Stress | None) -> list[float]:
        """The share of the capacity that is left after 0, 1, … MOST_YEARS years."""
        ages = range(MOST_YEARS + 1)
        if self.fade is None and stress:
            return [1 - stress.capacity_lost(age) for age in ages]
        fade = USUAL_FADE_PER_YEAR if self.fade is None else self.fade
        return [max(1 - fade * age, 0.0) for age in ages]


@dataclass(frozen=True)
class Appraisal:
    investment_eur: float
    npv_eur: float
    payback_years: float | None  # Undiscounted. None: not within its life.
    internal_rate: float | None  # None: no rate makes the present value zero.
    break_even_eur: float | None  # The investment at which the present value is zero, if there is one.


def appraise(
    economics: Economics, investment_eur: float, saving_eur_per_year: float, capacity_kept: Sequence[float]
) -> Appraisal:
    ages, growth = range(economics.years), 1 + economics.price_growth
    savings_eur = [0.0, *(saving_eur_per_year * growth**age * capacity_kept[age] for age in ages)]
    costs = [1.0, *(economics.upkeep for _ in ages)]  # For each EUR invested.
    flows_eur = [eur - cost * investment_eur for eur, cost in zip(savings_eur, costs, strict=True)]
    payback_years = _payback_years(investment_eur, flows_eur[1:])
    costs[-1] -= economics.residual_value
    flows_eur[-1] += economics.residual_value * investment_eur
    earned_eur, cost = (present_value(flows, economics.discount) for flows in (savings_eur, costs))
    return Appraisal(
        investment_eur=investment_eur,
        npv_eur=earned_eur - cost * investment_eur,
        payback_years=payback_years,
        internal_rate=_internal_rate(flows_eur),
        break_even_eur=earned_eur / cost if earned_eur > 0 and cost > 0 else None,
    )


def present_value(flows: Sequence[float], rate: float) -> float:
    return sum(flow / (1 + rate) ** year for year, flow in enumerate(flows))


def _payback_years(investment_eur: float, yearly_eur: Sequence[float]) -> float | None:
    """A year's money is taken to come in evenly. Selling the battery does not count as paying back."""
    owed_eur = investment_eur
    for year, eur in enumerate(yearly_eur):
        if eur > 0 and eur >= owed_eur:
            return year + owed_eur / eur
        owed_eur -= eur
    return None


def _internal_rate(flows_eur: Sequence[float]) -> float | None:
    """Late years in which upkeep passes the saving give a second, lower root. This finds the highest."""
    for high, low in pairwise(_RATES):
        if present_value(flows_eur, high) < 0 <= present_value(flows_eur, low):
            return float(brentq(lambda rate: present_value(flows_eur, rate), low, high))
    return None
