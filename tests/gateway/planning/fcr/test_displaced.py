import numpy as np
import pytest

from gateway._control.corridor import Block
from gateway._core.table import Table
from gateway._planning.fcr.displaced import displaced_trading_eur
from gateway._planning.inputs import PlanningInputs
from tests.gateway.planning.fcr.test_offers import DAY_S, FCR, NOW_S, by_block, offered
from tests.support.sites import wind_farm

BLOCKS = [Block(start_s=DAY_S + 14400 * n, end_s=DAY_S + 14400 * (n + 1), power_kw=350) for n in range(6)]
WINDY = by_block(*[-9000] * 6)
MARKET = {"export_eur_per_kwh": 0, "import_follows_spot": True, "export_follows_spot": True}


def week_of(*days):
    """Seven days that end where the offered one starts, from prices by block."""
    prices = np.resize(np.array(days, float), (7, 6)).repeat(4)
    return Table.regular(DAY_S - 7 * 86400, 3600, price_eur_per_mwh=prices)


def displaced_eur(prices):
    site = wind_farm(fcr=FCR, tariff=MARKET, battery={"charge_efficiency": 1, "discharge_efficiency": 1})
    inputs = PlanningInputs(now_s=NOW_S, energy_kwh=350, prices=prices)
    return displaced_trading_eur(site, site.fcr, BLOCKS, WINDY, inputs, (DAY_S, DAY_S + 86400))


def test_blocks_that_can_stand_in_for_each_other_cost_more_together():
    lost_eur = displaced_eur(week_of([50, 50, 250, 250, 50, 50]))
    # The whole cycle earns 651 kWh x 0.20 EUR. Either dear block alone can have it.
    assert lost_eur[0b111111] == pytest.approx(130.2, abs=5)
    assert lost_eur[0b100001] == pytest.approx(0, abs=15)
    assert lost_eur[0b001100] > lost_eur[0b000100] + lost_eur[0b001000] - 1e-6


def test_spreads_count_even_where_they_cancel_over_the_days():
    lost_eur = displaced_eur(week_of([50, 250] * 3, [250, 50] * 3))
    assert lost_eur[0b111111] > 300


def test_a_green_battery_keeps_the_blocks_in_which_trading_pays_more():
    site = wind_farm(fcr=FCR, tariff=MARKET)
    assert offered(site, WINDY, prices=week_of([50] * 6)) == [1] * 6
    # It sells before the free block, fills in it, and sells again after.
    assert offered(site, WINDY, prices=week_of([100, 100, 100, 0, 400, 100]))[:5] == [1, 1, 0, 0, 0]
