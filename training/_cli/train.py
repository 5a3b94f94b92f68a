"""`gridkeel train`."""

from math import inf
from pathlib import Path

import click

from gateway._cli.options import FILE, check_writable, json_option, site_argument
from gateway._cli.output import echo_json
from gateway._cli.tables import TableFiles, table_options
from gateway._core.durable import write_durably
from gateway._core.errors import InputError
from gateway._core.time import billing_period, format_time, parse_time
from gateway._planning.peak.backtest_results import read_backtest
from gateway._planning.peak.policy import choose_policy
from gateway._site.load import load_site
from gateway._site.tariff import Period
from gateway._tariff.demand import Demand, roll_demand
from gateway._tariff.peaks import peak_terms
from training._cli.inputs import weather_for


@click.command()
@site_argument
@table_options("power", "weather", "prices", required=("power",))
@click.option("--until", "until_text", metavar="TIME", help="Train on the rows before this time only.")
@click.option("--out", type=FILE, required=True, help="The model file to write.")
@click.option("--search", is_flag=True, help="Search the forest's settings on time-ordered splits first.")
@json_option
def train(
    site_path: Path, tables: TableFiles, until_text: str | None, out: Path, search: bool, as_json: bool
) -> None:
    """Train a forecast, and backtest the import limit, on a site's history."""
    from training._model.fit.search import search_settings
    from training._model.fit.train import fit_model
    from training._model.fit.training_set import training_rows

    site = load_site(site_path)
    check_writable(out)
    until_s = None if until_text is None else parse_time(until_text, site.zone, "--until")
    power = tables.read("power", site)
    if until_s is not None and until_s <= power.time_s[0]:
        raise InputError(
            f"--until {until_text}: the power file starts at {format_time(power.time_s[0])}, "
            "so there is nothing to train on. Give a later --until."
        )
    rows = training_rows(site, power, weather_for(site, tables), until_s)
    prices = tables.optional("prices", site)
    if prices is None and site.tariff.follows_spot and peak_terms(site):
        click.echo(
            "Warning: the tariff follows the spot price, but the backtest has none, so its import limit "
            "takes no account of trading. Give the prices with --prices.",
            err=True,
        )
    model = fit_model(
        site, rows, search_settings(rows, site.forecast, True) if search else site.forecast, True, prices
    )
    content, info = model.to_bytes(), model.info
    write_durably(out, content)

    terms = peak_terms(site)
    period: Period = "month" if any(term.period == "month" for term in terms) else "year"
    period_start_s = billing_period(info.until_s, site.zone, period)[0]
    results = read_backtest(model)
    policy = choose_policy(site, results, period_start_s, roll_demand(site, Demand(), period_start_s))
    limits_kw = [(term.label, kw) for term, kw in zip(terms, policy.limits_kw, strict=False) if kw < inf]
    summary = {
        "bytes": len(content),
        "from": format_time(info.from_s),
        "until": format_time(info.until_s),
        "rows": info.rows,
        "features": info.recipe.names,
        "settings": info.settings,
        "scores": info.scores,
        "import_limit_kw": policy.import_limit_kw,
        "peak_limits": [{"term": label, "limit_kw": kw} for label, kw in limits_kw],
        "reserve_kwh": policy.margin_kwh,
    }
    if as_json:
        echo_json(summary)
        return
    scores = info.scores
    click.echo(
        f"Wrote {out} ({len(content) / 1e6:.1f} MB) from {info.rows} rows, "
        f"{summary['from']} to {summary['until']}."
    )
    click.echo(
        f"On held-out days: RMS error {scores['rms_kw']:.1f} kW "
        f"(a constant guess: {scores['climatology_rms_kw']:.1f}); "
        f"P10-P90 holds {scores['p10_p90_share']:.0%}."
    )
    if results and not limits_kw:
        click.echo(
            "Backtest: keeping energy for the peak would cost more than it protects, so no limit is held."
        )
    elif results:
        held = " and ".join(f"{kw:.1f} kW" + f" ({label})" * (len(terms) > 1) for label, kw in limits_kw)
        click.echo(f"Backtest: hold import to {held}, with a margin of {policy.margin_kwh:.1f} kWh.")
