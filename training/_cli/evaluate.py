"""`gridkeel evaluate`."""

from pathlib import Path

import click

from gateway._cli.options import (
    FILE,
    check_writable,
    from_option,
    json_option,
    parse_range,
    report_option,
    site_argument,
)
from gateway._cli.output import echo_json, echo_table
from gateway._cli.tables import TableFiles, table_options
from gateway._forecast.model import load_model
from gateway._site.load import load_site
from training._model.evaluate import run
from training._model.evaluate.summary import Summary, summarise


@click.command()
@site_argument
@click.option("--model", "model_path", type=FILE, required=True, help="From `train`.")
@table_options("power", "weather", required=("power",))
@from_option
@click.option("--until", "until_text", metavar="TIME", help="The end. [default: the end of the data]")
@report_option
@json_option
def evaluate(
    site_path: Path,
    model_path: Path,
    tables: TableFiles,
    from_text: str,
    until_text: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Score a model beside the power curve, persistence and climatology, hour by hour up to 72 h ahead."""
    site = load_site(site_path)
    from_s, until_s = parse_range(site, from_text, until_text)
    check_writable(report)
    model, power, weather = (
        load_model(model_path),
        tables.read("power", site),
        tables.optional("weather", site),
    )
    evaluation = run.evaluate(site, model, power, weather, from_s, until_s, progress=True)
    if report:
        from training._model.evaluate.report import write_evaluation_report

        write_evaluation_report(evaluation, report)
    (echo_json if as_json else _echo_summary)(summarise(evaluation))


def _echo_summary(summary: Summary) -> None:
    scores = summary.scores.values()
    rows = [["RMS error, kW", *(f"{score.rms_kw:.1f}" for score in scores)]]
    for lead in summary.scores["forest"].rms_kw_by_lead:
        rows.append([f"  {lead} ahead", *(f"{score.rms_kw_by_lead[lead]:.1f}" for score in scores)])
    rows += [
        ["Mean absolute error, kW", *(f"{score.mae_kw:.1f}" for score in scores)],
        ["Bias, kW", *(f"{score.bias_kw:.1f}" for score in scores)],
        ["Import hours hit", *(str(score.lulls_hit) for score in scores)],
        ["Import hours missed", *(str(score.lulls_missed) for score in scores)],
        ["False alarms", *(str(score.false_lulls) for score in scores)],
    ]
    click.echo(f"{summary.site}, {summary.start} to {summary.until}, {summary.rows} forecast hours\n")
    echo_table(("", *summary.scores), rows)
    click.echo(
        f"\nThe forest's P10-P90 holds {summary.p10_p90_share:.0%}; "
        f"its pinball loss is {summary.pinball_kw:.1f} kW."
    )
