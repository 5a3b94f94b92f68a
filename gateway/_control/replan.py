"""When to plan again."""

from gateway._control.corridor import Plan
from gateway._control.decide import Decision
from gateway._control.fcr.blocks import offers_due
from gateway._control.peak_limit import is_limit_lost
from gateway._control.reason import Reason
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._site.site import Site

_OFF_COURSE_SOC = 0.3
_ON_COURSE_SOC = 0.02


def needs_replan(site: Site, plan: Plan | None, time_s: float, energy_kwh: float, last: Decision) -> bool:
    """True when the plan is due, or reality has left it. Ask at most once a clock quarter-hour."""
    if plan is None or not plan.start_s <= time_s < plan.end_s or offers_due(site, plan, time_s):
        return True
    age_s = time_s - plan.start_s
    due = age_s >= site.planning.replan_minutes * 60
    step, before = plan.step_at(time_s), plan.step_at(time_s - QUARTER_S)
    if plan.basis == "rule" or step is None or before is None:
        return due

    off_soc = abs(energy_kwh - before.energy_kwh) / site.battery.capacity_kwh
    if due:
        residual_kw = last.state.residual_kw
        as_forecast = residual_kw is not None and before.p10_kw <= residual_kw <= before.p90_kw
        # Within the hour, a plan that is coming true would only be made again as it is.
        return age_s >= HOUR_S or off_soc > _ON_COURSE_SOC or not as_forecast
    if is_limit_lost(site, step.corridor, last.state.demand):
        return True
    if last.reason is Reason.SHAVING_PEAK and energy_kwh < before.energy_kwh:
        return age_s >= 2 * QUARTER_S and off_soc > _OFF_COURSE_SOC / 2
    return age_s >= 2 * HOUR_S and off_soc > _OFF_COURSE_SOC
