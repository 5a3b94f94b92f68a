"""A sizing for a terminal, and as JSON."""

import dataclasses

import click

from gateway._cli.output import echo_table
from gateway._core.time import format_time
from gateway._ui.kit.words import Language
from training._studies.size.performance import DayAtStake
from training._studies.size.remarks import SizingWords
from training._studies.size.study import Candidate, Sizing


def candidate_table(sizing: Sizing, words: SizingWords) -> tuple[list[str], list[dict[str, str]]]:
    """The header, and each candidate's cells by figure."""
    say = words.say
    rows = [
        {
            "battery": words.size(one),
            "peak": say.amount(one.performance.bill.peak_kw, "kW"),
            "saving": say.number(one.performance.saving_eur_per_year, 0),
            "investment": say.number(one.appraisal.investment_eur, 0),
            "npv": say.number(one.appraisal.npv_eur, 0),
            "payback": say.amount(one.appraisal.payback_years, say("years"), 1),
            "internal_rate": say.percent(one.appraisal.internal_rate, 1),
            "break_even": say.amount(one.break_even_eur_per_kwh, f"{words.currency}/kWh", 0),
        }
        for one in sizing.candidates
    ]
    return [say(key) for key in rows[0]], rows


def echo_sizing(sizing: Sizing, language: Language) -> None:
    words = SizingWords(sizing, language)
    header, rows = candidate_table(sizing, words)
    span = f"{format_time(sizing.from_s)} – {format_time(sizing.until_s)}"
    click.echo(f"{sizing.site.name}, {span}. {words.say('sizes_lead', currency=words.currency)}\n")
    echo_table(header, [[_plain(cell) for cell in row.values()] for row in rows])
    click.echo("\n" + _plain("\n".join(words.verdict())) + "\n")
    for note in _notes(sizing, words):
        click.echo(f"- {note}")


def summary(sizing: Sizing, language: Language = "en") -> dict[str, object]:
    """The JSON of `gridkeel size`."""
    words, before = SizingWords(sizing, language), sizing.candidates[0].performance.without_battery
    return {
        "site": sizing.site.name,
        "from": format_time(sizing.from_s),
        "until": format_time(sizing.until_s),
        "cross_fit": True,
        "prices_borrowed": sizing.history.prices_borrowed_s is not None,
        "assumptions": dataclasses.asdict(sizing.economics),
        "bill_without_battery_eur_per_year": _rounded(before.total_eur / sizing.years),
        "peak_without_battery_kw": _rounded(before.peak_kw),
        "candidates": [_candidate_summary(sizing, one) for one in sizing.candidates],
        "best": sizing.best and _candidate_summary(sizing, sizing.best),
        "verdict": _plain(" ".join(words.verdict())),
        "notes": _notes(sizing, words),
    }


def _candidate_summary(sizing: Sizing, candidate: Candidate) -> dict[str, object]:
    performance, appraisal = candidate.performance, candidate.appraisal
    return {
        "capacity_kwh": candidate.size.capacity_kwh,
        "power_kw": candidate.size.power_kw,
        "investment_eur": _rounded(appraisal.investment_eur),
        "saving_eur_per_year": _rounded(performance.saving_eur_per_year),
        "npv_eur": _rounded(appraisal.npv_eur),
        "payback_years": _rounded(appraisal.payback_years),
        "internal_rate": _rounded(appraisal.internal_rate, 5),
        "break_even_eur_per_kwh": _rounded(candidate.break_even_eur_per_kwh),
        "sources_eur_per_year": {key: _rounded(eur) for key, eur in performance.sources_eur_per_year.items()},
        "peak_kw": _rounded(performance.bill.peak_kw),
        "cycles_per_year": _rounded(performance.cycles_per_year, 1),
        "capacity_kept": _rounded(candidate.capacity_kept[sizing.economics.years], 4),
        "screened": candidate.screened,
        "days_without_model": _rounded(performance.days_without_model),
        "lost_in_an_outage": _day_summary(performance.outage),
        "lost_without_the_peak": _day_summary(performance.outlier),
    }


def _day_summary(day: DayAtStake | None) -> dict[str, object] | None:
    return {"day": format_time(day.time_s), "eur_per_year": _rounded(day.eur_per_year)} if day else None


def _notes(sizing: Sizing, words: SizingWords) -> list[str]:
    return [_plain(note) for note in (words.say("estimate"), *words.risks(sizing.front_runner))]


def _plain(text: str) -> str:
    """Spaces and signs that a search of the output finds."""
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{MINUS SIGN}", "-")


def _rounded(value: float | None, digits: int = 2) -> float | None:
    return None if value is None else round(float(value), digits) + 0.0
