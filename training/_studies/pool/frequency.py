"""Synthetic grid frequency, shaped to the statistics of a measured week in Continental Europe."""

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import HOUR_S

_MEAN_MHZ, _SPREAD_MHZ = -1.4, 21.6
# Share of the variance, and correlation time in seconds: noise, load swings, and slow imbalance.
_WANDERS = ((0.04, 5.0), (0.495, 145.0), (0.185, 9000.0))
# Schedules step on the hour and the quarter-hour while load ramps, which kicks frequency the same way
# for hours on end. Share of the variance, period, and the kick's decay time in seconds.
_TRADING = ((0.145, 3600, 400.0), (0.135, 900, 200.0))
_TRADING_MEMORY_S = 8 * HOUR_S


def synthetic_frequency(start_s: int, duration_s: int, step_s: int = 1, seed: int = 0) -> Table:
    """Spot readings to 1 mHz, one every `step_s`."""
    random = np.random.default_rng(seed)
    time_s = start_s + step_s * np.arange(duration_s // step_s)
    wanders = [np.sqrt(share) * red_noise(random, len(time_s), s / step_s) for share, s in _WANDERS]
    kicks = [np.sqrt(share) * _kicks(random, time_s, period, decay) for share, period, decay in _TRADING]
    deviation_mhz = _MEAN_MHZ + _SPREAD_MHZ * _standardised(np.sum([*wanders, *kicks], axis=0))
    return Table.regular(start_s, step_s, frequency_hz=(50_000 + deviation_mhz.round()) / 1000)


def red_noise(random: np.random.Generator, count: int, memory_steps: float) -> Floats:
    """A first-order autoregressive series with mean 0 and variance 1, filtered in the frequency domain."""
    pole = np.exp(-1 / memory_steps)
    gain = 1 / np.sqrt(1 + pole**2 - 2 * pole * np.cos(2 * np.pi * np.fft.rfftfreq(count)))
    return _standardised(np.fft.irfft(np.fft.rfft(random.standard_normal(count)) * gain, count))


def _kicks(random: np.random.Generator, time_s: Ints, period_s: float, decay_s: float) -> Floats:
    period = np.rint(time_s / period_s).astype(np.int64)
    after_s = time_s - period * period_s
    # Bounded: real kicks recur every day at much the same size.
    sizes = np.tanh(red_noise(random, int(period[-1] - period[0]) + 2, _TRADING_MEMORY_S / period_s))
    shape = np.exp(-np.where(after_s < 0, -3 * after_s, after_s) / decay_s)
    return _standardised(sizes[period - period[0]] * (shape - shape.mean()))


def _standardised(values: Floats) -> Floats:
    standard: Floats = (values - values.mean()) / (values.std() or 1.0)
    return standard
