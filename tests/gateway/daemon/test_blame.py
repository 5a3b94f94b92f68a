"""A model is blamed only for its own faults."""

from types import SimpleNamespace

import pytest

from gateway._control.corridor import Plan
from gateway._core.child import ChildError, LimitedChild, TimeLimitError
from gateway._daemon.plan_request import PlanReply
from gateway._updates.service import ModelService
from tests.support.rig import START_S, Rig, live_site

PLAN = Plan(made_s=START_S, start_s=START_S, basis="persistence", steps=())


@pytest.mark.parametrize(
    ("with_model", "without", "is_blamed"),
    [
        (ChildError("crashed"), None, True),
        (TimeLimitError("took over 60 s"), None, False),
        (ChildError("crashed"), ChildError("crashed"), False),
    ],
)
def test_only_a_crash_that_needs_the_model_counts(
    broker, tmp_path, monkeypatch, with_model, without, is_blamed
):
    def call(_child, _entry, request, _kind):
        if error := with_model if request.model_path else without:
            raise error
        return PlanReply(plan=PLAN, model_error=None)

    blamed = []
    model = SimpleNamespace(path="model.onnx", sha256="abc", version=1, installed_s=0)
    monkeypatch.setattr(LimitedChild, "call", call)
    monkeypatch.setattr(ModelService, "active", lambda _self: model)
    monkeypatch.setattr(ModelService, "planner_failed", lambda _self, sha256, _cause: blamed.append(sha256))
    with Rig(live_site(broker), tmp_path) as rig:
        rig.run(2)
        rig.wait_for_alarm("planner")
        assert bool(blamed) == is_blamed
        assert (rig.daemon.services.plans.plan == PLAN) == (without is None)
