"""The daemon with its real planner process."""

import os
import signal
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from gateway._control.ledger import StepRecord
from gateway._core.table import Table
from gateway._daemon.clock_trust import MachineClock
from gateway._daemon.folder import read_status
from gateway._daemon.savings import read_period_totals
from gateway._importer.write import write_table
from gateway._store.bills import current_bill
from gateway._store.reader import open_reader
from gateway._store.recorder import Recorder
from tests.support.models import factory_history, small_model, wind_history
from tests.support.plants import running
from tests.support.pushing import Box, sha256
from tests.support.rig import METER, SIGNAL, START_S, HandClock, Rig, live_site, rows
from tests.support.servers import wait_until
from tests.support.sites import factory
from training._studies.replay.history import History
from training._studies.replay.run import replay

EXACT_ENERGY = {"soc": None, "energy_kwh": {"link": "bess", "register": 2, "type": "int32", "scale": 1e-5}}
BEHIND_S = 5 * 3600


def give_past(site, folder, power):
    with running(Recorder(site, folder / "state", HandClock())) as recorder:
        for time_s, kw in zip(power.time_s.tolist(), power["residual_kw"].tolist(), strict=True):
            recorder.add_step(
                StepRecord(
                    time_s=time_s, decided_s=time_s, duration_s=900, grid_kw=kw, battery_kw=0.0,
                    setpoint_kw=0.0, grid_with_setpoint_kw=kw, energy_kwh=50.0, reason="paused",
                )
            )  # fmt: skip


def factory_with_a_past(broker, folder, **changes):
    site = live_site(broker, factory, **changes)
    give_past(site, folder, factory_history(days=2, start_s=START_S - 2 * 86400))
    return site


def wait_for_plan(rig, other_than=None):
    planning, plans = rig.daemon.services.planning, rig.daemon.services.plans
    wait_until(lambda: planning.error or plans.plan not in (None, other_than), "a plan")
    assert planning.error is None
    return plans.plan


def play(rig, power):
    setpoints_kw = []
    for row in range(len(power)):
        rig.pass_time(1 if row else 0)
        rig.residual_kw = float(power["residual_kw"][row])
        if "export_limit_kw" in power:
            rig.export_limit_kw = float(power["export_limit_kw"][row])
        setpoints_kw.append(rig.sample(0))
    return setpoints_kw


def test_daemon_and_replay_give_the_same_setpoints_without_a_plan(broker, tmp_path):
    site = live_site(
        broker,
        points=EXACT_ENERGY | {"export_limit_kw": SIGNAL},
        control={"meter_delay_s": 0},
        battery={"capacity_kwh": 4, "max_charge_kw": 300, "max_discharge_kw": 300},
        planning={"strategy": "self-consumption"},
    )
    levels_kw = np.repeat([-900, -2500, -300, -60, 80, 250, -1700], [5, 35, 10, 10, 20, 50, 20])
    limit_kw = np.where((np.arange(150) >= 65) & (np.arange(150) < 70), 0.0, 12600.0)
    noise_kw = np.random.default_rng(0).normal(0, 15, 150)
    power = Table.regular(START_S, 1, residual_kw=(levels_kw + noise_kw).round(1), export_limit_kw=limit_kw)
    trace = replay(site, History(power), START_S, yardsticks=False).trace
    with Rig(site, tmp_path) as rig:
        assert play(rig, power) == pytest.approx(trace.battery_kw.tolist(), abs=0.1)
    reasons = {"charge_forbidden", "storing_surplus", "covering_import", "curtailed", "empty"}
    assert {reason for (reason,) in rows(rig.state_dir, "reason")} >= reasons


def test_daemon_and_replay_give_the_same_setpoints_under_their_own_plans(broker, tmp_path):
    month_s = START_S + 19 * 86400 - 3600  # March begins, with no peak billed.
    start_s = month_s + 800
    site = live_site(
        broker,
        factory,
        points=EXACT_ENERGY,
        control={"meter_delay_s": 0},
        tariff={"demand_period": "month"},
        planning={"import_limit_kw": 3, "reserve_kwh": 60},
    )
    past = factory_history(days=3, start_s=month_s - 3 * 86400)
    chance = np.random.default_rng(1)
    levels_kw = np.repeat([60, 35, 10, -10, 25, 70], 25)  # Live, large regular swings are tested for hunting.
    now = Table.regular(start_s, 1, residual_kw=(levels_kw + chance.uniform(-1, 1, 150)).round(1))
    both = Table(
        np.append(past.time_s, now.time_s),
        np.append(past.duration_s, now.duration_s),
        {"residual_kw": np.append(past["residual_kw"], now["residual_kw"])},
    )
    trace = replay(site, History(both), start_s, yardsticks=False).trace
    give_past(site, tmp_path, past)
    with Rig(site, tmp_path, start_s=start_s) as rig:
        assert wait_for_plan(rig).basis == "persistence"
        assert play(rig, now) == pytest.approx(trace.battery_kw.tolist(), abs=0.5)
    assert "shaving_peak" in {reason for (reason,) in rows(rig.state_dir, "reason")}


def test_with_no_model_and_no_history_there_is_no_plan(broker, tmp_path):
    with Rig(live_site(broker, factory), tmp_path) as rig:
        rig.residual_kw = 20
        assert set(rig.run(8, after_s=4)) == {20}
        rig.wait_for(plan=None, model=None, degradation="self_consumption")


def test_a_model_and_weather_climb_the_ladder_and_a_failed_feed_steps_down(broker, tmp_path):
    site = live_site(broker, feeds={"weather": {"source": "file", "path": "weather.csv"}})
    with Rig(site, tmp_path) as rig:
        rig.sample()
        Box(tmp_path).place(small_model(), 1)
        wait_for_plan(rig)
        rig.wait_for(degradation="fallback_forecast")
        assert rig.daemon.status().model.sha256 == sha256(small_model())
        with (tmp_path / "weather.csv").open("w") as file:
            write_table(wind_history(days=41)[1], file)
        rig.wait_for(degradation="fresh_plan")
        (tmp_path / "weather.csv").write_text("Service unavailable")
        rig.wait_for(degradation="cached_weather")
        rig.wait_for_alarm("feed")


def planners():
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            is_ours = int(stat.read_text().rpartition(")")[2].split()[1]) == os.getpid()
            found += [int(stat.parent.name)] * (
                is_ours and b"plan_job" in (stat.parent / "cmdline").read_bytes()
            )
        except OSError:
            continue
    return found


def test_control_goes_on_with_the_last_plan_when_the_planner_is_killed(broker, tmp_path):
    with Rig(factory_with_a_past(broker, tmp_path), tmp_path) as rig:
        first = wait_for_plan(rig)
        rig.stop()
        rig.start()
        assert rig.daemon.services.plans.plan == first  # It has survived the restart.
        os.kill(wait_until(planners, "a planner")[0], signal.SIGKILL)
        rig.wait_for_alarm("planner")
        rig.residual_kw = -30
        assert rig.run(3)[-1] < 0
        rig.wait_for(degradation="last_plan")
        rig.pass_time(30)
        rig.sample()
        rig.wait_for(degradation="fallback_forecast")
        assert rig.daemon.services.plans.plan.made_s > first.made_s


def test_no_plan_is_followed_on_a_doubtful_clock_and_timers_ignore_its_jump(broker, tmp_path):
    with Rig(factory_with_a_past(broker, tmp_path), tmp_path) as rig:
        wait_for_plan(rig)
        rig.stop()
        rig.machine, rig.own_clock = MachineClock(forgets_time=True), HandClock(START_S - BEHIND_S)
        rig.start()
        rig.residual_kw = 20
        assert set(rig.run(3)) == {20}
        rig.wait_for(clock_trust=None, plan=None, degradation="self_consumption")
        rig.wait_for_alarm("clock")

        old = rig.daemon.services.plans.plan
        rig.machine, rig.own_clock.start_s = MachineClock("ntp"), START_S
        rig.loop.tick()
        assert rig.loop.snapshot.decision.setpoint_kw == 20  # Five hours did not make the sample stale.
        wait_for_plan(rig, other_than=old)
        rig.sample()
        rig.wait_for(clock_trust="ntp", degradation="fallback_forecast")
    assert sum(duration_s for (duration_s,) in rows(rig.state_dir, "duration_s")[-4:]) == 3


def test_a_site_with_no_ntp_plans_by_the_meters_time(broker, tmp_path):
    stamped = {"grid_kw": METER | {"path": "kw", "time_path": "time"}}
    rig = Rig(
        factory_with_a_past(broker, tmp_path, points=stamped), tmp_path, MachineClock(forgets_time=True)
    )
    rig.own_clock = HandClock(START_S - BEHIND_S)
    with rig:
        rig.run(12)
        assert wait_for_plan(rig).start_s == START_S
        rig.wait_for(clock_trust="meter")


@pytest.mark.parametrize("mode", ["active", "shadow"])
def test_the_savings_in_the_status_are_those_of_the_bill(broker, tmp_path, mode):
    site = live_site(
        broker, control={"mode": mode, "stale_after_s": 300}, planning={"strategy": "self-consumption"}
    )
    with Rig(site, tmp_path, start_s=START_S - 2 * 3600) as rig:
        for rig.residual_kw in [50, 50.002] * 20:  # A meter that never moved would count as frozen.
            rig.sample(180)  # Local midnight lies in the middle.
    with open_reader(rig.state_dir) as reader:
        savings = read_period_totals(reader, rig.clock.now_s(), shadow=mode == "shadow").savings
        bill = current_bill(reader, "period", rig.clock.now_s())
    saving_eur = bill.saving_eur if mode == "active" else bill.saving_simulated_eur
    assert savings.period_eur == pytest.approx(saving_eur, abs=1e-3)
    assert savings.today_eur == pytest.approx(50 * 1.05 * 0.17483, abs=1e-3)


def test_the_billed_peak_follows_the_record_the_site_file_and_no_stray_clock(broker, tmp_path):
    def wait_for_peak(peak_kw):
        wait_until(lambda: rig.daemon.status().peak.billed_kw == peak_kw, f"a peak of {peak_kw} kW", 30)

    site = live_site(broker, factory, planning={"strategy": "self-consumption"})
    give_past(site, tmp_path, Table.regular(START_S - 1800, 900, residual_kw=[70, 30]))
    rig = Rig(site, tmp_path)
    rig.own_clock = HandClock()
    with rig:
        wait_for_peak(70)
        rig.own_clock.start_s += 400 * 86400
        rig.run(2)
        wait_for_peak(0)
        rig.own_clock.start_s = START_S
        rig.run(2)
        wait_for_peak(70)
        rig.stop()
        rig.site = replace(
            site, tariff=replace(site.tariff, billed_peak_kw=90, billed_peak_date=date(2026, 1, 5))
        )
        rig.start()
        wait_for_peak(90)


@pytest.mark.parametrize(("before", "peak_kw"), [(3, 6), (14, 4)])
def test_with_a_slow_meter_the_billed_peak_is_the_one_in_the_books(broker, tmp_path, before, peak_kw):
    """90 kW go unanswered for a minute: within a quarter-hour, or at the change to the next."""
    site = live_site(broker, control={"stale_after_s": 300}, planning={"strategy": "self-consumption"})
    with Rig(site, tmp_path, start_s=START_S + 20) as rig:
        rig.run(before - 1, after_s=60)
        rig.residual_kw = 90
        rig.run(18 - before, after_s=60)
        counted_kw = rig.loop.persisted().state.demand.peak_kw
    with open_reader(rig.state_dir) as reader:
        assert current_bill(reader, "period", rig.clock.now_s()).peak_kw == pytest.approx(peak_kw)
    assert read_status(rig.state_dir).peak.billed_kw == peak_kw
    assert peak_kw - 0.11 < counted_kw < 6.11  # The controller may count all of that minute in one quarter.


def test_the_running_quarter_counts_in_the_peak_with_the_battery_as_in_that_without(broker, tmp_path):
    with Rig(live_site(broker, planning={"strategy": "self-consumption"}), tmp_path, soc=0.0) as rig:
        rig.residual_kw = 90
        rig.run(11)
    peak = read_status(rig.state_dir).peak
    assert peak.billed_kw == peak.without_battery_kw == 1


def test_a_lost_database_does_not_lower_the_billed_peak(broker, tmp_path):
    site = live_site(broker, factory, planning={"strategy": "self-consumption"})
    give_past(site, tmp_path, Table.regular(START_S - 1800, 900, residual_kw=[70, 30]))
    with Rig(site, tmp_path) as rig:
        for path in rig.state_dir.glob("gateway.db*"):
            path.unlink()
        wait_until(lambda: rig.run(1) and rig.daemon.status().peak.without_battery_kw < 70, "new books", 60)
        assert rig.daemon.status().peak.billed_kw == 70
