"""Small sites and made-up days for the rule strategies."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from gateway._core.table import Table
from tests.support.sites import factory
from training._studies.replay.history import History
from training._studies.replay.run import replay

HOUR = np.arange(96) / 4
SUN = np.cos((HOUR - 12.5) * np.pi / 12).clip(0) ** 2
NO_DEMAND_CHARGE = {"demand_eur_per_kw_year": 0}


def local_s(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Zurich")).timestamp())


def between(first_h, until_h):
    return (first_h <= HOUR) & (until_h > HOUR)


def rule_site(strategy, **sections):
    """The 100 kWh, 50 kW factory under a rule."""
    return factory(planning={"strategy": strategy, "horizon_h": 24}, **sections)


def days(residual_kw, count=3, start="2025-06-02"):
    """The same 96 quarter-hours, day after day from a local midnight."""
    return Table.regular(local_s(start), 900, residual_kw=np.tile(residual_kw + 0 * HOUR, count))


def last_day(site, power, prices=None):
    """Replay all but the first day, and return the last one's grid power, battery power and SoC."""
    trace = replay(site, History(power, prices=prices), power.time_s[96], yardsticks=False).trace
    return trace.grid_kw[-96:], trace.battery_kw[-96:], trace.soc[-96:]
