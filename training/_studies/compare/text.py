"""A comparison as text."""

from typing import NamedTuple

import click

from gateway._cli.output import echo_table
from gateway._core.time import format_time
from training._studies.compare.figures import RANKINGS, Figures
from training._studies.compare.run import Comparison


class _Column(NamedTuple):
    heading: str
    subheading: str
    figure: str  # A field of `Figures`.
    scale: float
    decimals: int

    def cell(self, figures: Figures) -> str:
        value = getattr(figures, self.figure)
        return "-" if value is None else f"{self.scale * value:z,.{self.decimals}f}"


_COLUMNS = (
    _Column("cost", "EUR", "cost_eur", 1, 2),
    _Column("saving", "EUR", "saving_eur", 1, 2),
    _Column("a year", "EUR/kWh", "saving_eur_per_kwh_year", 1, 2),
    _Column("import", "peak kW", "peak_import_kw", 1, 1),
    _Column("own", "peaks kW", "own_peaks_kw", 1, 1),
    _Column("export", "peak kW", "peak_export_kw", 1, 1),
    _Column("self-", "cons. %", "self_consumption", 100, 1),
    _Column("autarky", "%", "autarky", 100, 1),
    _Column("", "cycles", "cycles", 1, 1),
    _Column("kW/min", "max", "max_gradient_kw_per_min", 1, 2),
    _Column("kW/min", "mean", "mean_gradient_kw_per_min", 1, 3),
    _Column("peak", "score %", "peak_score", 100, 0),
    _Column("self-c.", "score %", "self_consumption_score", 100, 0),
)


def echo_comparison(comparison: Comparison, by: str) -> None:
    """Print the ranking by one figure, and the winners by each."""
    hidden = {
        "saving_eur_per_kwh_year": comparison.outcomes[0].battery_kwh is None,
        "own_peaks_kw": len(comparison.sites) == 1,
    }
    columns = [column for column in _COLUMNS if not hidden.get(column.figure)]

    def cells(figures: Figures) -> list[str]:
        return [column.cell(figures) for column in columns]

    span = f"{format_time(comparison.from_s)} to {format_time(comparison.until_s)}"
    click.echo(f"{' + '.join(comparison.sites)}, {span}, ranked by {by}\n")
    echo_table(
        ["", "", *(column.heading for column in columns)],
        [
            ["", "", *(column.subheading for column in columns)],
            *(
                [str(comparison.rank(outcome, by) or "-"), outcome.label, *cells(outcome.figures)]
                for outcome in comparison.ranked(by)
            ),
            ["", "no battery", *cells(comparison.without_battery)],
        ],
        text_columns=2,
    )
    if len(comparison.outcomes) > 1:
        click.echo()
        echo_table(["Best by", ""], [[name, _winners(comparison, name)] for name in RANKINGS], text_columns=2)


def _winners(comparison: Comparison, by: str) -> str:
    labels = [outcome.label for outcome in comparison.ranked(by) if comparison.rank(outcome, by) == 1]
    if len(labels) == len(comparison.outcomes):
        return "all alike"
    return "; ".join(labels[:3]) + (f"; {len(labels) - 3} more" if len(labels) > 3 else "") or "-"
