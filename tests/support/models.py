"""Synthetic histories, and small models trained on them."""

from functools import cache

import numpy as np

from gateway._core.table import Table
from tests.support.sites import wind_farm
from training._model.fit.train import train_model

START_S = 1_767_225_600  # 2026-01-01T00:00Z


def wind_history(days=40, seed=0, start_s=START_S):
    """Quarter-hourly power of a 12.6 MW farm, and hourly weather that runs three days further."""
    random = np.random.default_rng(seed)
    hours = (days + 3) * 24
    drift = np.convolve(random.normal(size=hours + 35), np.hanning(36), "valid")
    wind_mps = np.abs(6.5 + 3.2 * drift / drift.std())
    true_mps = np.interp(
        np.arange(days * 96) / 4 - 0.375, np.arange(hours), wind_mps + random.normal(0, 0.6, hours)
    )
    output_kw = 12600 * np.clip((true_mps**3 - 3.5**3) / (12**3 - 3.5**3), 0, 1)
    residual_kw = 48 + random.gamma(1.0, 5.0, days * 96) - output_kw
    weather = Table.regular(
        start_s, 3600, wind_100m_mps=wind_mps, wind_100m_deg=random.uniform(180, 270, hours)
    )
    return Table.regular(start_s, 900, residual_kw=residual_kw), weather


def factory_history(days=40, seed=0, start_s=START_S):
    """Quarter-hourly power of a plant that works weekdays, with a morning peak and PV at noon."""
    random = np.random.default_rng(seed)
    time_s = start_s + 900 * np.arange(days * 96)
    hour, working = time_s % 86400 / 3600, (time_s // 86400 + 3) % 7 < 5
    shift_kw = working * ((hour >= 6) & (hour < 16)) * (18 + 25 * np.exp(-((hour - 7.5) ** 2)))
    pv_kw = 60 * np.clip(np.cos((hour - 11.5) * np.pi / 9), 0, 1) * (abs(hour - 11.5) < 4.5)
    pv_kw *= random.uniform(0.2, 1, days).repeat(96)
    return Table.regular(start_s, 900, residual_kw=6 + shift_kw * random.uniform(0.8, 1.2, days * 96) - pv_kw)


@cache
def small_model(seed=0):
    """The bytes of a model for `wind_farm()`; each seed gives another."""
    return train_model(wind_farm(forecast={"trees": 8}), *wind_history(seed=seed))
