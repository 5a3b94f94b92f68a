"""Small LPs, against values worked out by hand."""

import numpy as np
import pytest

from gateway._planning.horizon import Horizon
from gateway._planning.optimiser.schedule import solve_schedule
from gateway._planning.peak.limits import TermLimit
from tests.support.sites import factory, wind_farm

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def solve(
    site, residual_kw, energy_kwh, buy=0.2, sell=0.05, paid_kw=0.0, eur_per_kw=0.0, allowed=False, peaks=()
):
    def each(value):
        return np.broadcast_to(np.array(value, dtype=float), len(residual_kw))

    battery, steps = site.battery, np.arange(len(residual_kw))
    cap_kw = each(np.inf if site.grid.export_limit_kw is None else site.grid.export_limit_kw)
    energies_kwh = each(battery.min_kwh), each(battery.max_kwh)
    horizon = Horizon(each(1), each(buy), each(sell), *energies_kwh, each(0), cap_kw, each(0) > 0)
    return solve_schedule(
        site,
        horizon,
        each(residual_kw),
        energy_kwh=energy_kwh,
        charge_allowed=allowed,
        peaks=[TermLimit(each(paid_kw), each(1), steps, 0 * steps, eur_per_kw)] if eur_per_kw else peaks,
    )


def test_a_lull_too_long_for_the_battery_is_covered_evenly():
    # 200 usable kWh give 190 at the terminals; ten hours need 500.
    schedule = solve(wind_farm(), [50] * 10, 235, eur_per_kw=22.84)
    assert schedule.battery_kw == pytest.approx([19] * 10, abs=1e-6)
    assert schedule.grid_kw.max() == pytest.approx(31)


def test_the_import_is_capped_and_not_the_battery():
    schedule = solve(wind_farm(battery=LOSSLESS), [100, 50, 50, 100], 35 + 140, eur_per_kw=22.84)
    assert schedule.battery_kw == pytest.approx([60, 10, 10, 60], abs=1e-6)


def test_a_peak_already_billed_is_not_paid_for_with_losses():
    site = factory()
    assert solve(site, [10, 60], 0, paid_kw=60, eur_per_kw=120).battery_kw == pytest.approx([0, 0])
    # Charging x raises the first hour to 10 + x and lowers the second to 60 - 0.9025 x.
    assert solve(site, [10, 60], 0, eur_per_kw=120).grid_kw.max() == pytest.approx(10 + 50 / 1.9025)


@pytest.mark.parametrize(
    ("dear", "wear", "bought_kw"), [(0.30, 0, 20 / 0.9025), (0.21, 0, 0), (0.30, 0.1, 0)]
)
def test_buying_ahead_must_beat_losses_and_wear(dear, wear, bought_kw):
    schedule = solve(factory(battery={"wear_eur_per_kwh": wear}), [0, 20], 0, buy=[0.2, dear])
    assert -schedule.battery_kw[0] == pytest.approx(bought_kw, abs=1e-6)


def test_the_interlock_decides_when_a_green_battery_charges():
    schedule = solve(wind_farm(), [-1000, -1700, -300, -50, -1000], 35)
    assert schedule.battery_kw[[0, 3, 4]] == pytest.approx([0, 0, 0])
    assert schedule.energy_kwh[2] == pytest.approx(686)
    assert solve(wind_farm(), [-300], 35, allowed=True).battery_kw == pytest.approx([-180])


def test_room_is_kept_for_an_export_limit():
    site = factory(battery=LOSSLESS, grid={"export_limit_kw": 30})
    assert solve(site, [-25, -70, -70], 20).battery_kw == pytest.approx([0, -40, -40], abs=1e-6)


@pytest.mark.parametrize("residual_kw", [-20, 0, 20])
def test_a_full_battery_burns_no_energy_at_negative_prices(residual_kw):
    """Charging and discharging at once would earn 0.10 EUR for each kWh lost, but no inverter does both."""
    site = factory(battery={"charge_efficiency": 0.9, "discharge_efficiency": 0.9})
    schedule = solve(site, [residual_kw] * 4, 100, buy=-0.1, sell=-0.1)
    assert np.minimum(schedule.charge_kw, schedule.discharge_kw) == pytest.approx([0] * 4, abs=1e-6)
    assert schedule.discharge_kw - schedule.charge_kw == pytest.approx(schedule.battery_kw, abs=1e-6)
