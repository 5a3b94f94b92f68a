"""Champion and challenger: train a new model, and score it against the active one on days that neither saw.

This runs on a worker, and touches no file.
"""

from dataclasses import dataclass

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, format_time
from gateway._forecast.model import Model, check_model, parse_model
from gateway._forecast.predict import make_forecast
from gateway._site.site import Site
from training._fleet.outcome import RetrainOutcome
from training._model.fit.scores import pinball_kw
from training._model.fit.training_set import TooLittleHistoryError, training_rows

TEST_DAYS = 7
MIN_GAIN_PERCENT = 2.0
_LEAST_QUARTERS = 48  # A day is scored if half of it was measured.


@dataclass(frozen=True, kw_only=True)
class Challenge:
    """All that one site's comparison needs."""

    site: Site
    power: Table  # Without curtailed rows.
    weather: Table | None
    prices: Table | None = None  # For the backtest.
    active: bytes | None  # The champion. With none, it is the gateway's forecast without a model.
    test_days: int
    min_gain_percent: float


def run_challenge(challenge: Challenge) -> tuple[RetrainOutcome, bytes | None]:
    """The outcome, and the challenger if it won. One site's failure must not end the others' training."""
    try:
        return _train_and_score(challenge)
    except TooLittleHistoryError as error:
        detail = f"Before the {challenge.test_days} test days: {str(error).partition(' Give ')[0]}"
        return RetrainOutcome(site=challenge.site.name, result="waiting", detail=detail), None
    except Exception as error:
        detail = str(error) if isinstance(error, InputError) else f"Training failed: {error!r}"
        return RetrainOutcome(site=challenge.site.name, result="failed", detail=detail), None


def is_better(challenger_kw: Floats, active_kw: Floats, min_gain_percent: float) -> bool:
    """Better by the margin overall, and on most days: one lucky day is not enough."""
    by_margin = challenger_kw.mean() < active_kw.mean() * (1 - min_gain_percent / 100)
    return bool(by_margin and np.mean(challenger_kw < active_kw) > 0.5)


def _train_and_score(challenge: Challenge) -> tuple[RetrainOutcome, bytes | None]:
    site, until_s = challenge.site, challenge.power.end_s
    from_s = until_s - challenge.test_days * DAY_S
    active = parse_model(challenge.active, "the active model") if challenge.active else None
    if active and active.info.until_s > from_s:
        due = format_time(active.info.until_s + challenge.test_days * DAY_S)
        detail = f"The active model has seen the test days. It can be compared once rows reach {due}."
        return RetrainOutcome(site=site.name, result="waiting", detail=detail), None
    days = _measured_days(challenge, from_s, until_s)
    if 2 * len(days) <= challenge.test_days:
        detail = f"Only {len(days)} of the last {challenge.test_days} days were measured and uncurtailed."
        return RetrainOutcome(site=site.name, result="waiting", detail=detail), None

    rows = training_rows(site, challenge.power, challenge.weather, from_s)
    # A young gateway comes here each night, and need not load scikit-learn to learn that it must wait.
    from training._model.fit.train import fit_model

    trained = fit_model(site, rows, site.forecast, prices=challenge.prices).to_bytes()
    challenger = parse_model(trained, "the new model")
    check_model(site, challenger)
    new_kw, active_kw = (_daily_pinball_kw(challenge, model, days) for model in (challenger, active))
    won = is_better(new_kw, active_kw, challenge.min_gain_percent)
    rival = "the active model" if active else "the forecast without a model"
    outcome = RetrainOutcome(
        site=site.name,
        result="better" if won else "kept",
        detail=f"The new model beat {rival} on {np.sum(new_kw < active_kw)} of {len(days)} days.",
        test_from=format_time(from_s),
        test_until=format_time(until_s),
        active_pinball_kw=round(float(active_kw.mean()), 4),
        new_pinball_kw=round(float(new_kw.mean()), 4),
    )
    return outcome, trained if won else None


def _measured_days(challenge: Challenge, from_s: int, until_s: int) -> dict[int, Floats]:
    """Quarter-hour residuals by the start of their test day."""
    days = {
        start_s: challenge.power.means("residual_kw", np.arange(start_s, start_s + DAY_S + 1, QUARTER_S))
        for start_s in range(from_s, until_s, DAY_S)
    }
    return {start_s: kw for start_s, kw in days.items() if np.isfinite(kw).sum() >= _LEAST_QUARTERS}


def _daily_pinball_kw(challenge: Challenge, model: Model | None, days: dict[int, Floats]) -> Floats:
    """Each day is forecast at its start, from what the gateway knew by then."""
    losses_kw = []
    for start_s, measured_kw in days.items():
        forecast = make_forecast(
            challenge.site, model, start_s, start_s + DAY_S, challenge.weather, challenge.power
        )
        known = np.isfinite(measured_kw)
        losses_kw.append(pinball_kw(forecast.quantiles_kw[known], measured_kw[known]))
    return np.array(losses_kw)
