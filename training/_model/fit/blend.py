"""How much of a PV site's forecast comes from load and PV forecast apart, and how much from the forest."""

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S, QUARTER_S, YEAR_S
from gateway._forecast.forecast import LEVELS
from gateway._forecast.predict import RECENT_S
from gateway._forecast.untrained import untrained_forecast
from gateway._site.site import Site
from training._model.fit.scores import pinball_kw

_ORIGINS = 16
_LEAST_PAST_S = 5 * DAY_S
_LEADS_S = (6 * HOUR_S, 78 * HOUR_S)  # Three days, without the hours that the latest measurements help.
_SHARES = np.array([0.0, 0.25, 0.5])
# The forest's held-out days lie among days that it has seen, which flatters it: where an even blend
# is best on later months, it loses up to 3 % here. So a larger share is taken unless it loses more than this.
_TOLERANCE = 0.04


def past_untrained_quantiles_kw(site: Site, time_s: Ints, weather: Table | None, power: Table) -> Floats:
    """For stretches spread over the rows, what it would have forecast from the weeks before; else NaN."""
    quantiles_kw = np.full((len(time_s), len(LEVELS)), np.nan)
    quarters_a_row = int(time_s[1] - time_s[0]) // QUARTER_S
    # Its first guess of the load goes by the battery's size, on which a fit must not depend.
    drawn_kwh = float(np.maximum(power["residual_kw"], 0).mean()) * YEAR_S / HOUR_S
    site = replace(site, load=replace(site.load, kwh_per_year=site.load.kwh_per_year or drawn_kwh + 1))
    spacing_s = max(int(time_s[-1] - time_s[0]) // _ORIGINS // DAY_S, 3) * DAY_S
    for origin_s in range(int(time_s[0]) + _LEAST_PAST_S, int(time_s[-1]), spacing_s):
        past = power.between(origin_s - RECENT_S, None).before(origin_s)
        if past.duration_s.sum() < _LEAST_PAST_S / 2:
            continue
        quarters_s = np.arange(origin_s, origin_s + _LEADS_S[1], QUARTER_S)
        near = weather and weather.between(origin_s - RECENT_S, origin_s + _LEADS_S[1] + DAY_S)
        forecast_kw = untrained_forecast(site, quarters_s, near, past).quantiles_kw
        by_row_kw = forecast_kw.reshape(-1, quarters_a_row, len(LEVELS)).mean(axis=1)
        rows = np.flatnonzero((time_s >= origin_s + _LEADS_S[0]) & (time_s < origin_s + _LEADS_S[1]))
        quantiles_kw[rows] = by_row_kw[(time_s[rows] - origin_s) // (quarters_a_row * QUARTER_S)]
    return quantiles_kw


def choose_share(forest_kw: Floats, untrained_kw: Floats, measured_kw: Floats) -> float:
    """The untrained forecast's weight, by the pinball loss of the blended quantiles."""
    known = np.isfinite(untrained_kw[:, 0])
    if not known.any():
        return 0.0
    forest_kw, apart_kw = forest_kw[known], (untrained_kw - forest_kw)[known]
    losses_kw = np.array([pinball_kw(forest_kw + share * apart_kw, measured_kw[known]) for share in _SHARES])
    return float(_SHARES[losses_kw <= (1 + _TOLERANCE) * losses_kw.min()].max())
