"""The soak's site: a tenth of the sample wind farm, and a shift load that keeps the battery at work."""

from pathlib import Path

import numpy as np

from benchmarks.soak_clock import START_S
from gateway._core.table import Table
from gateway._core.time import DAY_S, HOUR_S
from gateway._importer.write import write_table
from gateway._site.load import load_site
from gateway._site.site import Site
from training._demo.farm import read_sample

SAMPLE_S = 180
WATCHDOG_S = 2 * SAMPLE_S
GAIN = 0.97  # The inverter's, which the gateway is not told.
WAKE_S = 20.0
MOST_DAYS = 400  # The sample ends soon after.
_SITE = """
site = {{ name = "soak", timezone = "Europe/Berlin" }}
wind.rated_kw = 1260
battery = {{ capacity_kwh = 700, max_charge_kw = 300, max_discharge_kw = 350 }}
interlock = {{ on_above_export_kw = 100, off_below_export_kw = 20 }}
tariff = {{ import_eur_per_kwh = 0.2, export_eur_per_kwh = 0.08, demand_eur_per_kw_year = 20 }}
control = {{ mode = "active", stale_after_s = {stale_s}, meter_delay_s = 0.5 }}
forecast.trees = 20
planning.replan_minutes = 720
feeds.weather = {{ source = "file", path = "weather.csv", refresh_minutes = 1440 }}
store = {{ commit_s = 0.1, keep_days = 14 }}
uplink = {{ url = "{uplink_url}", interval_s = 0.2, trusted_keys = ["signing.pub"] }}
web.listen = "127.0.0.1:{web_port}"
links.scada.url = "{meter_url}"
links.bess = {{ url = "modbus-tcp://127.0.0.1:{battery_port}", poll_s = 30, timeout_s = 0.5 }}

[points]
grid_kw = {{ link = "scada", topic = "grid", path = "kw", time_path = "time" }}
export_limit_kw = {{ link = "scada", topic = "limit" }}
battery_kw = {{ link = "bess", register = 0, type = "int32", scale = 0.001 }}
soc = {{ link = "bess", register = 2, type = "uint16", scale = 0.0001 }}
setpoint_kw = {{ link = "bess", register = 10, type = "int32", scale = 0.001 }}
"""


def write_site(folder: Path, **addresses: object) -> Site:
    (folder / "site.toml").write_text(_SITE.format(stale_s=3 * SAMPLE_S, **addresses))
    return load_site(folder / "site.toml")


def write_history(folder: Path, site: Site, days: float) -> tuple[Table, Table]:
    """Write the weather feed's file. Returns power without gaps, and weather, from 30 days earlier on."""
    sample = read_sample(site)
    assert sample.weather is not None
    time_s = np.arange(START_S - 30 * DAY_S, START_S + (days + 10) * DAY_S, 600)
    farm_kw = np.interp(time_s, sample.power.time_s, sample.power["residual_kw"]) / 10
    shift_kw = np.where(time_s // (2 * HOUR_S) % 2, 400.0, -200.0)
    weather = sample.weather.between(time_s[0], time_s[-1])
    with (folder / "weather.csv").open("w", encoding="utf-8") as file:
        write_table(weather, file)
    return Table.regular(int(time_s[0]), 600, residual_kw=farm_kw + shift_kw), weather
