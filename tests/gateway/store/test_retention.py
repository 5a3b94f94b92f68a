import pytest

from gateway._core.clock import Clock
from gateway._core.time import DAY_S
from gateway._store.entries import Issue
from tests.support.sites import factory
from tests.support.store import START_S, linked_site, plan, query, record, recording, seconds

OFFLINE = "mqtt://127.0.0.1:1"  # Never dialled: these tests start no uplink.


class StoppedClock(Clock):
    def __init__(self, days):
        self._now_s = START_S + days * DAY_S

    def now_s(self):
        return self._now_s


def deliver(recorder, **through):
    recorder.flush()
    recorder.mark_delivered(recorder.watermarks.origin, recorder.watermarks.committed | through)


def disk_bytes(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


@pytest.mark.parametrize(
    ("days", "trusted", "first_seq", "plans"), [(61, True, 601, 1), (59, True, 1, 2), (61, False, 1, 2)]
)
def test_age_takes_only_delivered_rows_and_only_on_a_trusted_clock(tmp_path, days, trusted, first_seq, plans):
    site = linked_site(OFFLINE)
    with recording(site, tmp_path) as recorder:
        recorder.add_plan(plan(START_S))
        recorder.add_plan(plan(START_S + 900))
        record(recorder, seconds(1000))
        deliver(recorder, steps=600)
    with recording(site, tmp_path, StoppedClock(days), trusted) as recorder:
        recorder.flush()
        assert (recorder.health().coarsened_rows, recorder.health().backlog_rows) == (0, 400)
    assert query(recorder.path, "SELECT min(seq), max(seq) FROM results") == [(first_seq, 1000)]
    assert query(recorder.path, "SELECT count(*) FROM plans") == [(plans,)]
    assert query(recorder.path, "SELECT total(steps) FROM quarter_hours") == [(1000,)]


def test_without_an_uplink_age_takes_all_but_the_last_row(tmp_path):
    with recording(factory(), tmp_path) as recorder:
        record(recorder, seconds(100))
    with recording(factory(), tmp_path, StoppedClock(61), trusted=True) as recorder:
        recorder.flush()
        record(recorder, seconds(1, 61 * DAY_S))
    assert query(recorder.path, "SELECT seq FROM results") == [(100,), (101,)]


def test_the_budget_holds_on_a_doubtful_clock_and_every_coarsened_step_is_counted(tmp_path):
    site = linked_site(OFFLINE, budget_mb=2)
    with recording(site, tmp_path) as recorder:
        for first in range(0, 20_000, 500):
            record(recorder, seconds(500, first))
            assert disk_bytes(tmp_path) <= 2_000_000
    with recording(site, tmp_path) as recorder:
        kept, last_seq = query(recorder.path, "SELECT count(*), max(seq) FROM results")[0]
        assert 2000 < kept < last_seq == 20_000
        assert recorder.health().coarsened_rows == 20_000 - kept
    assert query(recorder.path, "SELECT total(steps) FROM quarter_hours") == [(20_000,)]
    assert query(recorder.path, "SELECT name FROM events") == [("rows_coarsened",)]


def test_delivered_steps_go_before_any_undelivered_one(tmp_path):
    with recording(linked_site(OFFLINE, budget_mb=2), tmp_path) as recorder:
        record(recorder, seconds(3000))
        deliver(recorder)
        record(recorder, seconds(3000, 3000))
        assert recorder.health().coarsened_rows == 0
    assert 1 < query(recorder.path, "SELECT min(seq) FROM results")[0][0] <= 3001


def test_plans_and_weather_do_not_crowd_out_the_steps(tmp_path):
    issue = Issue(
        issued_s=START_S, time_s=[START_S] * 200, duration_s=[900] * 200, columns={"a": [0.123] * 200}
    )
    with recording(factory(store={"budget_mb": 2}), tmp_path) as recorder:
        for first in range(0, 10_000, 100):
            recorder.add_plan(plan(START_S + first, 96))
            recorder.add_weather(issue)
            record(recorder, seconds(100, first))
    assert query(recorder.path, "SELECT count(*) FROM results")[0][0] > 2000
    assert query(recorder.path, "SELECT max(time_s) FROM plans") == [(START_S + 9900,)]
