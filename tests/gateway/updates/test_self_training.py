import pytest

from gateway._core.child import ChildError, LimitedChild
from gateway._core.time import DAY_S, HOUR_S
from gateway._updates import self_training
from gateway._updates.self_training import SelfTraining, TrainingReply, TrainingRequest
from tests.support.hosts import add_site
from tests.support.models import START_S, small_model, wind_history
from tests.support.pushing import Box, sha256
from tests.support.rig import HandClock
from training._fleet import self_training as job

POWER, WEATHER = wind_history(days=22)


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path, forecast={"self_training": True, "trees": 8})


def fill_store(box, power=POWER):
    box.state.mkdir(exist_ok=True)
    add_site(box.state / "gateway.db", box.name, power, WEATHER, role="gateway")


def nights_tried(box, monkeypatch, answer, days=10):
    """Look every hour, each time after a restart."""
    clock, tried = HandClock(START_S), []

    def call(*_):
        tried.append(divmod((clock.now_s() - START_S) / HOUR_S, 24))
        return answer()

    monkeypatch.setattr(LimitedChild, "call", call)
    for hour in range(12, 24 * days + 12):
        clock.elapsed_s = hour * HOUR_S
        training = SelfTraining(box.site, box.state, clock, lambda *_: None)
        training.train_if_due()
    assert {hour for _, hour in tried} <= {0}  # 01:00 in Berlin.
    return [day for day, _ in tried], training


def test_it_tries_each_night_until_it_has_a_model_and_then_weekly(box, monkeypatch):
    results = iter(["waiting", "kept", "activated", "kept"])

    def answer():
        if (result := next(results)) == "activated":
            box.slots.activate_own(b"own", None, 0)
        return TrainingReply(result=result, detail="")

    assert nights_tried(box, monkeypatch, answer, days=12)[0] == [1, 2, 3, 10]


def test_a_crash_is_an_alarm_and_is_not_repeated_that_night(box, monkeypatch):
    def crash():
        raise ChildError("was ended by signal 9")

    days, training = nights_tried(box, monkeypatch, crash, days=2)
    assert (days, training.error) == ([1, 2], "Self-training failed: the training was ended by signal 9.")


def test_a_signed_model_wins_before_and_after(box, monkeypatch):
    assert box.slots.activate_own(b"own", None, 0)
    beaten = box.slots.read().active
    box.place(b"signed", version=1)
    assert not box.slots.activate_own(b"later", beaten, 0)
    assert not box.slots.activate_own(b"later", box.slots.read().active, 0)
    assert box.active == sha256(b"signed")
    assert nights_tried(box, monkeypatch, None)[0] == []


def test_an_own_model_does_not_reopen_the_door_to_old_pushes(box):
    box.place(small_model(), version=7)
    box.slots.fall_back(box.active, "it broke")
    assert box.slots.activate_own(b"own", None, 0)
    assert box.slots.read().highest_version == 7


def test_without_the_extra_the_alarm_says_what_to_install(box, monkeypatch):
    monkeypatch.setattr(self_training, "find_spec", lambda name: None)
    with box.running() as service:
        assert "gridkeel[train]" in service.health().error


def test_only_a_better_model_replaces_the_active_one(box):
    fill_store(box)
    request = TrainingRequest(site=box.site, state_dir=str(box.state), now_s=POWER.end_s)
    young = TrainingRequest(site=box.site, state_dir=str(box.state), now_s=START_S + 10 * DAY_S)
    assert (job._train(young).result, box.active) == ("waiting", None)
    assert job._train(request).result == "activated"
    first = box.active
    assert (job._train(request).result, box.active) == ("kept", first)
