"""Small invented cascades."""

import json

import msgspec
import numpy as np

from gateway._hydro.cascade import Cascade
from gateway._hydro.river import Scenario

START_S = 1_704_067_200  # 2024-01-01T00:00:00Z
DAY_PRICES = [40 + 25 * np.sin(hour * np.pi / 6 - 2.5) + hour / 4 for hour in range(24)]


def plant(index=0, **keys):
    """Each has 20 m of head, and 100 m³/s for an hour moves its level by 1 m."""
    level_m = 500.0 - 20 * index
    return {
        "name": f"P{index}",
        "max_turbine_m3s": 100,
        "area_m2": 360_000,
        "min_level_m": level_m - 3,
        "crest_level_m": level_m + 1,
        "start_level_m": level_m,
        "min_tailwater_level_m": level_m - 20,
    } | keys


def settings(*plants, **river):
    return {
        "cascade": {"name": "test"} | river,
        "plant": [plant(index, **keys) for index, keys in enumerate(plants or [{}])],
    }


def scenario(*plants, prices=DAY_PRICES, inflow_m3s=50, step_s=3600, **river):
    """One plant for each dict of keys."""
    cascade = msgspec.convert(settings(*plants, **river), Cascade)
    inflows = np.array([np.full(len(prices), each.side_inflow_m3s) for each in cascade.plants], dtype=float)
    inflows[0] += inflow_m3s
    return Scenario(cascade, START_S, step_s, np.array(prices, dtype=float), inflows)


def write_cascade(path, *plants, **river):
    tables = settings(*plants, **river)
    sections = [("[cascade]", tables["cascade"]), *(("[[plant]]", keys) for keys in tables["plant"])]
    lines = [
        line
        for header, keys in sections
        for line in (header, *(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    ]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_series(path, column, values, step_s=3600, start_s=START_S):
    times = (start_s + step_s * np.arange(len(values))).astype("datetime64[s]")
    rows = "".join(f"{time}Z,{value}\n" for time, value in zip(times, values, strict=True))
    path.write_text(f"time,{column}\n{rows}")
    return path
