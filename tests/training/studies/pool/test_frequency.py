import numpy as np
import pytest

from training._studies.pool.frequency import synthetic_frequency


def test_a_week_has_the_statistics_of_a_measured_one():
    mhz = ((synthetic_frequency(0, 7 * 86400)["frequency_hz"] - 50) * 1000).round()
    response = np.where(abs(mhz) > 10, mhz / 200, 0)
    centred, drift_h = mhz - mhz.mean(), np.cumsum(response) / 3600
    correlations = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in (10, 60, 300, 900, 3600)]
    assert (mhz.mean(), mhz.std()) == pytest.approx((-1.4, 21.6), abs=0.1)
    assert (abs(mhz) < 10).mean() == pytest.approx(0.36, abs=0.02)
    assert (abs(mhz) > 50).mean() == pytest.approx(0.025, abs=0.005)
    assert correlations == pytest.approx([0.93, 0.75, 0.32, 0.26, 0.36], abs=0.08)
    assert abs(response).mean() == pytest.approx(0.076, abs=0.002)
    assert abs(drift_h[14400:] - drift_h[:-14400]).max() == pytest.approx(0.38, abs=0.1)


def test_the_seed_fixes_the_series():
    first, again, other = (synthetic_frequency(0, 600, seed=seed)["frequency_hz"] for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()
