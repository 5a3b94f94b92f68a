"""A sizing in words: the verdict, what qualifies it, and what was assumed."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from gateway._core.time import DAY_S, HOUR_S, QUARTER_S
from gateway._tariff.bill import Bill
from gateway._tariff.peaks import peak_terms
from gateway._tariff.traps import concession_fee_lost, support_lost
from gateway._ui.kit.phrases import Phrasebook
from gateway._ui.kit.words import Language
from training._studies.replay.report.terms import Row
from training._studies.size.economics import USUAL_FADE_PER_YEAR
from training._studies.size.study import Candidate, Sizing

_NEGLIGIBLE_SHARE = 0.01
_AGE_QUOTED_YEARS = 10  # Fixed, so that the sentence holds wherever the slider for the life stands.
_CLEARLY_LESS = 0.9
_ABOUT_A_YEAR = (0.97, 1.03)


class SizingWords:
    def __init__(self, sizing: Sizing, language: Language = "en") -> None:
        self.say = Phrasebook(Path(__file__).with_name("phrases.toml"), language)
        self.currency = sizing.site.tariff.currency
        self._sizing = sizing

    def money(self, eur: float | None) -> str:
        return self.say.amount(eur, self.currency, 0)

    def size(self, candidate: Candidate) -> str:
        capacity, power = (
            self.say.exact(round(value, 2))
            for value in (candidate.size.capacity_kwh, candidate.size.power_kw)
        )
        return f"{capacity}\N{NO-BREAK SPACE}kWh / {power}\N{NO-BREAK SPACE}kW"

    def verdict(self) -> tuple[str, str]:
        """The answer, and the sentences under it."""
        say, sizing, shown = self.say, self._sizing, self._sizing.front_runner
        size, payback_years = self.size(shown), shown.appraisal.payback_years
        price = say.amount(shown.break_even_eur_per_kwh, f"{self.currency}/kWh", 0)
        reason = (
            "no_price" if shown.break_even_eur_per_kwh is None else "best_of" if sizing.best else "nearest"
        )
        detail = say(reason, size=size, price=price)
        if sizing.best is None:
            return say("none_pays"), detail
        if self.is_largest(shown):
            detail += " " + say("at_the_edge")
        saving = self.money(shown.performance.saving_eur_per_year)
        key = "buy_for_resale" if payback_years is None else "buy"
        return say(key, size=size, saving=saving, payback=say.number(payback_years, 1)), detail

    def is_largest(self, candidate: Candidate) -> bool:
        return candidate.size.capacity_kwh == self._sizing.candidates[-1].size.capacity_kwh

    def risks(self, candidate: Candidate) -> list[str]:
        return [*self._risks_of(candidate), *self._limits_of_data()]

    def assumptions(self) -> list[Row]:
        """Those that have no slider, and are not of the tariff or the plant."""
        say, sizing, economics = self.say, self._sizing, self._sizing.economics
        if economics.fade is None and (cell := sizing.site.battery.ageing):
            ageing = say(
                "ageing_by_cell", cell=cell.cell, temperature=say.amount(cell.temperature_c, "°C", 0)
            )
        else:
            fade = USUAL_FADE_PER_YEAR if economics.fade is None else economics.fade
            ageing = say("ageing_by_year", share=say.percent(fade, 1))
        rows = {
            "cost_eur": self.money(economics.cost_eur),
            "upkeep": say.percent(economics.upkeep, 1),
            "price_growth": say.percent(economics.price_growth, 1),
            "residual_value": say.percent(economics.residual_value, 1),
            "ageing": ageing,
            "load": say("load_is", **self._days(sizing.from_s, sizing.until_s)),
            "weather": say("weather_none" if sizing.history.weather is None else "weather_given"),
            "left_out": say("left_out_is"),
        }
        return [(say(key), value) for key, value in rows.items()]

    def _risks_of(self, candidate: Candidate) -> Iterator[str]:
        say, performance = self.say, candidate.performance
        saving_eur = performance.saving_eur_per_year
        for key, day in (("outage", performance.outage), ("outlier", performance.outlier)):
            if day and saving_eur > 0:
                lost_eur = min(day.eur_per_year, saving_eur)  # Its losses can take a battery below zero.
                share, date = (
                    say.percent(lost_eur / saving_eur),
                    say.date(day.time_s, self._sizing.site.zone),
                )
                yield say(key, amount=self.money(lost_eur), share=share, day=date)
        if not (performance.outage or performance.outlier):
            yield say("no_single_peak")
        if _fee_is_reduced(performance.bill) and not _fee_is_reduced(performance.without_battery):
            yield say("threshold")
        site = self._sizing.site
        if concession_fee_lost(site, performance.without_battery, performance.bill, self._sizing.years):
            yield say("concession_fee")
        if support_lost(site, performance.bill, performance.grid_charge_kwh):
            yield say("support")
        years = _AGE_QUOTED_YEARS
        kept = say.percent(candidate.capacity_kept[years])
        yield say("capacity_left", cycles=say.number(performance.cycles_per_year, 0), kept=kept, years=years)
        if candidate.screened:
            yield say("screened")
        if performance.days_without_model:
            yield say("no_model", days=say.number(performance.days_without_model, 0))

    def _limits_of_data(self) -> Iterator[str]:
        say, sizing = self.say, self._sizing
        site, history, before = sizing.site, sizing.history, sizing.candidates[0].performance.without_battery
        for one, larger in combinations(sizing.candidates, 2):
            saving_eur = one.performance.saving_eur_per_year
            if one.size.power_kw <= larger.size.power_kw and (
                0 < larger.performance.saving_eur_per_year < _CLEARLY_LESS * saving_eur
            ):
                yield say("scatter", larger=self.size(larger), smaller=self.size(one))
                break
        if sizing.years < _ABOUT_A_YEAR[0]:
            yield say("short_range", days=say.number((sizing.until_s - sizing.from_s) / DAY_S, 0))
        if sizing.years > _ABOUT_A_YEAR[1] and any(term.period == "year" for term in peak_terms(site)):
            yield say("long_range")
        if sizing.measured_share < 1 - _NEGLIGIBLE_SHARE:
            yield say("gaps", share=say.percent(1 - sizing.measured_share))
        if (row_s := int(np.median(history.power.duration_s))) > QUARTER_S and peak_terms(site):
            yield say("coarse_rows", minutes=row_s // 60)
        if history.prices_borrowed_s:
            yield say("borrowed", **self._days(*history.prices_borrowed_s))
        could_store_kwh = (
            -float(np.minimum(history.power["residual_kw"], 0) @ history.power.duration_s) / HOUR_S
        )
        if not site.battery.grid_charging and could_store_kwh < _NEGLIGIBLE_SHARE * before.import_kwh:
            yield say("cannot_charge")
        if site.fcr and history.frequency is None:
            yield say("reserve_unmeasured")

    def _days(self, from_s: int, until_s: int) -> dict[str, str]:
        zone = self._sizing.site.zone
        return {"first": self.say.date(from_s, zone), "last": self.say.date(until_s - 1, zone)}


def _fee_is_reduced(bill: Bill) -> bool:
    return any(line.item in ("atypical_use", "intensive_use") for line in bill.lines)
