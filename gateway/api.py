"""The gateway's public Python API. What `__all__` lists is kept from release to release.

`Site`, `Table` and `Model` are handles to pass on; docs/api.md lists their public attributes.
"""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from gateway._core.errors import InputError
from gateway._core.table import Kind, Table
from gateway._core.time import HOUR_S, seconds_of
from gateway._forecast.model import Model, load_model
from gateway._forecast.predict import forecast_table, make_forecast
from gateway._importer import read as _read
from gateway._planning.inputs import stated_inputs
from gateway._planning.planner import make_plan
from gateway._planning.summary import plan_summary
from gateway._site.load import load_site
from gateway._site.site import Site

__all__ = [
    "InputError",
    "Model",
    "Site",
    "Table",
    "forecast",
    "load_model",
    "load_site",
    "plan",
    "read_table",
]


def read_table(path: str | Path, kind: Kind, site: Site | None = None) -> Table:
    """Read a "power", "weather", "prices" or "frequency" file as every command does."""
    return _read.read_table(path, kind, site)


def forecast(
    site: Site,
    start: str | datetime,
    until: str | datetime | None = None,
    *,
    model: Model | None = None,
    weather: Table | None = None,
    power: Table | None = None,
    percentiles: tuple[int, ...] = (10, 50, 90),
) -> Table:
    """The table that `gridkeel forecast` prints. A time with no offset is in the site's zone."""
    from_s = seconds_of(start, site.zone, "start")
    until_s = from_s + 72 * HOUR_S if until is None else seconds_of(until, site.zone, "until")
    return forecast_table(make_forecast(site, model, from_s, until_s, weather, power), percentiles)


def plan(
    site: Site,
    start: str | datetime,
    soc: float,
    *,
    model: Model | None = None,
    weather: Table | None = None,
    power: Table | None = None,
    prices: Table | None = None,
    billed_peak_kw: float = 0.0,
) -> dict[str, Any]:
    """The object that `gridkeel plan --json` prints."""
    inputs = stated_inputs(site, seconds_of(start, site.zone, "start"), soc, billed_peak_kw)
    inputs = replace(inputs, power=power, weather=weather, prices=prices)
    return plan_summary(site, make_plan(site, model, inputs))
