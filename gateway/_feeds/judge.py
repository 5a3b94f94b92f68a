"""A series judged as a whole. Each value of a broken reply may be possible, but not all together."""

import numpy as np

from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._feeds.http import FeedError

_SENTINEL = 999.0  # Services fill a gap with 999 or 9999, of either sign.
_MIDNIGHT_SUN_W_M2 = 500.0  # Even at a pole, a day's darkest hour has less.
_LASTING_WIND_M_S = 50.0  # No storm keeps this up for a whole day.


def judge(table: Table, name: str) -> None:
    """Raise FeedError for what cannot be true. Less than a day of rows proves nothing."""
    if table.duration_s.sum() < DAY_S:
        return
    columns = {column: values[np.isfinite(values)] for column, values in table.columns.items()}
    columns = {column: values for column, values in columns.items() if len(values)}
    if columns and not any(values.any() for values in columns.values()):
        raise FeedError(f"all of its {name} values are zero. Check the source.")
    for column, values in columns.items():
        least = float(values.min())
        if least == values.max() and abs(least) in (_SENTINEL, 10 * _SENTINEL + 9):
            raise FeedError(f"its {column} is {least:g} throughout, which marks a gap. Check the source.")
        if column == "irradiance_wm2" and least > _MIDNIGHT_SUN_W_M2:
            raise FeedError(f"its {column} is {least:g} or more even at night. Check the source.")
        if column.startswith("wind") and column.endswith("_mps") and least > _LASTING_WIND_M_S:
            raise FeedError(f"its {column} never falls below {least:g}. Check the source and its unit.")
