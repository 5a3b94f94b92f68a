import json
import threading

import pytest

from gateway._core.errors import InputError
from gateway._updates.envelope import ModelRefusedError
from gateway._updates.service import FAILURES_BEFORE_FALLBACK
from tests.support.command import gridkeel
from tests.support.models import small_model
from tests.support.pushing import Box, sha256
from tests.support.servers import wait_until


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


def test_two_models_are_kept_and_a_repeat_does_not_displace_the_previous_one(box):
    for version, model in enumerate([b"a", b"b", b"c", b"c"], 1):
        box.place(model, version)
    assert (box.active, box.slots.read().previous.sha256) == (sha256(b"c"), sha256(b"b"))
    assert sorted(path.read_bytes() for path in box.slots.folder.glob("*.model")) == [b"b", b"c"]


def test_a_rollback_does_not_reopen_old_versions(box):
    box.place(b"a", 1)
    box.place(b"b", 5)
    box.slots.roll_back(sha256(b"a"))
    with pytest.raises(ModelRefusedError, match="replayed"):
        box.place(b"c", 3)


def test_a_failed_model_is_never_fallen_back_to(box):
    box.place(b"a", 1)
    box.place(b"b", 2)
    box.slots.fall_back(sha256(b"b"), "crashed")
    assert box.active == sha256(b"a")
    box.slots.fall_back(sha256(b"a"), "crashed")
    assert box.active is None


def test_slots_of_a_newer_release_are_left_untouched(box):
    box.place(b"a", 1)
    index = box.slots.folder / "slots.json"
    index.write_text('{"format": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        box.place(b"b", 2)
    with box.running() as service:
        assert (service.active(), "Upgrade" in service.health().error) == (None, True)
    assert index.read_text() == '{"format": 2}'


def test_damaged_slots_are_reported_and_set_aside_by_the_next_model(box):
    box.place(b"a", 1)
    (box.slots.folder / "slots.json").write_bytes(b"\xff\x00")
    with box.running() as service:
        assert "damaged" in service.health().error
        box.place(b"b", 2)
        wait_until(lambda: service.active() and service.health().error is None)
    assert (box.slots.folder / "slots.damaged").read_bytes() == b"\xff\x00"


def test_a_model_damaged_on_the_card_is_given_up_at_its_first_failure(box):
    box.place(small_model(), 1)
    box.place(b"other", 2)
    box.slots.roll_back(sha256(small_model()))
    box.slots.path(box.active).write_bytes(small_model()[:-1])
    changed = threading.Event()
    with box.running(on_change=changed.set) as service:
        service.planner_failed(box.active, "not a model")
        wait_until(changed.is_set)
        assert service.active().sha256 == sha256(b"other")
        assert "damaged" in service.health().error
        box.place(b"new", 3)
        wait_until(lambda: service.health().error is None, "a new model to end the alarm")


def test_a_sound_model_is_given_up_only_after_failures_in_a_row(box):
    box.place(b"old", 1)
    box.place(small_model(), 2)
    with box.running() as service:
        service.planner_failed(box.active, "killed once")
        service.planner_succeeded()
        service.planner_failed(sha256(b"old"), "a late report on another model")
        for count in range(1, FAILURES_BEFORE_FALLBACK + 1):
            service.planner_failed(sha256(small_model()), f"failure {count}")
        wait_until(lambda: service.active().sha256 == sha256(b"old"))
    assert box.slots.read().previous.failure == f"failure {FAILURES_BEFORE_FALLBACK}"


def test_a_model_travels_on_a_stick_and_a_running_gateway_follows(box, tmp_path):
    plain, signed = tmp_path / "new.model", tmp_path / "new.signed"
    plain.write_bytes(small_model())
    box.place(b"old", 1)
    install = ("model", "install", box.site_file)
    with box.running() as service:
        gridkeel("push", plain, "--site", box.name, "--key", box.key_file, "--out", signed)
        assert "unsigned" in gridkeel(*install, plain, "--state", box.state, code=2).stderr
        listed = json.loads(gridkeel(*install, signed, "--state", box.state, "--json").stdout)
        assert listed["active"]["sha256"] == sha256(small_model())
        wait_until(lambda: service.active().sha256 == sha256(small_model()))

        gridkeel("model", "rollback", "--state", box.state)
        wait_until(lambda: service.active().sha256 == sha256(b"old"))
    lines = gridkeel("model", "list", "--state", box.state).stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:]] == [
        ["active", sha256(b"old")[:12]],
        ["previous", sha256(small_model())[:12]],
    ]


def test_rollback_needs_a_whole_previous_model(box):
    box.place(b"a", 1)
    assert "no previous model" in gridkeel("model", "rollback", "--state", box.state, code=2).stderr
    box.place(b"b", 2)
    box.slots.path(sha256(b"a")).write_bytes(b"rot")
    assert "damaged" in gridkeel("model", "rollback", "--state", box.state, code=2).stderr
    assert box.active == sha256(b"b")
