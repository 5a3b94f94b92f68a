from datetime import datetime

import numpy as np
import pytest

from gateway._core.table import Table
from tests.support.sites import factory
from training._studies.replay.borrowed_prices import with_prices_for
from training._studies.replay.history import History

SITE = factory(tariff={"import_follows_spot": True})


def new_year_s(year):
    return int(datetime(year, 1, 1, tzinfo=SITE.zone).timestamp())


def hours_of(year):
    return np.arange(new_year_s(year), new_year_s(year + 1), 3600)


def history(load_year, price_year, hours=None):
    """Each price is its own time, so it tells where it came from."""
    power = Table.regular(new_year_s(load_year), 3600, residual_kw=np.ones(len(hours_of(load_year))))
    return History(
        power,
        prices=Table.regular(new_year_s(price_year), 3600, price_eur_per_mwh=hours_of(price_year)[:hours]),
    )


@pytest.mark.parametrize(
    ("load_year", "price_year"), [(2021, 2024), (2024, 2017), (2024, 2025), (2025, 2024)]
)
def test_each_hour_takes_the_same_weekday_clock_time_and_season(load_year, price_year):
    moved = with_prices_for(SITE, history(load_year, price_year), 0, None)
    assert (
        new_year_s(price_year)
        <= moved.prices_borrowed_s[0]
        < moved.prices_borrowed_s[1]
        <= new_year_s(price_year + 1)
    )
    prices = moved.prices.between(new_year_s(load_year), new_year_s(load_year + 1))
    assert prices.time_s.tolist() == hours_of(load_year).tolist()
    other_clock_times = 0
    for times_s in zip(prices.time_s.tolist(), prices["price_eur_per_mwh"].tolist(), strict=True):
        own, source = (datetime.fromtimestamp(time_s, SITE.zone).timetuple() for time_s in times_s)
        assert own.tm_wday == source.tm_wday and (own.tm_yday - source.tm_yday + 8) % 365 <= 16
        other_clock_times += own.tm_hour != source.tm_hour
    assert other_clock_times <= 1  # The hour that summer time skips.


@pytest.mark.parametrize(
    "given",
    [history(2024, 2024), history(2024, 2024, 4000), history(2021, 2024, 48)],
    ids=["own", "short", "two days"],
)
def test_prices_of_the_own_year_or_too_few_are_left_alone(given):
    assert with_prices_for(SITE, given, 0, None) is given
