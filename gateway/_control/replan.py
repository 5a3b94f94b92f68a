"""When to plan again."""

from gateway._control.corridor import Plan
from gateway._control.decide import Decision
from gateway._site.site import Site


def needs_replan(site: Site, plan: Plan | None, time_s: float, energy_kwh: float, last: Decision) -> bool:
    """True when the plan is due, or reality has left it. Ask at most once a clock quarter-hour."""
    if plan is None or not plan.start_s <= time_s < plan.end_s:
        return True
    return time_s - plan.start_s >= site.planning.replan_minutes * 60
