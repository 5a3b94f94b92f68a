"""Forecast scores."""

import numpy as np

from gateway._core.arrays import Floats
from gateway._forecast.forecast import quantile_of


def rms_kw(forecast_kw: Floats, measured_kw: Floats) -> float:
    return float(np.sqrt(np.mean((forecast_kw - measured_kw) ** 2)))


def pinball_kw(quantiles_kw: Floats, measured_kw: Floats) -> float:
    """The mean of max(p * e, (p - 1) * e) over rows and the 99 percentiles p, for e = measured - quantile."""
    losses = []
    for level in np.arange(1, 100) / 100:
        error_kw = measured_kw - quantile_of(quantiles_kw, level)
        losses.append(np.maximum(level * error_kw, (level - 1) * error_kw).mean())
    return float(np.mean(losses))


def band_share(quantiles_kw: Floats, measured_kw: Floats) -> float:
    """The share of measurements from P10 to P90."""
    slack_kw = 1e-3  # Leaves hold single precision.
    low_kw, high_kw = quantile_of(quantiles_kw, 0.1) - slack_kw, quantile_of(quantiles_kw, 0.9) + slack_kw
    return float(np.mean((low_kw <= measured_kw) & (measured_kw <= high_kw)))
