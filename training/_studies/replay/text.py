"""A replay's results for a terminal."""

import click

from gateway._cli.output import echo_table
from training._studies.replay.run import Replay


def echo_bills(result: Replay) -> None:
    """Print the replay's bill beside its yardsticks."""
    summary, currency = result.summary(), result.site.tariff.currency
    bills = {
        "no battery": result.without_battery,
        "plain rule": result.plain_rule,
        result.site.planning.strategy: result.bill,
        "perfect foresight": result.foresight,
    }
    click.echo(f"{result.site.name}, {summary['from']} to {summary['until']}, in {currency}\n")
    rows, wears = [], any(result.net_saving_eur(bill) != result.saving_eur(bill) for bill in bills.values())
    for name, bill in bills.items():
        if bill:
            percent = result.saving_percent(bill)
            euros = (bill.purchase_eur, bill.feed_in_eur, bill.demand_eur, result.saving_eur(bill))
            shares = "-" if percent is None else f"{percent:z.1f}"
            rows.append([name, f"{bill.peak_kw:.1f}", *(f"{eur:z,.2f}" for eur in euros), shares])
            rows[-1] += [f"{result.net_saving_eur(bill):z,.2f}"] * wears
    header = ["", "peak kW", "purchases", "feed-in", "demand charge", "saving", "%"]
    echo_table(header + ["net of wear"] * wears, rows)
    if fade := result.bill.fade:
        click.echo(
            f"\nA new battery would lose {100 * fade.capacity_lost:.2f} % of its capacity in this time, and "
            f"{100 * fade.capacity_lost_in_life:.1f} % in its life. "
            f"That costs {fade.cost_eur:,.2f} {currency} here, which no column counts."
        )
    if result.reserve:
        totals = result.reserve.totals()
        click.echo(
            f"\nFrequency reserve earns {totals.fcr_revenue_eur:,.2f} EUR on top: "
            f"{totals.fcr_blocks_offered} blocks, "
            f"of which {totals.fcr_blocks_violated} were violated and go unpaid."
        )
