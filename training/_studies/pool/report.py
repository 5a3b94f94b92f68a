"""The household pool calculator, as a page with sliders."""

import math
import threading
from collections.abc import Mapping
from contextlib import suppress

import click

from gateway._core.errors import InputError
from gateway._site.web import split_address
from gateway._ui.kit.blocks import (
    Colour,
    Part,
    Tone,
    bar,
    card,
    columns,
    headline,
    hint,
    notes,
    stack,
    table,
    tile,
    tiles,
)
from gateway._ui.kit.markup import Html, join, tag
from gateway._ui.kit.page import build_page
from gateway._ui.kit.words import amount, number, percent
from gateway._ui.web.server import HTML, PageServer
from training._studies.pool.study import RANGES, Household, PoolResult, PoolStudy, YearBalance

_TONES: dict[str, Tone] = {"join": "good", "stay": "warn", "ineligible": "quiet"}


def serve_pool(study: PoolStudy, household: Household, listen: str) -> None:
    """Serve the calculator, starting from `household`, and print its address. Returns on Ctrl-C."""
    server = start_calculator(study, household, listen)
    try:
        click.echo(f"The calculator is at {server.url} until Ctrl-C.")
        with suppress(KeyboardInterrupt):
            threading.Event().wait()
    finally:
        server.stop()


def start_calculator(study: PoolStudy, household: Household, listen: str) -> PageServer:
    try:
        host, port = split_address(listen)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    result = study.run(household)
    calculator = tag("div", _form(household), _outcome(result, pooled=True), class_="calculator")
    page = build_page(
        "pool calculator",
        "Does a battery pool pay?",
        "One household's year in minutes, with its battery to itself or lent to a frequency reserve pool",
        _verdict(result),
        calculator,
        card("What this rests on", notes(result.notes)) if result.notes else None,
        live=True,
    )
    server = PageServer(page, {"/part/result": (HTML, lambda query: _answer(study, query))})
    try:
        server.start(host, port)
    except OSError as error:
        raise InputError(f"Cannot listen on {listen}: {error.strerror}. Choose another port.") from None
    return server


def _answer(study: PoolStudy, query: Mapping[str, str]) -> Html:
    try:
        figures = {name: float(query[name]) for name in RANGES}
    except (KeyError, ValueError):
        raise InputError(f"Give a number for each of {', '.join(RANGES)}.") from None
    result = study.run(study.household(**figures))
    return join(_verdict(result), _outcome(result, pooled="pool" in query))


def _form(household: Household) -> Html:
    switch = tag("input", type="checkbox", role="switch", name="pool", checked=True)
    sliders = (_slider(name, getattr(household, name), *shape) for name, shape in RANGES.items())
    content = card("The household", *sliders, tag("label", switch, "With the pool", class_="switch"))
    return tag("form", content, data_ask="part/result")


def _slider(name: str, value: float, label: str, least: float, most: float, step: float) -> Html:
    """The range is shifted and widened so that the starting value is one of the slider's steps."""
    least = value - step * max(math.floor((value - least) / step + 1e-6), 0)
    ends = {"min": f"{least:.10g}", "max": f"{max(most, value):.10g}", "step": f"{step:g}"}
    slider = tag("input", type="range", id=name, name=name, value=f"{value:.10g}", **ends)
    return tag("label", tag("span", label, tag("b", tag("output", f"{value:,g}"))), slider, for_=name)


def _verdict(result: PoolResult) -> Html:
    tier = "Try more PV or a larger battery."
    if result.allowance_kwh is not None:
        tier = f"On the contract with an allowance of {amount(result.allowance_kwh, 'kWh', 0)} a year."
    return headline(result.summary, hint(tier), tone=_TONES[result.verdict], id_="verdict")


def _outcome(result: PoolResult, pooled: bool) -> Html:
    shown, other, beside = result.without_pool, result.with_pool, "with the pool"
    if pooled and result.with_pool:
        shown, other, beside = result.with_pool, result.without_pool, "without the pool"
    case = "without the pool" if shown is result.without_pool else "with the pool"

    def share(label: str, name: str, colour: Colour) -> Html:
        detail = f"{percent(getattr(other, name))} {beside}" if other else ""
        return tile(
            label, percent(getattr(shown, name)), detail, bar([Part(label, getattr(shown, name), colour)], 1)
        )

    balance = f"{amount(other.balance_eur, 'EUR', 0, signed=True)} {beside}" if other else ""
    return tag(
        "div",
        tiles(
            tile("Income less costs", amount(shown.balance_eur, "EUR a year", 0, signed=True), balance),
            share("Self-consumption", "self_consumption", "orange"),
            share("Autarky", "autarky", "green"),
        ),
        columns(card(f"Energy {case}", _energy(result, shown)), card(f"Money {case}", _money(result, shown))),
        _side_by_side(result),
        class_="rows",
        id="outcome",
    )


def _energy(result: PoolResult, outcome: YearBalance) -> Html:
    load_kwh = result.household.consumption_kwh

    def shares(title: str, total_kwh: float, *parts: tuple[str, float, Colour]) -> Html:
        named = [
            Part(label, kwh, colour, percent(kwh / total_kwh)) for label, kwh, colour in parts if total_kwh
        ]
        return stack(title, amount(total_kwh, "kWh", 0), named, total_kwh)

    return join(
        shares(
            "Where the PV yield goes",
            result.pv_kwh,
            ("Used at once", outcome.direct_kwh, "orange"),
            ("Stored", outcome.stored_kwh, "green"),
            ("Fed in", outcome.exported_kwh, "blue"),
        ),
        shares(
            "Where consumption comes from",
            load_kwh,
            ("PV", outcome.direct_kwh, "orange"),
            ("Battery", outcome.covered_kwh, "green"),
            ("Grid", outcome.imported_kwh, "blue"),
        ),
    )


def _money(result: PoolResult, outcome: YearBalance) -> Html:
    # One scale for both positions of the switch, so that the bars can be compared by eye.
    cases = [case for case in (result.without_pool, result.with_pool) if case]
    whole_eur = max(max(case.base_eur + case.energy_eur, case.feed_in_eur + case.bonus_eur) for case in cases)

    def sums(title: str, *parts: tuple[str, float, Colour]) -> Html:
        named = [Part(label, eur, colour, amount(eur, "EUR", 0)) for label, eur, colour in parts]
        return stack(title, amount(sum(part.value for part in named), "EUR", 0), named, whole_eur)

    base, energy = (
        ("Base price", "Energy") if outcome is result.without_pool else ("Flat rate", "Past the allowance")
    )
    return join(
        sums("Costs a year", (base, outcome.base_eur, "red"), (energy, outcome.energy_eur, "pink")),
        sums(
            "Income a year",
            ("Feed-in", outcome.feed_in_eur, "blue"),
            ("Pool bonus", outcome.bonus_eur, "sky"),
        ),
    )


def _side_by_side(result: PoolResult) -> Html:
    lines = (
        ("Base price or flat rate, EUR", "base_eur", 2),
        ("Energy bought, EUR", "energy_eur", 2),
        ("Feed-in, EUR", "feed_in_eur", 2),
        ("Pool bonus, EUR", "bonus_eur", 2),
        ("Income less costs, EUR", "balance_eur", 2),
        ("Full battery cycles", "cycles", 0),
    )
    cases = (result.without_pool, result.with_pool)
    rows = [
        [label, *(number(getattr(case, name) if case else None, decimals) for case in cases)]
        for label, name, decimals in lines
    ]
    use = None
    if reserve := result.reserve:
        use = hint(
            f"The pool calls the battery {percent(reserve.called_share, 1)} of the time. It charges "
            f"{amount(reserve.charged_kwh, 'kWh', 0)} and discharges "
            f"{amount(reserve.discharged_kwh, 'kWh', 0)}, which are metered apart."
        )
    return card("Side by side", table(["In a year", "Without", "With the pool"], rows), use)
