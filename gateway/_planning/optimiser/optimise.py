"""The `planned` strategy: the LP sets the import limit, and the water values set the corridor."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gateway._control.corridor import Corridor, EnergiesByResidual
from gateway._core.arrays import Floats, Ints
from gateway._forecast.forecast import LEVELS, Forecast
from gateway._forecast.model import Model
from gateway._forecast.nowcast import SHARES
from gateway._planning.horizon import Horizon, permission_along, step_edges, step_means
from gateway._planning.inputs import PlanningInputs
from gateway._planning.optimiser.bounds import energy_bounds_kwh
from gateway._planning.optimiser.shaving import limits_stand
from gateway._planning.optimiser.states import chain_states
from gateway._planning.peak.backtest_results import read_backtest
from gateway._planning.peak.limits import PeakLimits, peak_limits
from gateway._site.site import Site
from gateway._tariff.peaks import has_only_demand_charge

_Limits = tuple[float | None, tuple[tuple[int, float], ...]]  # A corridor's import limit and peak limits.
_USUAL_PERSISTENCE = 0.91  # Without a model; measured sites have 0.88 to 0.95.
_HOME_PERSISTENCE = 0.78  # A home's errors are mostly appliances, which run for under an hour.
_MEDIAN = int(np.argmin(np.abs(LEVELS - 0.5)))


@dataclass(frozen=True)
class PlannedCorridors:
    """What a strategy gives for each quarter-hour."""

    corridors: list[Corridor]
    notes: tuple[str, ...] = ()
    energy_kwh: Floats | None = None  # The LP's trajectory, if the plan rests on a point forecast.


def optimise(
    site: Site, model: Model | None, inputs: PlanningInputs, forecast: Forecast, quarters: Horizon, count: int
) -> PlannedCorridors:
    """Plan over all of `quarters`, and give corridors for the first `count` of them."""
    on_point = site.planning.method == "point"
    edges = np.arange(len(forecast.time_s) + 1) if on_point else step_edges(site, forecast.time_s)
    results, notes = read_backtest(model) if model else None, []
    if results and (misfit := results.misfit(site)):
        notes.append(f"The model was backtested for {misfit}, so its limits are not used. Train it again.")
        results = None
    peaks = peak_limits(site, results, inputs.demand, forecast, 100 * quarters.shortfall_eur_per_kwh())
    horizon = replace(quarters, buy_eur_per_kwh=quarters.buy_eur_per_kwh + peaks.fee_eur_per_kwh).merged(
        edges
    )

    mean_kw, step_peaks = step_means(forecast.mean_kw, edges), peaks.merged(edges)
    schedule = None
    adjustable = site.planning.import_limit_kw is None
    # Under risk the LP raises a limit that the forecast would break; one that is never reached stands.
    is_reached = adjustable and (mean_kw > step_peaks.import_limit_kw).any()
    if on_point or (
        is_reached
        and not limits_stand(site, horizon, mean_kw, step_peaks, inputs.energy_kwh, inputs.charge_allowed)
    ):
        from gateway._planning.optimiser.schedule import solve_schedule

        schedule = solve_schedule(
            site,
            horizon,
            mean_kw,
            energy_kwh=inputs.energy_kwh,
            charge_allowed=inputs.charge_allowed,
            peaks=step_peaks.terms,
        )
        if schedule is None:
            notes.append("The solver failed, so the import limit was not checked against the forecast.")
        elif adjustable:
            peaks = peaks.raised(schedule.grid_kw.repeat(np.diff(edges)))
            step_peaks = peaks.merged(edges)

    residual_kw = mean_kw[:, None] if on_point else step_means(forecast.quantiles_kw, edges)
    persistence = _persistence(site, model, holds_a_limit=bool(np.isfinite(peaks.import_limit_kw).any()))
    states = chain_states(site, residual_kw, horizon.hours, persistence, inputs.charge_allowed)
    wanted = min(int(np.searchsorted(edges, count)), len(residual_kw))
    edges, residual_kw = edges[: wanted + 1], residual_kw[:wanted]
    bounds_kwh = energy_bounds_kwh(site, horizon, states, step_peaks, wanted)
    bounds_kwh = bounds_kwh.reshape(wanted, -1, residual_kw.shape[1], 4)  # With permission, and without.
    usual_kwh = _usual_kwh(site, residual_kw, bounds_kwh, inputs.charge_allowed)
    limits = _limits(site, peaks, count)
    corridors = _corridors(edges, residual_kw, bounds_kwh, usual_kwh, limits, quarters)
    energy_kwh = schedule.energy_kwh[:count] if on_point and schedule else None
    return PlannedCorridors(corridors, tuple(notes), energy_kwh)


def _persistence(site: Site, model: Model | None, holds_a_limit: bool) -> float:
    """Spells of hours are what break a limit. Trading loses more by taking a kettle for such a spell."""
    if model:
        return model.info.nowcast.persistence if holds_a_limit else model.info.nowcast.first_hour_persistence
    is_home = site.wind is None and site.load.shape == "home"
    return _HOME_PERSISTENCE if is_home and not holds_a_limit else _USUAL_PERSISTENCE


def _limits(site: Site, peaks: PeakLimits, count: int) -> list[_Limits]:
    """Where one limit for all hours says everything, there are none by term."""
    terms = () if has_only_demand_charge(site) else peaks.terms
    by_term = [(term.meter_id, term.limit_kw[:count].tolist()) for term in terms]
    return [
        (kw if kw < inf else None, tuple((meter, kws[step]) for meter, kws in by_term if kws[step] < inf))
        for step, kw in enumerate(peaks.import_limit_kw[:count].tolist())
    ]


def _usual_kwh(site: Site, residual_kw: Floats, bounds_kwh: Floats, charge_allowed: bool) -> Floats:
    """Each step's four energies if the median came true."""
    median = min(_MEDIAN, residual_kw.shape[1] - 1)
    if site.interlock is None:
        return bounds_kwh[:, 0, median]
    allowed = permission_along(site.interlock, residual_kw[:, median], charge_allowed)
    return np.where(allowed[:, None], bounds_kwh[:, 0, median], bounds_kwh[:, -1, median])


def _corridors(
    edges: Ints,
    residual_kw: Floats,
    bounds_kwh: Floats,
    usual_kwh: Floats,
    limits: list[_Limits],
    quarters: Horizon,
) -> list[Corridor]:
    """Spread the steps' energies over their quarter-hours. The first ones also get them by residual."""
    count = len(limits)
    fcr_kw, low_kwh, high_kwh = quarters.fcr_kw[:count], quarters.low_kwh[:count], quarters.high_kwh[:count]
    states = residual_kw.shape[1]
    quarter_kwh = np.column_stack(
        [np.interp(np.arange(1, len(fcr_kw) + 1), edges[1:], kwh) for kwh in usual_kwh.T]
    )
    quarter_kwh = np.clip(quarter_kwh, low_kwh[:, None], high_kwh[:, None])
    fine = min(int((edges == np.arange(len(edges))).sum()) - 1, len(fcr_kw)) if states > 1 else 0
    tables = _by_residual(residual_kw[:fine], bounds_kwh[:fine]) + [((), ())] * (len(fcr_kw) - fine)
    return [
        Corridor(
            floor_kwh=floor,
            refill_kwh=refill,
            ceiling_kwh=ceiling,
            sell_kwh=sell,
            import_limit_kw=limit_kw,
            peak_limits=by_term,
            limit_follows_peak=limit_kw is not None or bool(by_term),
            fcr_kw=fcr,
            by_residual=table[0],
            by_residual_interlocked=table[1],
        )
        for (floor, refill, ceiling, sell), fcr, table, (limit_kw, by_term) in zip(
            quarter_kwh.round(4).tolist(), fcr_kw.tolist(), tables, limits, strict=True
        )
    ]


def _by_residual(
    residual_kw: Floats, bounds_kwh: Floats
) -> list[tuple[EnergiesByResidual, EnergiesByResidual]]:
    """For each step, the table with permission to charge and that without. One that adds nothing is empty."""
    if not len(residual_kw):
        return []
    # States with one residual, such as a constant stand-by draw, cannot be told apart: they share their mean.
    residual_kw = residual_kw.round(3)
    alike = (residual_kw[:, :, None] == residual_kw[:, None, :]) * SHARES
    shared_kwh = ((alike / alike.sum(axis=2, keepdims=True))[:, None] @ bounds_kwh).round(4)
    rows = np.empty((*shared_kwh.shape[:3], 5))
    rows[..., 0], rows[..., 1:] = residual_kw[:, None], shared_kwh
    varies = np.ptp(shared_kwh, axis=(1, 2)).max(axis=1) > 1e-3
    differs = np.ptp(shared_kwh, axis=1).max(axis=(1, 2)) > 1e-3

    def table(step: int, permission: int) -> EnergiesByResidual:
        return tuple(dict.fromkeys(map(tuple, rows[step, permission].tolist())))

    return [
        (table(step, 0) if varies[step] else (), table(step, -1) if differs[step] else ())
        for step in range(len(rows))
    ]
