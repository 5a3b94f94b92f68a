import numpy as np
import pytest

from gateway._core.table import Table
from gateway._feeds.http import FeedError
from gateway._feeds.judge import judge


def hourly(hours=48, **columns):
    return Table.regular(
        0, 3600, **{name: np.resize(values, hours).astype(float) for name, values in columns.items()}
    )


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"wind_10m_mps": 0, "irradiance_wm2": 0, "temperature_c": 0}, "are zero"),
        ({"price_eur_per_mwh": 0}, "are zero"),
        ({"price_eur_per_mwh": -999}, "marks a gap"),
        ({"irradiance_wm2": [1900, 1200]}, "even at night"),
        ({"wind_100m_mps": [110, 90]}, "never falls below 90"),
    ],
)
def test_nonsense_is_refused_by_name(columns, cause):
    with pytest.raises(FeedError, match=cause):
        judge(hourly(**columns), "weather")


@pytest.mark.parametrize(
    "table",
    [
        hourly(wind_10m_mps=[0, 3], irradiance_wm2=0),  # A polar night.
        hourly(irradiance_wm2=[150, 600]),  # A midnight sun.
        hourly(price_eur_per_mwh=[0, 0, -500, 4000]),
        hourly(hours=6, price_eur_per_mwh=0),
    ],
)
def test_what_is_rare_but_real_passes(table):
    assert judge(table, "weather") is None
