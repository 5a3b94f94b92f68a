import time

import pytest

from gateway._daemon.clock_trust import MachineClock, SiteClock, inspect_machine
from tests.support.rig import START_S, HandClock

BARE_BOARD = MachineClock(forgets_time=True)
BEHIND_S = 5 * 3600


def reviewed(machine, start_s=START_S, operator_trusts=False, latest_trusted_s=0):
    base = HandClock(start_s)
    clock = SiteClock(base, operator_trusts, lambda: machine)
    clock.latest_trusted_s = latest_trusted_s
    clock.review()
    return base, clock


def listen(base, clock, name, true_s, seconds=12):
    for second in range(seconds):
        base.elapsed_s += 1
        clock.note_reference(name, true_s(second))
        clock.review()


@pytest.mark.parametrize(
    ("machine", "operator_trusts", "time_source"),
    [
        (MachineClock("ntp"), False, "ntp"),
        (MachineClock("rtc"), False, "rtc"),
        (MachineClock(), False, "machine"),
        (BARE_BOARD, False, None),
        (BARE_BOARD, True, "operator"),
    ],
)
def test_what_earns_trust_at_the_start(machine, operator_trusts, time_source):
    _, clock = reviewed(machine, operator_trusts=operator_trusts)
    assert (clock.time_source, clock.is_trusted()) == (time_source, bool(time_source))


@pytest.mark.parametrize("machine", [MachineClock("rtc"), MachineClock()])
def test_a_time_that_has_already_passed_is_doubtful(machine):
    _, clock = reviewed(machine, START_S - BEHIND_S, latest_trusted_s=START_S)
    assert clock.time_source is None
    assert "2026-02-10T00:00:00Z" in clock.doubt


def test_a_reference_clock_that_agrees_earns_trust_at_once():
    base, clock = reviewed(BARE_BOARD)
    listen(base, clock, "meter", lambda _: START_S + 20, seconds=1)
    assert (clock.time_source, clock.now_s()) == ("meter", base.now_s())


def test_a_board_that_is_behind_takes_the_time_of_a_running_reference_clock_until_ntp_comes():
    machines, base = [BARE_BOARD], HandClock(START_S - BEHIND_S)
    clock = SiteClock(base, False, lambda: machines[-1])
    listen(base, clock, "host", lambda second: START_S + second)
    assert (clock.time_source, clock.now_s()) == ("host", START_S + 11)
    machines.append(MachineClock("ntp"))
    base.start_s, base.elapsed_s = START_S + 2, 5000
    clock.review()
    assert (clock.time_source, clock.now_s()) == ("ntp", base.now_s())


@pytest.mark.parametrize("true_s", [lambda _: START_S + 999, lambda second: 946_684_800 + second])
def test_a_reference_clock_that_stands_still_or_lives_in_the_past_is_not_followed(true_s):
    base, clock = reviewed(BARE_BOARD)
    listen(base, clock, "meter", true_s, seconds=60)
    assert (clock.time_source, clock.now_s()) == (None, base.now_s())


def test_a_meter_with_a_wrong_clock_does_not_outvote_the_machine():
    base, clock = reviewed(MachineClock())
    listen(base, clock, "meter", lambda second: START_S + 3600 + second)
    assert (clock.time_source, clock.now_s()) == ("machine", base.now_s())


def test_a_jump_costs_trust_at_once_and_steady_running_wins_it_back():
    base, clock = reviewed(MachineClock())
    base.start_s += BEHIND_S
    assert not clock.is_trusted()
    assert clock.review()
    assert not clock.is_trusted()
    base.elapsed_s += 600
    assert not clock.review()
    assert clock.is_trusted()


def test_the_machine_is_judged_by_its_files(tmp_path):
    def write(name, text=""):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        return inspect_machine(tmp_path)

    assert inspect_machine(tmp_path) == MachineClock()
    assert write("sys/firmware/devicetree/base/model") == BARE_BOARD
    assert write("sys/class/rtc/rtc0/since_epoch", "25\n") == BARE_BOARD
    assert write("sys/class/rtc/rtc0/since_epoch", f"{time.time():.0f}\n") == MachineClock("rtc")
    assert write("run/systemd/timesync/synchronized") == MachineClock("ntp")
