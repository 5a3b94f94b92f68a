"""The protocol against the host's real intake, with the test as the network."""

import random
from contextlib import closing

import msgspec
import pytest
from msgspec.structs import replace

from gateway._control.ledger import BatteryStep
from gateway._store.database import open_to_write, transaction
from gateway._store.entries import Status
from gateway._store.reader import open_reader
from gateway._uplink.messages import MAX_ROWS, Ack, Slice, pack
from gateway._uplink.sender import HEARTBEAT_S, Sender
from tests.support.store import START_S, linked_site, plan, query, record, recording, seconds, step
from training._fleet.collect.intake import check_batch, store_batch

SITE = linked_site("mqtt://127.0.0.1:1")  # Never dialled.


@pytest.fixture
def ends(tmp_path):
    with (
        recording(SITE, tmp_path) as recorder,
        closing(Sender(recorder, Status, interval_s=5, patience_s=15)) as sender,
        closing(open_to_write(tmp_path / "host.db", "host")) as host,
    ):

        def answer(batch):
            with transaction(host):
                resend_after = store_batch(host, check_batch("factory", pack(batch)), START_S)
            return Ack(nonce=batch.nonce, host_s=START_S, resend_after=resend_after)

        yield recorder, sender, answer


def steps_in(batch):
    return batch.streams["steps"].through_seq - batch.streams["steps"].after_seq


@pytest.mark.parametrize("seed", range(3))
def test_loss_repeats_and_disorder_change_nothing(ends, tmp_path, seed):
    recorder, sender, answer = ends
    chance, up, down = random.Random(seed), [], []
    for tick in range(600):
        if tick < 300 and tick % 10 == 0:
            recorder.add_plan(plan(START_S + tick))
            record(recorder, seconds(100, tick * 10))
        if batch := sender.next_batch(tick * 5.0):
            up += [batch] * chance.choice([0, 1, 1, 2])
        if up and chance.random() < 0.7:
            down += [answer(up.pop(chance.randrange(len(up))))] * chance.choice([0, 1, 1, 2])
        if down and chance.random() < 0.7:
            sender.acknowledge(down.pop(chance.randrange(len(down))), tick * 5.0)
        stored = query(tmp_path / "host.db", "SELECT count(*) FROM steps")[0][0] if tick % 5 == 0 else 3000
        assert recorder.watermarks.delivered["steps"] <= stored
    for select in (
        "seq, grid_kw FROM results",
        "time, steps, import_kwh FROM quarter_hours",
        "seq FROM plans",
    ):
        sql = f"SELECT {select} ORDER BY 1"
        assert query(tmp_path / "host.db", sql) == query(recorder.path, sql)


def test_no_rows_go_out_while_the_host_is_silent(ends):
    recorder, sender, answer = ends
    record(recorder, seconds(2500))
    assert steps_in(sender.next_batch(0)) == 0
    assert sender.next_batch(14) is None
    sender.acknowledge(answer(sender.next_batch(15)), 15)
    assert steps_in(sender.next_batch(15)) == MAX_ROWS
    probe = sender.next_batch(30)
    assert (steps_in(probe), probe.status.backlog_rows) == (0, 2500)
    sender.acknowledge(answer(probe), 30)
    assert steps_in(sender.next_batch(30)) == MAX_ROWS / 4  # In case the link is slow.


def test_a_late_answer_counts_and_a_strange_one_does_not(ends):
    recorder, sender, answer = ends
    record(recorder, seconds(10))
    sender.acknowledge(answer(sender.next_batch(0)), 0)
    batch = sender.next_batch(0)
    sender.next_batch(15)
    assert sender.acknowledge(Ack(nonce=1, host_s=0, resend_after={}), 20) is None
    assert recorder.health().backlog_rows == 10
    assert sender.acknowledge(answer(batch), 20) == 20
    assert recorder.health().backlog_rows == 0
    assert sender.next_batch(HEARTBEAT_S) is None
    assert steps_in(sender.next_batch(15 + HEARTBEAT_S)) == 0


def test_rows_keep_the_width_that_release_1_0_takes_and_a_resend_fills_in_the_rest(ends, tmp_path):
    recorder, sender, answer = ends
    old = BatteryStep(name="old", setpoint_kw=2.0, battery_kw=None, energy_kwh=5.0, state="ok")
    full = step(START_S, pv_kw=3.0, load_kw=13.0, batteries=(old,), generation_limit_kw=9.0, clipped=True)
    record(recorder, [full])
    sender.acknowledge(answer(sender.next_batch(0.0)), 0.0)
    batch = sender.next_batch(10.0)
    widths = {name: set(map(len, msgspec.msgpack.decode(s.rows))) for name, s in batch.streams.items()}
    assert (pack(batch)[0], widths) == (1, {"steps": {23}, "quarters": {26}, "records": set()})

    as_1_0 = {name: Slice(s.after_seq, s.through_seq, s.rows) for name, s in batch.streams.items()}
    answer(replace(batch, streams=as_1_0))
    assert query(tmp_path / "host.db", "SELECT grid_kw, pv_kw FROM results") == [(10, None)]
    answer(batch)
    with open_reader(tmp_path / "host.db") as there, open_reader(tmp_path) as here:
        assert list(there.steps()) == [full]
        assert list(there.quarters()) == list(here.quarters())
        assert there.profile.customer() == (SITE.tariff, SITE.zone, "CH")
    assert query(tmp_path / "host.db", "SELECT name, setpoint_kw FROM battery_results") == [("old", 2)]
    assert query(tmp_path / "host.db", "SELECT pv_kw, load_kw FROM quarter_hours") == [pytest.approx((3, 13))]
