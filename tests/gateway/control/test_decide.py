import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway._control.corridor import WIDEST, Corridor, Plan, PlanStep, corridor_at
from gateway._control.decide import ControlState, after_drawing, decide
from gateway._control.measurement import Measurement
from gateway._control.reason import Reason
from gateway._plant.battery import energy_after
from tests.support.sites import factory, wind_farm

WIND_FARM, FACTORY = wind_farm(), factory()
NOON_S = 1_780_315_200  # 2026-06-01T12:00Z


def measured(grid_kw, energy_kwh=350, time_s=NOON_S, **more):
    return Measurement(time_s=time_s, grid_kw=grid_kw, energy_kwh=energy_kwh, **more)


def outcome(site, measurement, corridor=WIDEST):
    decision = decide(site, measurement, corridor)
    return pytest.approx(decision.setpoint_kw), decision.reason


def test_import_is_covered_allowing_for_the_batterys_present_power():
    assert outcome(WIND_FARM, measured(12, battery_kw=40)) == (52, Reason.COVERING_IMPORT)


def test_below_the_floor_only_the_peak_is_shaved():
    corridor = Corridor(floor_kwh=200, import_limit_kw=40)
    assert outcome(WIND_FARM, measured(55, 150), corridor) == (15, Reason.SHAVING_PEAK)
    assert outcome(WIND_FARM, measured(35, 150), corridor) == (0, Reason.HOLDING_RESERVE)


def test_above_the_ceiling_only_the_export_limit_is_held():
    corridor = Corridor(ceiling_kwh=40, sell_kwh=100, export_limit_kw=30)
    assert outcome(FACTORY, measured(-45, 60), corridor) == (-15, Reason.LIMITING_EXPORT)
    assert outcome(FACTORY, measured(-25, 60), corridor) == (0, Reason.KEEPING_ROOM)


def test_a_rising_floor_buys_within_the_import_limit_and_a_falling_ceiling_sells():
    assert outcome(FACTORY, measured(10, 50), Corridor(floor_kwh=54.75)) == (-20, Reason.REFILLING)
    assert outcome(FACTORY, measured(10, 50), Corridor(floor_kwh=90, import_limit_kw=25))[0] == -15
    assert outcome(FACTORY, measured(0, 50), Corridor(ceiling_kwh=40)) == (38, Reason.SELLING)


def test_charging_stops_inside_the_dead_band_and_tapers_before_it():
    def charge_kw(energy_kwh):
        return -decide(WIND_FARM, measured(-5000, energy_kwh), Corridor(ceiling_kwh=400)).setpoint_kw

    assert charge_kw(300) == 700
    assert 0 < charge_kw(397) < 700
    assert charge_kw(398.5) == 0


def test_the_interlock_has_hysteresis_and_leaves_120_kw_of_export():
    state, setpoints = ControlState(), []
    for export_kw in (1000, 1600, 500, 110, 500, 99, 1500):
        decision = decide(WIND_FARM, measured(-export_kw), state=state)
        state = decision.state
        setpoints.append(decision.setpoint_kw)
    assert setpoints == [0, -700, -380, 0, -380, 0, 0]


def test_the_soc_limits_are_named():
    assert outcome(WIND_FARM, measured(50, 35)) == (0, Reason.EMPTY)
    assert outcome(WIND_FARM, measured(-5000, 686)) == (0, Reason.FULL)
    assert outcome(WIND_FARM, measured(50, max_discharge_kw=0)) == (0, Reason.DEVICE_LIMIT)


def test_a_curtailment_locks_the_battery_unless_it_may_cover():
    curtailed = measured(105, export_limit_kw=0)
    assert outcome(WIND_FARM, curtailed) == (0, Reason.CURTAILED)
    assert outcome(WIND_FARM, measured(105, export_limit_kw=12600))[0] == 105
    covering = wind_farm(control={"curtailment": "cover"})
    assert outcome(covering, curtailed) == (100, Reason.COVERING_CURTAILMENT)
    assert outcome(covering, measured(-3000, export_limit_kw=3000)) == (0, Reason.CURTAILED)


def test_the_papers_margin_and_preload_are_settings():
    site = wind_farm(control={"import_margin_kw": 3, "preload_kw": 10})
    assert outcome(site, measured(50))[0] == 53
    assert outcome(site, measured(-30)) == (10, Reason.PRELOADING)
    assert outcome(WIND_FARM, measured(-30))[0] == 0


@pytest.mark.parametrize(
    ("measurement", "reason"),
    [
        (measured(None), Reason.STALE),
        (measured(50, None), Reason.STALE),
        (measured(50, battery_kw=None), Reason.STALE),
        (measured(math.nan), Reason.IMPLAUSIBLE),
        (measured(50, 7000), Reason.IMPLAUSIBLE),
    ],
)
def test_an_untrusted_measurement_gives_zero(measurement, reason):
    assert outcome(WIND_FARM, measurement) == (0, reason)


def play_quarter(residuals_kw, corridor):
    state, grid_kw, battery_kw = ControlState(), [], []
    for second, residual_kw in enumerate(residuals_kw):
        decision = decide(WIND_FARM, measured(residual_kw, 100, NOON_S + second), corridor, state)
        state = after_drawing(
            WIND_FARM, decision.state, NOON_S + second, 1, residual_kw - decision.setpoint_kw
        )
        grid_kw.append(residual_kw - decision.setpoint_kw)
        battery_kw.append(decision.setpoint_kw)
    return sum(grid_kw) / 900, sum(battery_kw) / 3600


def test_a_short_spike_passes_while_the_quarter_hours_mean_has_room():
    corridor = Corridor(floor_kwh=200, import_limit_kw=60)
    assert play_quarter([20] * 720 + [100] * 180, corridor) == (36, 0)
    mean_kw, discharged_kwh = play_quarter([55] * 720 + [200] * 180, corridor)
    assert mean_kw == pytest.approx(60, abs=0.3)
    assert discharged_kwh == pytest.approx((84 - 60) / 4, abs=0.1)


def test_a_limit_for_the_demand_charge_rises_with_the_billed_peak():
    state = after_drawing(WIND_FARM, ControlState(), NOON_S - 900, 900, 80)
    lifted = Corridor(floor_kwh=400, import_limit_kw=40, limit_follows_peak=True)
    assert decide(WIND_FARM, measured(70), lifted, state).setpoint_kw == 0
    assert (
        decide(WIND_FARM, measured(70), Corridor(floor_kwh=400, import_limit_kw=40), state).setpoint_kw == 30
    )


def test_the_floor_follows_the_residual():
    corridor = Corridor(by_residual=((20, 100, 0, 700, 700), (60, 300, 0, 700, 700)))
    assert outcome(WIND_FARM, measured(30, 200), corridor) == (30, Reason.COVERING_IMPORT)
    assert outcome(WIND_FARM, measured(50, 200), corridor) == (0, Reason.HOLDING_RESERVE)


def test_a_plan_that_has_run_out_keeps_its_margin_but_does_not_trade():
    dear, sold = Corridor(floor_kwh=80, import_limit_kw=40), Corridor(floor_kwh=20, fcr_kw=350)
    cheap = Corridor(floor_kwh=700, refill_kwh=700, ceiling_kwh=700, import_limit_kw=40)
    steps = tuple(PlanStep(corridor=corridor) for corridor in (dear, sold, cheap))
    plan = Plan(made_s=NOON_S, start_s=NOON_S, basis="model", steps=steps)
    assert corridor_at(plan, NOON_S + 2699) == cheap
    assert corridor_at(plan, NOON_S + 2700) == Corridor(floor_kwh=80, refill_kwh=80, import_limit_kw=40)
    assert corridor_at(None, NOON_S) == WIDEST


energies, powers = st.floats(0, 800), st.floats(0, 2000)
corridors = st.builds(
    Corridor,
    floor_kwh=energies,
    refill_kwh=st.none() | energies,
    ceiling_kwh=st.none() | energies,
    sell_kwh=st.none() | energies,
    import_limit_kw=st.none() | powers,
    export_limit_kw=st.none() | powers,
    max_charge_kw=st.none() | powers,
    charge_share=st.floats(0, 1),
)
samples = st.tuples(st.floats(-15000, 2000) | st.floats(-200, 200), st.sampled_from([1, 60, 900]), corridors)
sites = st.sampled_from([WIND_FARM, FACTORY, wind_farm(interlock=None, control={"preload_kw": 10})])


@given(sites, st.floats(0, 1), st.lists(samples, max_size=30))
def test_limits_hold_and_energy_balances_whatever_comes(site, soc, steps):
    battery = site.battery
    energy_kwh = start_kwh = soc * battery.capacity_kwh
    state, time_s, charged_kwh, discharged_kwh = ControlState(), NOON_S, 0, 0
    for residual_kw, hold_s, corridor in steps:
        decision = decide(site, measured(residual_kw, energy_kwh, time_s, hold_s=hold_s), corridor, state)
        power_kw = decision.setpoint_kw
        assert -battery.max_charge_kw <= power_kw <= battery.max_discharge_kw
        if power_kw < 0 and not battery.grid_charging:
            assert residual_kw - power_kw <= (-100 if site.interlock else 1e-9)
        after_kwh = energy_after(battery, energy_kwh, power_kw, hold_s)
        assert min(battery.min_kwh, energy_kwh) - 1e-9 <= after_kwh <= max(battery.max_kwh, energy_kwh) + 1e-9
        charged_kwh += max(-power_kw, 0) * hold_s / 3600
        discharged_kwh += max(power_kw, 0) * hold_s / 3600
        state = after_drawing(site, decision.state, time_s, hold_s, residual_kw - power_kw)
        energy_kwh, time_s = after_kwh, time_s + hold_s
    assert energy_kwh == pytest.approx(start_kwh + 0.95 * charged_kwh - discharged_kwh / 0.95, abs=1e-6)
