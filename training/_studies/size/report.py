"""The report for a manager. It holds every candidate's details, and report.js shows those of the best."""

import dataclasses
from pathlib import Path
from typing import get_args

import msgspec
import numpy as np

from gateway._tariff.bill import Bill
from gateway._tariff.invoice import Item
from gateway._ui.kit.blocks import (
    COLOURS,
    Part,
    bar,
    card,
    columns,
    headline,
    hint,
    notes,
    table,
    tile,
    tiles,
)
from gateway._ui.kit.chart import Callout, Chart, LimitLine, Line, figure, rounded
from gateway._ui.kit.markup import Html, tag
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import Language, local_range
from training._studies.replay.report.shape import duration_ranks, highest_quarters
from training._studies.replay.report.terms import plant_rows, tariff_rows
from training._studies.size.economics import MOST_YEARS
from training._studies.size.remarks import SizingWords
from training._studies.size.study import Candidate, Sizing
from training._studies.size.text import candidate_table

_SCRIPT_PHRASES = (
    "buy", "buy_for_resale", "none_pays", "best_of", "nearest", "no_price", "at_the_edge", "years",
)  # fmt: skip


def write_size_report(sizing: Sizing, path: Path, language: Language = "en") -> None:
    site, words = sizing.site, SizingWords(sizing, language)
    say, (verdict, detail) = words.say, words.verdict()
    header, rows = candidate_table(sizing, words)
    cells = [[tag("span", text, data_figure=key) for key, text in row.items()] for row in rows]
    assumed = [*words.assumptions(), *tariff_rows(site, language), *plant_rows(site, language)]
    page = build_page(
        say("title"),
        site.name,
        local_range(sizing.from_s, sizing.until_s, site.zone, language),
        headline(
            verdict,
            tag("p", detail, id="detail"),
            hint(say("estimate")),
            tone="good" if sizing.best else "warn",
            id_="verdict",
        ),
        _figures(sizing.front_runner, words),
        tag("div", _sliders(sizing, words), _value_card(sizing, words), class_="calculator"),
        *(_details(sizing, index, words) for index in range(len(sizing.candidates))),
        card(
            say("sizes_card"),
            table(header, cells),
            lead=say("sizes_lead", currency=words.currency),
            id_="sizes",
        ),
        card(
            say("assumptions_card"),
            table([say("assumption"), say("value")], assumed, "ll"),
            id_="assumptions",
        ),
        tag("div", id="sizing", hidden=True, data_sizing=_script_data(sizing, words)),
        language=language,
        scripts=[Path(__file__).with_suffix(".js")],
    )
    write_page(path, page)


def _figures(candidate: Candidate, words: SizingWords) -> Html:
    say, appraisal = words.say, candidate.appraisal
    return tiles(
        tile(say("investment"), words.money(appraisal.investment_eur), words.size(candidate)),
        tile(say("saving"), words.money(candidate.performance.saving_eur_per_year), say("first_year")),
        tile(say("npv"), words.money(appraisal.npv_eur), say("npv_is")),
        tile(say("payback"), say.amount(appraisal.payback_years, say("years"), 1), say("payback_is")),
        tile(say("internal_rate"), say.percent(appraisal.internal_rate, 1), say("internal_rate_is")),
        id_="figures",
    )


def _sliders(sizing: Sizing, words: SizingWords) -> Html:
    say, economics = words.say, sizing.economics

    def slider(
        name: str, label: str, unit: str, value: float, ends: tuple[float, float], step: float
    ) -> Html:
        shown = tag("b", tag("output", say.exact(value)), f" {unit}")
        limits = {
            "min": f"{ends[0]:.10g}",
            "max": f"{ends[1]:.10g}",
            "step": f"{step:g}",
            "value": f"{value:.10g}",
        }
        return tag("label", tag("span", say(label), shown), tag("input", type="range", name=name, **limits))

    per_kwh, per_kw, percent = economics.cost_eur_per_kwh, economics.cost_eur_per_kw, 100 * economics.discount
    dearest = np.ceil(2 * max(per_kwh, per_kw, 50))
    content = card(
        say("what_if"),
        slider("cost_eur_per_kwh", "cost_eur_per_kwh", f"{words.currency}/kWh", per_kwh, (1, dearest), 1),
        slider("cost_eur_per_kw", "cost_eur_per_kw", f"{words.currency}/kW", per_kw, (0, dearest), 1),
        slider("years", "life", say("years"), economics.years, (1, MOST_YEARS), 1),
        slider("discount", "discount", "%", percent, (0, max(np.ceil(percent), 15)), 0.1),
        lead=say("what_if_lead"),
    )
    return tag("form", content, id="sliders", autocomplete="off")


def _value_card(sizing: Sizing, words: SizingWords) -> Html:
    say, shown = words.say, sizing.front_runner
    npv_eur = {tuple(one.size): one.appraisal.npv_eur for one in sizing.candidates}
    capacities_kwh, durations = (sorted(set(values)) for values in zip(*npv_eur, strict=True))
    lines = [
        Line(
            say("hours_of_storage", hours=say.exact(hours)),
            rounded((npv_eur.get((kwh, hours)) for kwh in capacities_kwh), 0),
            COLOURS[index % len(COLOURS)],
            markers=True,
            bridges_gaps=True,
        )
        for index, hours in enumerate(durations)
    ]
    chart = Chart(
        x=capacities_kwh,
        x_label=say("capacity"),
        x_unit="kWh",
        y_label=say("npv"),
        unit=words.currency,
        lines=lines,
        limits=[LimitLine("", 0, "grey")],
        callouts=[Callout(words.size(shown), shown.size.capacity_kwh, shown.appraisal.npv_eur)],
    )
    return card(say("value_card"), figure("value", chart), lead=say("value_lead"))


def _details(sizing: Sizing, index: int, words: SizingWords) -> Html:
    candidate = sizing.candidates[index]
    return tag(
        "div",
        card(words.say("risks_card"), notes(words.risks(candidate))),
        columns(_sources_card(candidate, words), _bill_card(sizing, candidate, words)),
        _duration_card(candidate, index, words),
        class_="rows candidate",
        hidden=candidate is not sizing.front_runner,
    )


def _sources_card(candidate: Candidate, words: SizingWords) -> Html:
    say, sources_eur = words.say, candidate.performance.sources_eur_per_year
    rows = [
        [
            tag("div", say(f"source_{key}"), bar([Part("", eur, "green")], max(sources_eur.values()))),
            words.money(eur),
        ]
        for key, eur in sources_eur.items()
        if round(eur)
    ]
    rows.append([tag("b", say("total")), tag("b", words.money(candidate.performance.saving_eur_per_year))])
    lead = say("sources_lead", size=words.size(candidate))
    return card(say("sources_card"), table([say("source"), say("saving")], rows), lead=lead)


def _bill_card(sizing: Sizing, candidate: Candidate, words: SizingWords) -> Html:
    say, bills = words.say, (candidate.performance.without_battery, candidate.performance.bill)

    def yearly_eur(bill: Bill, item: Item) -> float:
        return sum(line.eur for line in bill.lines if line.item == item) / sizing.years

    rows = [
        [say(f"item_{item}"), *(say.number(yearly_eur(bill, item), 0) for bill in bills)]
        for item in get_args(Item)
        if any(round(yearly_eur(bill, item)) for bill in bills)
    ]
    rows.append(
        [tag("b", say("total")), *(tag("b", say.number(bill.total_eur / sizing.years, 0)) for bill in bills)]
    )
    rows.append([say("peak"), *(say.amount(bill.peak_kw, "kW") for bill in bills)])
    if sizing.site.tariff.full_load_hours:
        rows.append([say("full_load_hours"), *(say.amount(bill.full_load_hours, "h", 0) for bill in bills)])
    lead = say("bill_lead", currency=words.currency)
    return card(say("bill_card"), table([say("item"), say("without"), say("with")], rows), lead=lead)


def _duration_card(candidate: Candidate, index: int, words: SizingWords) -> Html:
    say, performance = words.say, candidate.performance
    before_kw, after_kw, limit_kw = (
        performance.sorted_without_battery_kw,
        performance.sorted_kw,
        performance.bill.peak_kw,
    )

    def curve(key: str, count: int) -> Html:
        hours, rows = duration_ranks(count)
        chart = Chart(
            x=hours,
            x_label=say("time_at_or_above"),
            x_unit="h",
            y_label=say("grid_power"),
            unit="kW",
            lines=[
                Line(say("without"), rounded(before_kw[rows].tolist()), "grey", "area"),
                Line(say("with"), rounded(after_kw[rows].tolist()), "blue"),
            ],
            limits=[LimitLine(say("limit", power=say.amount(limit_kw, "kW")), limit_kw)],
        )
        return tag("div", tag("h3", say(key)), figure(f"{key}-{index}", chart))

    curves = columns(curve("all_hours", len(before_kw)), curve("highest_hours", highest_quarters(before_kw)))
    return card(say("duration_card"), curves, lead=say("duration_lead"))


def _script_data(sizing: Sizing, words: SizingWords) -> str:
    candidates = [
        {
            **one.size._asdict(),
            "power_kw": one.size.power_kw,
            "name": words.size(one),
            "is_largest": words.is_largest(one),
            "saving_eur": one.performance.saving_eur_per_year,
            "capacity_kept": [float(kept) for kept in one.capacity_kept],
        }
        for one in sizing.candidates
    ]
    data = {
        "economics": dataclasses.asdict(sizing.economics),
        "candidates": candidates,
        "currency": words.currency,
        "phrases": {key: words.say.template(key) for key in _SCRIPT_PHRASES},
    }
    return msgspec.json.encode(data).decode()
