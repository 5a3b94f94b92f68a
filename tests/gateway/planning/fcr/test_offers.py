import numpy as np
import pytest

from gateway._control.corridor import Block
from gateway._forecast.forecast import LEVELS, Forecast
from gateway._planning.fcr.offers import decide_blocks, fcr_bounds
from gateway._planning.inputs import PlanningInputs
from gateway._tariff.demand import Demand
from tests.support.reserve import local
from tests.support.sites import factory, wind_farm

NOW_S, DAY_S = local("2025-03-01 07:00"), local("2025-03-02")
TIME_S = NOW_S + 900 * np.arange(288)
FCR = {"power_kw": 350, "eur_per_mw_block": 48}
FARM = wind_farm(fcr=FCR)


def by_block(*residuals_kw, basis="model"):
    """A certain forecast with a value for each block of 2 March."""
    return Forecast.certain(
        TIME_S, np.array(residuals_kw, float)[((TIME_S - DAY_S) // 14400).clip(0, 5)], basis
    )


def offered(site, forecast, now_s=NOW_S, **known):
    blocks = decide_blocks(site, forecast, PlanningInputs(now_s=now_s, energy_kwh=50, **known))
    return [int(block.power_kw > 0) for block in blocks]


def test_a_block_needs_export_for_the_reserve_and_permission_at_its_start():
    assert offered(FARM, by_block(-3000, -500, -400, 50, -1000, -5000)) == [1, 1, 0, 0, 0, 1]


def test_a_windy_mean_is_not_offered_if_a_lull_is_one_chance_in_ten():
    quantiles_kw = np.tile(np.where(LEVELS < 0.9, -8000.0, 50.0), (len(TIME_S), 1))
    risky = Forecast(TIME_S, np.full(len(TIME_S), -7000.0), quantiles_kw, "model")
    assert offered(FARM, risky) == [0] * 6
    assert offered(wind_farm(fcr=FCR | {"offer_above_export_kw": 4000}), risky) == [1] * 6


def test_the_papers_rule_wants_every_hour_over_4_mw():
    forecast = by_block(-4100, -3900, *[-4100] * 4)
    forecast.mean_kw[(TIME_S - DAY_S) // 3600 == 23] = -3000
    assert offered(wind_farm(fcr=FCR | {"offer_above_export_kw": 4000}), forecast) == [1, 0, 1, 1, 1, 0]


def test_nothing_is_offered_on_a_fallback_for_no_money_or_beyond_the_battery():
    windy = by_block(*[-9000] * 6)
    assert offered(FARM, by_block(*[-9000] * 6, basis="persistence")) == offered(FARM, None) == [0] * 6
    assert offered(wind_farm(fcr=FCR | {"eur_per_mw_block": 1}), windy) == [0] * 6
    assert offered(wind_farm(fcr=FCR | {"criterion_minutes": 60}), windy) == [0] * 6


def test_offers_are_made_at_the_gate_and_then_never_change():
    windy, calm = by_block(*[-9000] * 6), by_block(*[50] * 6)
    assert offered(FARM, windy, NOW_S + 3600) == []
    blocks = decide_blocks(FARM, windy, PlanningInputs(now_s=NOW_S, energy_kwh=50))
    assert offered(FARM, calm, NOW_S + 900, blocks=blocks) == [1] * 6
    assert offered(FARM, calm, DAY_S + 4 * 3600, blocks=blocks) == [1] * 5


def test_a_factory_keeps_the_blocks_of_its_peak_and_its_self_consumption():
    site, forecast = factory(fcr={"power_kw": 40, "eur_per_mw_block": 100}), by_block(1, 1, 90, -40, 20, 1)
    assert offered(site, forecast, demand=Demand(peak_kw=70))[:3] == [1, 1, 0]
    assert offered(site, forecast, demand=Demand(peak_kw=100))[4] == 0
    dear = factory(fcr={"power_kw": 40, "eur_per_mw_block": 1000})
    assert [offered(dear, forecast, demand=Demand(peak_kw=kw))[2] for kw in (70, 100)] == [0, 1]


def test_a_green_battery_is_ready_an_hour_early_and_free_afterwards():
    block = Block(start_s=DAY_S, end_s=DAY_S + 14400, power_kw=350)
    unsold = Block(start_s=DAY_S + 14400, end_s=DAY_S + 28800, power_kw=0)
    fcr_kw, low_kwh, high_kwh = fcr_bounds(FARM, [block, unsold], DAY_S + 900 * np.arange(-12, 21))
    assert fcr_kw.tolist() == [0] * 12 + [350] * 16 + [0] * 4
    assert low_kwh[7:28] == pytest.approx(341.2, abs=0.1) and high_kwh[10:28] == pytest.approx(388.8, abs=0.1)
    assert (low_kwh[[0, 28]].tolist(), high_kwh[[0, 28]].tolist()) == ([35, 35], [686, 686])
    assert np.diff(low_kwh).max() <= 700 / 4 * 0.95 and (low_kwh <= high_kwh).all()
