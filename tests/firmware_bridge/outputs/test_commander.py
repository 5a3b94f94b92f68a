from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from firmware_bridge._errors import BusyError, LinkError, RefusedError
from firmware_bridge._outputs.commander import Commander
from firmware_bridge._sequences import Control, Step
from firmware_bridge._settings import Point

CONTROL = Control(
    take=(Step(register=1, value=1),),
    feed=(Step(register=2, value="count"),),
    feed_every_s=10,
    release=(Step(register=1, value=0),),
    watchdog_s=30,
)
RELEASE = [(0, 0), (1, 0)]


class Bench:
    """A commander, its clock and its device."""

    speed = 1.0

    def __init__(self, control=CONTROL, store=None, **keys):
        self.time_s, self.writes, self.failures = 0.0, [], {}
        self.registers = {}
        self.commander = Commander(Point(register=0, type="int16", **keys), control, self, store=store)

    def monotonic_s(self):
        return self.time_s

    def write(self, point, value):
        if point.register in self.failures:
            raise self.failures[point.register]
        self.writes.append((point.register, value))
        self.registers[point.register] = value

    def flush(self):
        self.writes = []
        with suppress(LinkError, RefusedError):
            self.commander.flush(self.write, lambda point: self.registers.get(point.register, 0))
        return self.writes

    def step(self, setpoint_kw, after_s=1):
        self.time_s += after_s
        self.commander.take()
        self.commander.ask(setpoint_kw)
        return self.flush()


def test_a_start_releases_before_it_takes_control():
    assert Bench().step(7) == [*RELEASE, (1, 1), (0, 7), (2, 1)]


def test_only_setpoints_feed_the_watchdog():
    bench = Bench()
    bench.step(7)
    assert bench.step(7) == [(0, 7)]
    assert bench.step(7, after_s=10) == [(0, 7), (2, 2)]
    bench.time_s += 20
    assert bench.flush() == []


def test_control_is_taken_anew_after_the_watchdog_may_have_fired():
    bench = Bench()
    bench.step(7)
    assert bench.step(7, after_s=31)[0] == (1, 1)


def test_after_release_setpoints_are_ignored():
    bench = Bench()
    bench.step(7)
    bench.commander.ask(8)
    bench.commander.release()
    bench.commander.ask(9)
    assert bench.flush() == RELEASE
    assert bench.commander.released.is_set()
    bench.commander.release()
    assert bench.flush() == []


def test_a_setpoint_that_waited_out_an_outage_becomes_zero():
    bench = Bench()
    bench.step(7)
    bench.failures = {0: LinkError()}
    bench.step(8)
    bench.time_s, bench.failures = bench.time_s + 6, {}
    assert bench.flush() == [(0, 0)]


def test_a_refused_zero_does_not_hold_up_the_release_and_is_tried_again():
    bench = Bench()
    bench.failures = {0: RefusedError("busy")}
    assert bench.flush() == [(1, 0)]
    assert not bench.commander.released.is_set()
    bench.failures = {}
    assert bench.flush() == [(0, 0)]
    assert bench.commander.released.is_set()


def test_no_setpoint_goes_to_a_device_that_refuses_control():
    bench = Bench()
    bench.flush()
    bench.failures = {1: RefusedError("illegal value")}
    assert bench.step(7) == []
    assert "illegal value" in bench.commander.fault.problem


@pytest.mark.parametrize(("asked_kw", "written_kw"), [(float("nan"), 0), (99, 20), (-99, -10)])
def test_a_setpoint_keeps_to_its_bounds(asked_kw, written_kw):
    assert Bench(Control(), min=-10, max=20).step(asked_kw)[-1] == (0, written_kw)


def test_flash_is_written_on_change_only_and_zero_never_waits():
    bench = Bench(Control(), min_write_s=60)
    bench.flush()
    assert bench.step(7, after_s=60) == [(0, 7)]
    assert bench.step(9) == []
    assert bench.step(7.2, after_s=600) == []  # The same register value.
    assert bench.step(9) == [(0, 9)]
    assert bench.step(0) == [(0, 0)]
    assert bench.step(0, after_s=600) == []


@given(st.lists(st.tuples(st.integers(-2, 2), st.integers(0, 40)), max_size=60))
def test_flash_sees_at_most_two_writes_in_its_interval(steps):
    bench, times_s = Bench(Control(), min_write_s=60), []
    for setpoint_kw, after_s in steps:
        written = bench.step(setpoint_kw, after_s)
        times_s += [bench.time_s] * len(written)
    assert all(
        later - earlier >= 60 for half in (times_s[::2], times_s[1::2]) for earlier, later in pairwise(half)
    )


ARMING = Control(take=(Step(register=3, value=30, optional=True),), watchdog_s=30)


def test_a_busy_device_gets_no_setpoint_before_its_watchdog_is_armed():
    bench = Bench(ARMING)
    bench.failures[3] = BusyError("busy")
    assert (0, 7) not in bench.step(7)
    bench.failures.clear()
    assert bench.step(7) == [(3, 30), (0, 7)]


def test_a_watchdog_that_cannot_be_armed_is_logged_once(caplog):
    bench = Bench(ARMING)
    bench.failures[3] = RefusedError("illegal address")
    assert (0, 7) in bench.step(7)
    assert bench.step(7, after_s=60) == [(0, 7)]
    assert caplog.text.count("watchdog may be unarmed") == 1


def test_refused_setpoints_lead_to_release_and_never_rearm_the_timer():
    bench = Bench(replace(CONTROL, watchdog_s=3))
    bench.step(7)
    bench.failures[0] = RefusedError("illegal value")
    assert [bench.step(8) for _ in range(15)] == [[]] * 10 + [[(1, 0)]] + [[]] * 4
    assert "illegal value" in bench.commander.fault.problem
    tries = [writes for _ in range(3600) if (writes := bench.step(8))]
    assert 12 <= len(tries) <= 17  # At doubling waits, and each is given back at once.
    assert all(writes == [(1, 1), (1, 0)] for writes in tries)
    bench.failures.clear()
    assert bench.step(8, after_s=300)[-3:-1] == [(1, 1), (0, 8)]
    assert bench.commander.fault.problem is None


def test_a_device_that_leaves_remote_mode_is_retaken_three_times_an_hour():
    bench, retakes = Bench(), 0
    bench.step(7)
    for second in range(3000):
        if second % 100 == 50:
            bench.registers[1] = 0
        retakes += (1, 1) in bench.step(7)
    assert retakes == 3
    assert "other controller" in bench.commander.fault.problem
    assert any((1, 1) in bench.step(7) for _ in range(700))
    assert bench.commander.fault.problem is None


def test_a_write_only_mode_register_costs_one_more_write_and_no_alarm():
    bench, takes = Bench(), 0
    for _ in range(600):
        takes += (1, 1) in bench.step(7)
        bench.registers.clear()
    assert (takes, bench.commander.fault.problem) == (2, None)


def test_a_device_that_does_not_follow_is_retaken_a_bounded_number_of_times():
    bench, takes_s = Bench(), []
    for _ in range(600):
        bench.commander.retake()
        takes_s += [bench.time_s] * ((1, 1) in bench.step(7))
    assert [later - earlier for earlier, later in pairwise(takes_s)] == [30, 30, 30]


def test_a_loop_that_stalls_is_released_whatever_the_devices_watchdog():
    bench = Bench(replace(CONTROL, watchdog_s=None))
    bench.step(7)
    bench.time_s += 31
    assert bench.commander.has_work
    assert bench.flush() == RELEASE
    assert not bench.commander.has_work
    assert bench.step(7)[:2] == [(1, 1), (0, 7)]


def test_a_small_change_waits_for_the_repeat():
    bench = Bench(Control(repeat_s=10), min_change_kw=2)
    bench.step(7)
    assert [bench.step(8) for _ in range(10)].index([(0, 8)]) == 8
    assert bench.step(10) == [(0, 10)]


class MemoryStore(dict):
    def load(self, output):
        return self.get(output, {})

    save = dict.__setitem__


RESTORING = Control(
    take=(Step(register=1, value=3),),
    release=(Step(register=0, value="found", default=100), Step(register=1, value="found", default=1)),
)


def restoring(registers, store):
    bench = Bench(RESTORING, store=store)
    bench.registers = registers
    return bench


def release(bench):
    bench.commander.release()
    bench.flush()
    return bench.registers


def test_a_release_puts_back_what_was_found_also_after_a_kill():
    store = MemoryStore()
    killed = restoring({0: 80, 1: 2}, store)
    killed.step(7)
    assert killed.registers == {0: 7, 1: 3}
    successor = restoring(killed.registers, store)
    successor.step(8)
    assert release(successor) == {0: 80, 1: 2}
    assert store == {"setpoint_kw": {}}


def test_our_own_mode_left_by_an_older_release_is_not_taken_for_the_owners():
    assert release(restoring({0: 7, 1: 3}, MemoryStore())) == {0: 100, 1: 1}


def test_a_mode_that_the_owner_sets_meanwhile_stays():
    bench = restoring({0: 80, 1: 1}, MemoryStore())
    bench.step(7)
    bench.registers[1] = 2
    assert release(bench) == {0: 80, 1: 2}


def test_a_release_can_copy_another_register():
    bench = Bench(Control(release=(Step(register=1, value=Point(register=9)),)))
    bench.registers[9] = 5000
    assert bench.flush() == [(0, 0), (1, 5000)]
