"""Weather as it was known at a forecast's origin, read off at any time."""

import re

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.table import Table
from gateway._core.time import HOUR_S

_LONGEST_BRIDGE_S = 6 * HOUR_S  # Across a longer hole, weather is missing rather than interpolated.


def known_at(weather: Table, origin_s: float) -> Table:
    """For each time, the latest row issued by `origin_s`. Weather with no `issued` column is all known."""
    if "issued" not in weather:
        return weather
    issued = weather.take(~(weather["issued"] > origin_s))
    return best_for_each_time(issued, np.nan_to_num(issued["issued"]))


def best_for_each_time(weather: Table, merit: Floats) -> Table:
    """Keep, of the rows that share a time, the one of highest merit."""
    order = np.lexsort((merit, weather.time_s))
    return weather.take(order[np.diff(weather.time_s[order], append=-1) != 0])


def value_at(weather: Table, values: Floats, at_s: Floats) -> Floats:
    """Interpolate a value for each row between the rows' middles; NaN outside the rows and in long holes."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(at_s), np.nan)
    start_s, duration_s = weather.time_s[known], weather.duration_s[known]
    end_s = start_s + duration_s
    bridged_s = np.append(
        np.where(start_s[1:] - end_s[:-1] <= _LONGEST_BRIDGE_S, start_s[1:], end_s[:-1]), end_s[-1]
    )
    row = np.searchsorted(start_s, at_s, side="right") - 1
    covered = (row >= 0) & (at_s < bridged_s[row])
    return np.where(covered, np.interp(at_s, start_s + duration_s / 2, values[known]), np.nan)


def wind_heights_m(weather: Table, unit: str = "mps") -> list[int]:
    """The heights at which the table has wind speeds (`mps`) or directions (`deg`), lowest first."""
    found = (re.fullmatch(rf"wind_([1-9]\d*)m_{unit}", name) for name in weather.columns)
    return sorted(int(match[1]) for match in found if match and np.isfinite(weather[match[0]]).any())
