"""The report of a model's evaluation."""

from pathlib import Path

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.time import HOUR_S
from gateway._forecast.forecast import LEVELS, quantile_of
from gateway._ui.kit.blocks import Colour, card, columns, empty, headline, notes, table, tile, tiles
from gateway._ui.kit.chart import Band, Chart, Even, Line, Values, figure, rounded, zoom_buttons
from gateway._ui.kit.markup import Html
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import amount, local_range, number, percent
from training._model.evaluate.run import Evaluation
from training._model.evaluate.summary import Summary, summarise
from training._model.fit.scores import rms_kw

_NAMES: dict[str, tuple[str, Colour]] = {
    "forest": ("Model", "blue"),
    "curve": ("Power curve", "orange"),
    "persistence": ("Persistence", "pink"),
    "climatology": ("Climatology", "grey"),
}
_SHOWN_LEAD_H = 24
_MOST_DOTS = 3000
_BINS = 25


def write_evaluation_report(evaluation: Evaluation, path: Path) -> None:
    """Write forecast against outcome, error by lead time, calibration and the power curve as one page."""
    site, summary, rows = evaluation.site, summarise(evaluation), _day_ahead_rows(evaluation)
    page = build_page(
        "forecast evaluation",
        site.name,
        local_range(evaluation.time_s.min(), evaluation.time_s.max() + HOUR_S, site.zone),
        _verdict(summary),
        _figures(summary),
        _timeline(evaluation, rows),
        columns(_by_lead(evaluation), _calibration(evaluation)),
        columns(_against_outcome(evaluation, rows), _power_curve(evaluation, rows) if site.wind else None),
        _scores(summary),
    )
    write_page(path, page)


def _day_ahead_rows(evaluation: Evaluation) -> Ints:
    """One row for each hour: the forecast made nearest to a day before."""
    order = np.lexsort((np.abs(evaluation.lead_h - _SHOWN_LEAD_H), evaluation.time_s))
    return order[np.unique(evaluation.time_s[order], return_index=True)[1]]


def _verdict(summary: Summary) -> Html:
    own_kw = summary.scores["forest"].rms_kw
    rival_kw, rival = min((score.rms_kw, name) for name, score in summary.scores.items() if name != "forest")
    rival = f"the best simple forecast ({_NAMES[rival][0].lower()})"
    words = f"The model does not beat {rival}."
    if own_kw < rival_kw:
        words = f"The model's error is {percent(1 - own_kw / rival_kw)} under that of {rival}."
    return headline(
        words, notes(summary.notes), tone="good" if own_kw < rival_kw and not summary.notes else "warn"
    )


def _figures(summary: Summary) -> Html:
    score = summary.scores["forest"]
    rated = score.rms_share_of_rated
    importing = score.lulls_hit + score.lulls_missed
    return tiles(
        tile(
            "RMS error",
            amount(score.rms_kw, "kW"),
            f"{percent(rated, 1)} of rated power" if rated else "Hourly means",
        ),
        tile("Bias", amount(score.bias_kw, "kW", signed=True), "Above zero it expects too much import"),
        tile("Inside the 80 % band", percent(summary.p10_p90_share), "Of outcomes, from P10 to P90"),
        tile(
            "Import hours foreseen",
            percent(score.lulls_hit / importing if importing else None),
            f"{number(score.false_lulls, 0)} false calls in {number(summary.rows, 0)} forecast hours",
        ),
    )


def _timeline(evaluation: Evaluation, rows: Ints) -> Html:
    start_s = int(evaluation.time_s[rows[0]])
    hours = (evaluation.time_s[rows] - start_s) // HOUR_S

    def hourly(values_kw: Floats) -> Values:
        spread_kw = np.full(hours[-1] + 2, np.nan)
        spread_kw[hours], spread_kw[-1] = values_kw[rows], values_kw[rows[-1]]
        return rounded(spread_kw.tolist())

    low, high = (hourly(quantile_of(evaluation.quantiles_kw, level)) for level in (0.1, 0.9))
    chart = Chart(
        x=Even(start_s, HOUR_S, len(low)),
        zone=evaluation.site.place.timezone,
        y_label="Power, + is import",
        unit="kW",
        lines=[
            Line("Measured", hourly(evaluation.measured_kw), "ink", stepped=True),
            Line("Forecast", hourly(evaluation.forecasts_kw["forest"]), "blue", stepped=True),
        ],
        bands=[Band("80 % band", low, high, "sky", stepped=True)],
        height=320,
    )
    lead = "Each hour beside the forecast made about a day before. Drag across the chart to zoom."
    return card("Hour by hour", zoom_buttons(), figure("timeline", chart), lead=lead)


def _by_lead(evaluation: Evaluation) -> Html:
    leads_h = np.unique(evaluation.lead_h)
    lines = []
    for name, forecast_kw in evaluation.forecasts_kw.items():
        by_lead = (evaluation.lead_h == lead_h for lead_h in leads_h)
        errors_kw = rounded(rms_kw(forecast_kw[rows], evaluation.measured_kw[rows]) for rows in by_lead)
        label, colour = _NAMES[name]
        lines.append(Line(label, errors_kw, colour, "dashed" if name == "climatology" else "solid"))
    hours = (leads_h + 1).tolist()
    chart = Chart(x=hours, x_label="Lead time", x_unit="h", y_label="RMS error", unit="kW", lines=lines)
    return card("Error by lead time", figure("lead", chart), lead="Lower is better.")


def _calibration(evaluation: Evaluation) -> Html:
    stated = rounded([0, *(100 * LEVELS).tolist(), 100], 1)
    under = (evaluation.measured_kw[:, None] <= evaluation.quantiles_kw).mean(axis=0)
    chart = Chart(
        x=[level or 0 for level in stated],
        x_label="Forecast percentile",
        x_unit="%",
        y_label="Outcomes at or under it",
        unit="%",
        lines=[
            Line("Ideal", stated, "grey", "dashed"),
            Line("Model", rounded([None, *(100 * under).tolist(), None], 1), "blue", "dots"),
        ],
        y_range=(-3, 103),
    )
    return card("Calibration", figure("calibration", chart), lead="On the diagonal, the stated odds hold.")


def _against_outcome(evaluation: Evaluation, rows: Ints) -> Html:
    forecast_kw = evaluation.forecasts_kw["forest"]
    rows = _thinned(rows, forecast_kw)
    chart = Chart(
        x=forecast_kw[rows].round(2).tolist(),
        x_label="Forecast",
        x_unit="kW",
        y_label="Measured",
        unit="kW",
        lines=[
            Line("Hours", rounded(evaluation.measured_kw[rows].tolist()), "blue", "dots"),
            Line("Ideal", rounded(forecast_kw[rows].tolist()), "ink", "dashed"),
        ],
        height=300,
    )
    return card(
        "Forecast against outcome", figure("scatter", chart), lead="About a day ahead; import is positive."
    )


def _power_curve(evaluation: Evaluation, rows: Ints) -> Html:
    rows = _thinned(rows, evaluation.hub_wind_mps)
    if len(rows) < 2:
        return card("Power curve", empty("The power curve needs a wind forecast. Give one with --weather."))
    wind_mps = evaluation.hub_wind_mps[rows]
    bins = np.array_split(np.arange(len(rows)), min(_BINS, len(rows)))
    centres_mps = [wind_mps[each].mean() for each in bins]
    lines = [Line("Measured hours", rounded((-evaluation.measured_kw[rows]).tolist()), "grey", "dots")]
    for name in ("curve", "forest"):
        if name in evaluation.forecasts_kw:
            means_kw = [-evaluation.forecasts_kw[name][rows[each]].mean() for each in bins]
            output_kw = np.interp(wind_mps, centres_mps, means_kw, left=np.nan, right=np.nan)
            lines.append(Line(_NAMES[name][0], rounded(output_kw.tolist()), _NAMES[name][1]))
    chart = Chart(
        x=wind_mps.round(2).tolist(),
        x_label="Forecast wind at the hub",
        x_unit="m/s",
        y_label="Output",
        unit="kW",
        lines=lines,
        height=300,
    )
    return card(
        "Power curve", figure("curve", chart), lead="The lines are each forecast's mean at that wind."
    )


def _thinned(rows: Ints, by: Floats) -> Ints:
    """Few enough rows to draw as dots, in the order of a value that they must have."""
    known = rows[np.isfinite(by[rows])]
    return known[np.argsort(by[known], kind="stable")][:: len(known) // _MOST_DOTS + 1]


def _scores(summary: Summary) -> Html:
    rows = [
        [
            _NAMES[name][0],
            *(number(kw) for kw in (score.rms_kw, score.mae_kw, score.bias_kw)),
            *(number(count, 0) for count in (score.lulls_hit, score.lulls_missed, score.false_lulls)),
        ]
        for name, score in summary.scores.items()
    ]
    header = ["Forecast", "RMS, kW", "MAE, kW", "Bias, kW", "Import foreseen", "Missed", "False calls"]
    lead = f"All lead times; counts are forecast hours. Pinball loss: {amount(summary.pinball_kw, 'kW')}."
    return card("Scores", table(header, rows), lead=lead)
