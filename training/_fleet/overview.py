"""Each site as the host knows it."""

import math
from pathlib import Path

from msgspec import Struct

from gateway._core.time import DAY_S, QUARTER_S, format_time
from gateway._store.reader import Reader, open_reader
from gateway._ui.status import Alarm
from training._fleet.watch.standing import SiteStanding, read_standings

_SCORED_STEPS = DAY_S // QUARTER_S


class ForecastError(Struct, frozen=True, kw_only=True):
    """The first 24 hours of each recorded plan, against the quarter-hours measured afterwards."""

    rms_kw: float
    bias_kw: float  # Forecast less measured.
    p10_p90_share: float
    quarters: int  # Pairs of a forecast and a measurement.


class SiteOverview(Struct, frozen=True, kw_only=True):
    site: str
    last_contact: str | None
    silent_s: float | None
    backlog_rows: int  # As of the last contact.
    version: str
    model_sha256: str | None
    model_version: int | None
    forecast_error: ForecastError | None
    mode: str
    soc: float | None
    saving_today_eur: float | None
    saving_period_eur: float | None
    alarms: tuple[Alarm, ...]  # Gravest first.


def fleet_overview(database: Path, days: int, now_s: float) -> list[SiteOverview]:
    """Worst first."""
    return [_overview(database, standing, days, now_s) for standing in read_standings(database, now_s)]


def _overview(database: Path, standing: SiteStanding, days: int, now_s: float) -> SiteOverview:
    heard_s, status, condition = standing.contact_s, standing.status, standing.condition
    with open_reader(database, standing.site) as reader:
        span_s = reader.span_s()
        until_s = min(span_s[1], (heard_s or now_s) + DAY_S) if span_s else 0
        error = forecast_error(reader, until_s - days * DAY_S, until_s) if span_s else None
    return SiteOverview(
        site=standing.site,
        last_contact=None if heard_s is None else format_time(heard_s),
        silent_s=None if heard_s is None else round(max(now_s - heard_s, 0.0), 1),
        backlog_rows=status.backlog_rows,
        version=status.version,
        model_sha256=status.model_sha256,
        model_version=status.model_version,
        forecast_error=error,
        mode=condition.mode,
        soc=condition.soc,
        saving_today_eur=condition.saving_today_eur,
        saving_period_eur=condition.saving_period_eur,
        alarms=standing.alarms,
    )


def forecast_error(reader: Reader, from_s: float, until_s: float) -> ForecastError | None:
    measured_kw = {
        quarter.time_s: quarter.mean_kw(quarter.residual_kwh)
        for quarter in reader.quarters(from_s, until_s)
        if quarter.measured_s >= QUARTER_S / 2 and not quarter.curtailed_s
    }
    errors_kw, inside = [], 0
    for plan in reader.plans(from_s - DAY_S, until_s):
        if plan.basis == "rule":  # It rests on no forecast.
            continue
        for index, step in enumerate(plan.steps[:_SCORED_STEPS]):
            time_s = plan.start_s + index * QUARTER_S
            if time_s >= plan.made_s and (actual_kw := measured_kw.get(time_s)) is not None:
                errors_kw.append(step.mean_kw - actual_kw)
                inside += step.p10_kw <= actual_kw <= step.p90_kw
    if not (count := len(errors_kw)):
        return None
    return ForecastError(
        rms_kw=round(math.hypot(*errors_kw) / math.sqrt(count), 3),
        bias_kw=round(sum(errors_kw) / count, 3),
        p10_p90_share=round(inside / count, 3),
        quarters=count,
    )
