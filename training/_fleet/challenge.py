"""Train a challenger and score it against the active model. This runs on a worker, and touches no file."""

from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, format_time
from gateway._forecast.model import Model, check_model, parse_model
from gateway._forecast.predict import make_forecast
from gateway._site.site import Site
from training._fleet.outcome import Outcome
from training._model.fit.scores import pinball_kw
from training._model.fit.train import train_model
from training._model.fit.training_set import TooLittleHistoryError

_LEAST_QUARTERS = 48  # Of a day, for it to be scored.


@dataclass(frozen=True, kw_only=True)
class Contest:
    site: Site
    power: Table  # Without curtailed rows.
    weather: Table | None
    active: bytes | None  # With none, the rival is the gateway's fallback forecast.
    test_days: int
    min_gain_percent: float


def hold_contest(contest: Contest) -> tuple[Outcome, bytes | None]:
    """The outcome, and the challenger if it won. One site's failure must not end the others' training."""
    try:
        return _hold(contest)
    except TooLittleHistoryError as error:
        detail = f"Before the {contest.test_days} test days: {str(error).partition(' Give ')[0]}"
        return Outcome(site=contest.site.name, result="waiting", detail=detail), None
    except Exception as error:
        detail = str(error) if isinstance(error, InputError) else f"Training failed: {error!r}"
        return Outcome(site=contest.site.name, result="failed", detail=detail), None


def is_better(challenger_kw: Floats, active_kw: Floats, min_gain_percent: float) -> bool:
    """Better by the margin overall, and on most days: one lucky day is not enough."""
    by_margin = challenger_kw.mean() < active_kw.mean() * (1 - min_gain_percent / 100)
    return bool(by_margin and np.mean(challenger_kw < active_kw) > 0.5)


def _hold(contest: Contest) -> tuple[Outcome, bytes | None]:
    site, until_s = contest.site, contest.power.end_s
    from_s = until_s - contest.test_days * DAY_S
    active = parse_model(contest.active, "the active model") if contest.active else None
    if active and active.info.until_s > from_s:
        due = format_time(active.info.until_s + contest.test_days * DAY_S)
        detail = f"The active model has seen the test days. It can be compared once rows reach {due}."
        return Outcome(site=site.name, result="waiting", detail=detail), None
    days = _measured_days(contest, from_s, until_s)
    if 2 * len(days) <= contest.test_days:
        detail = f"Only {len(days)} of the last {contest.test_days} days were measured and uncurtailed."
        return Outcome(site=site.name, result="waiting", detail=detail), None

    trained = train_model(site, contest.power, contest.weather, from_s)
    challenger = parse_model(trained, "the new model")
    check_model(site, challenger)
    new_kw, active_kw = (_daily_pinball_kw(contest, model, days) for model in (challenger, active))
    won = is_better(new_kw, active_kw, contest.min_gain_percent)
    rival = "the active model" if active else "the forecast without a model"
    outcome = Outcome(
        site=site.name,
        result="better" if won else "kept",
        detail=f"The new model beat {rival} on {np.sum(new_kw < active_kw)} of {len(days)} days.",
        test_from=format_time(from_s),
        test_until=format_time(until_s),
        active_pinball_kw=round(float(active_kw.mean()), 4),
        new_pinball_kw=round(float(new_kw.mean()), 4),
    )
    return outcome, trained if won else None


def _measured_days(contest: Contest, from_s: int, until_s: int) -> dict[int, Floats]:
    """Quarter-hour residuals by the start of their test day."""
    days = {
        start_s: contest.power.means("residual_kw", np.arange(start_s, start_s + DAY_S + 1, QUARTER_S))
        for start_s in range(from_s, until_s, DAY_S)
    }
    return {start_s: kw for start_s, kw in days.items() if np.isfinite(kw).sum() >= _LEAST_QUARTERS}


def _daily_pinball_kw(contest: Contest, model: Model | None, days: dict[int, Floats]) -> Floats:
    """Each day is forecast at its start, from what the gateway knew by then."""
    losses_kw = []
    for start_s, measured_kw in days.items():
        forecast = make_forecast(
            contest.site, model, start_s, start_s + DAY_S, contest.weather, contest.power
        )
        known = np.isfinite(measured_kw)
        losses_kw.append(pinball_kw(forecast.quantiles_kw[known], measured_kw[known]))
    return np.array(losses_kw)
