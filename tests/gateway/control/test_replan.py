import pytest

from gateway._control.corridor import Corridor, Plan, PlanStep
from gateway._control.decide import ControlState, Decision
from gateway._control.reason import Reason
from gateway._control.replan import needs_replan
from gateway._tariff.demand import Demand
from tests.support.sites import factory

STEP = PlanStep(corridor=Corridor(import_limit_kw=30), p10_kw=5, p90_kw=15, energy_kwh=60)
PLAN = Plan(made_s=0, start_s=0, basis="model", steps=(STEP,) * 288)


def asks(minutes, every=240, energy_kwh=60, residual_kw=10, peak_kw=0, reason=Reason.BALANCED):
    last = Decision(0, reason, ControlState(demand=Demand(peak_kw=peak_kw), residual_kw=residual_kw))
    return needs_replan(factory(planning={"replan_minutes": every}), PLAN, 60 * minutes, energy_kwh, last)


def test_a_plan_that_comes_true_stands_for_four_hours():
    assert not asks(225)
    assert asks(240)


@pytest.mark.parametrize(
    ("minutes", "reality"),
    [
        (120, {"energy_kwh": 25}),
        (15, {"peak_kw": 35}),
        (30, {"energy_kwh": 40, "reason": Reason.SHAVING_PEAK}),
    ],
)
def test_it_is_made_sooner_when_reality_leaves_it(minutes, reality):
    assert not asks(minutes)
    assert asks(minutes, **reality)


def test_quarter_hourly_replanning_skips_what_would_change_nothing():
    assert not asks(15, every=15)
    assert asks(15, every=15, residual_kw=20)
    assert asks(15, every=15, energy_kwh=55)
    assert asks(60, every=15)
