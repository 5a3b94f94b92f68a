"""The study's results for a terminal."""

import click

from gateway._cli.output import echo_table
from training._studies.pool.study import RANGES, FcrUse, PoolResult
from training._studies.pool.sweep import PaperCase, Sensitivity

_ROWS = (
    ("PV used directly, kWh", "direct_kwh", ".0f"),
    ("PV stored, kWh", "stored_kwh", ".0f"),
    ("PV exported, kWh", "exported_kwh", ".0f"),
    ("Load from the battery, kWh", "covered_kwh", ".0f"),
    ("Load from the grid, kWh", "imported_kwh", ".0f"),
    ("Self-consumption", "self_consumption", ".1%"),
    ("Autarky", "autarky", ".1%"),
    ("Full cycles", "cycles", ".0f"),
    ("Base price, EUR", "base_eur", ".2f"),
    ("Energy, EUR", "energy_eur", ".2f"),
    ("Feed-in income, EUR", "feed_in_eur", ".2f"),
    ("Feed-in bonus, EUR", "bonus_eur", ".2f"),
    ("Income less costs, EUR", "balance_eur", ".2f"),
)


def echo_result(result: PoolResult) -> None:
    household = result.household
    click.echo(
        f"{household.consumption_kwh:.0f} kWh a year, a {household.battery_kwh:g} kWh battery, "
        f"{household.pv_kwp:g} kWp of PV yielding {result.pv_kwh:.0f} kWh\n"
    )
    outcomes = result.without_pool, result.with_pool
    echo_table(
        ("A year", "Without pool", "With pool"),
        [
            (label, *(format(getattr(each, name), form) if each else "-" for each in outcomes))
            for label, name, form in _ROWS
        ],
    )
    click.echo()
    if result.reserve:
        _echo_reserve(result.reserve)
        click.echo(f"Tier: an allowance of {result.allowance_kwh:g} kWh.")
    if result.break_even_kwh is not None:
        click.echo(f"The largest tier breaks even with the next at {result.break_even_kwh} kWh a year.")
    click.echo(f"\n{result.summary}")


def echo_sweep(rows: list[Sensitivity]) -> None:
    click.echo("\nGain in EUR a year as one figure moves; - is no tier")
    lines = []
    for row in rows:
        lines.append((RANGES[row.name].label, *(f"{value:g}" for value in row.values), ""))
        lines.append(("  gain", *(_gain(gain) for gain in row.gains_eur), f"{row.swing_eur:.0f}"))
    echo_table(("", *[""] * len(rows[0].values), "Swing"), lines)


def echo_paper_cases(cases: list[PaperCase]) -> None:
    click.echo("\nThe paper's extreme cases. Its load and frequency series are not these")
    echo_table(
        ("Case", "kWh a year", "Battery kWh", "kWp", "Paper, EUR", "Here, EUR"),
        [
            (
                case.name,
                f"{case.result.household.consumption_kwh:g}",
                f"{case.result.household.battery_kwh:g}",
                f"{case.result.household.pv_kwp:g}",
                _gain(case.paper_gain_eur),
                _gain(case.result.gain_eur),
            )
            for case in cases
        ],
    )


def _echo_reserve(reserve: FcrUse) -> None:
    click.echo(
        f"Reserve ({reserve.dispatch} dispatch): {reserve.charged_kwh:.1f} kWh in and "
        f"{reserve.discharged_kwh:.1f} out, in {reserve.called_share:.1%} of the minutes; "
        f"{reserve.undelivered_kwh:.1f} kWh undelivered.\n"
        f"An even split asks for {reserve.even_charged_kwh:.1f} kWh in and "
        f"{reserve.even_discharged_kwh:.1f} out.\n"
        f"SoC management: {reserve.management_charged_kwh:.1f} kWh in and "
        f"{reserve.management_discharged_kwh:.1f} out."
    )
    if reserve.criterion_share is not None:
        click.echo(f"The 15-minute criterion holds {reserve.criterion_share:.2%} of the active time.")


def _gain(gain_eur: float | None) -> str:
    return "-" if gain_eur is None else f"{gain_eur:+.2f}"
