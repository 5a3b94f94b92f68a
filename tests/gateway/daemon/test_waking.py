"""A sleeping inverter is woken ahead of the work that the plan expects."""

from types import SimpleNamespace

import pytest

from gateway._control.corridor import Corridor, Plan, PlanStep
from gateway._daemon.plan_in_force import PlanInForce
from tests.support.sites import factory

LIMITED = Corridor(import_limit_kw=40)


@pytest.mark.parametrize("work", [{"battery_kw": -20}, {"p90_kw": 45}])
@pytest.mark.parametrize("wake_s", [60, 1500])
def test_work_is_expected_from_the_wake_time_and_a_minute_before_until_it_is_over(work, wake_s):
    site = factory(battery={"inverter": {"sleeps": True, "wake_s": wake_s}})
    plans = PlanInForce(site, SimpleNamespace(is_trusted=lambda: True), None)
    rest = PlanStep(corridor=LIMITED, p90_kw=30)
    steps = (rest, rest, rest, PlanStep(corridor=LIMITED, **work), rest, rest)
    plans.plan = Plan(made_s=0, start_s=0, basis="model", steps=steps)
    awake_s = [time_s for time_s in range(0, 5400, 30) if plans.expects_work(time_s)]
    assert awake_s == list(range(2700 - wake_s - 60, 3600, 30))
