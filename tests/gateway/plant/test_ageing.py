import numpy as np
import pytest

from gateway._plant.ageing import calendar_eur_per_h, cycle_eur_per_kwh
from gateway._plant.fade import stress_of
from gateway._site.losses import Ageing
from tests.support.sites import wind_farm


def at_rest(cell, soc):
    return stress_of(Ageing(cell=cell), np.full(24, soc), np.full(24, 3600))


@pytest.mark.parametrize(
    ("cell", "percents"), [("lfp-3ah", (11.7, 13.4, 20.5)), ("lfp-250ah", (1.9, 3.7, 5.7))]
)
def test_ten_years_at_rest_cost_what_the_published_fits_give(cell, percents):
    lost = [100 * at_rest(cell, soc).capacity_lost(10) for soc in (0.2, 0.5, 0.98)]
    assert lost == pytest.approx(percents, abs=0.06)


@pytest.mark.parametrize(("cell", "percent"), [("lfp-3ah", 7.9), ("lfp-250ah", 16.4)])
def test_3000_cycles_cost_what_the_published_fits_give(cell, percent):
    half = np.linspace(0.1, 0.9, 17)  # In steps of six minutes, that is 0.5 C.
    soc = np.append(0.1, np.tile(np.append(half[1:], half[-2::-1]), 100))
    stress = stress_of(Ageing(cell=cell), soc, np.full(len(soc), 360))
    years = 3000 / 80 * len(soc) * 360 / (365 * 86400)
    assert 100 * stress.cycle_loss(years) == pytest.approx(percent, abs=0.06)


def test_changing_stress_goes_on_from_the_present_loss():
    soc = np.repeat([0.2, 0.98], 5000)
    mixed = stress_of(Ageing(cell="lfp-3ah"), soc, np.full(len(soc), 3600))
    assert mixed.calendar_loss(10) == pytest.approx(np.sqrt((0.1173**2 + 0.2050**2) / 2), abs=1e-3)


@pytest.mark.parametrize(
    ("cell", "cents", "eur_per_kwh_year"), [("lfp-3ah", 3.3, 8.8), ("lfp-250ah", 6.8, 2.5)]
)
def test_the_prices_are_means_over_the_life(cell, cents, eur_per_kwh_year):
    battery = wind_farm(battery={"ageing": {"cell": cell}, "discharge_efficiency": 1}).battery
    assert 100 * cycle_eur_per_kwh(battery) == pytest.approx(cents, abs=0.06)
    half, full = 8760 * calendar_eur_per_h(battery, np.array([350, 686])) / 700
    assert full - half == pytest.approx(eur_per_kwh_year, abs=0.06)
    assert at_rest(cell, 0.5).eur_per_year(1) == pytest.approx(half)
