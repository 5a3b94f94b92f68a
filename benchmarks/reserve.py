"""Frequency reserve through the installed command: a week at 1 s, a wind farm's year, and the pool study.

python -m benchmarks.reserve [week] [pool] [--wind-farm FOLDER]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from gateway._core.table import Table
from gateway._core.time import DAY_S, QUARTER_S, format_time
from gateway._importer.write import write_table
from training._studies.pool.frequency import synthetic_frequency

START_S = 1_725_228_000  # Midnight in Berlin, 2 September 2024.
_BATTERY = """
site = { name = "battery", timezone = "Europe/Berlin" }
tariff = { import_eur_per_kwh = 0.10, export_eur_per_kwh = 0.08 }
fcr = { power_kw = 800, blocks = "all", eur_per_mw_block = 48 }
[battery]
capacity_kwh = 1000
max_charge_kw = 1000
max_discharge_kw = 1000
min_soc = 0
max_soc = 1
grid_charging = true
"""
_FARM = """
site = { name = "farm", timezone = "Europe/Berlin" }
wind = { rated_kw = 12600, hub_height_m = 120, standby_kw = 50 }
battery = { capacity_kwh = 700, max_charge_kw = 700, max_discharge_kw = 700 }
interlock = { on_above_export_kw = 1600, off_below_export_kw = 100 }
tariff = { import_eur_per_kwh = 0.17483, export_eur_per_kwh = 0.08, demand_eur_per_kw_year = 22.84 }
"""
_OFFERS = {
    "no reserve": "",
    "4 MW rule": "fcr = { power_kw = 350, eur_per_mw_block = 48, offer_above_export_kw = 4000 }",
    "forecast": "fcr = { power_kw = 350, eur_per_mw_block = 48 }",
}


def write_week(folder: Path, seed: int = 0) -> Table:
    """Write power.csv, all zero, and frequency.csv, both at 1 s. Returns the frequency."""
    frequency = synthetic_frequency(START_S, 7 * DAY_S, seed=seed)
    power = Table.regular(START_S, 1, residual_kw=np.zeros(len(frequency)))
    for name, table in (("frequency", frequency), ("power", power)):
        with (folder / f"{name}.csv").open("w") as file:
            write_table(table, file)
    return frequency


def replay_week(folder: Path, site: Path) -> bool:
    """Leaves the trace in `folder`."""
    off_hz = 50 - write_week(folder)["frequency_hz"]
    files = [
        part for name in ("power", "frequency", "trace") for part in (f"--{name}", folder / f"{name}.csv")
    ]
    result, wall_s, cpu_s = _gridkeel("replay", site, *files, "--from", format_time(START_S))
    with (folder / "trace.csv").open() as file:
        names = file.readline().strip().split(",")
        columns = [names.index(name) for name in ("battery_kw", "soc", "fcr_response_kw")]
        battery_kw, soc, response_kw = np.loadtxt(file, delimiter=",", usecols=columns, unpack=True)
    called = abs(off_hz) > 0.0105
    within = (abs(response_kw[called] / (800 * (off_hz[called] / 0.2).clip(-1, 1)) - 1) <= 0.02).mean()
    moves = np.flatnonzero(abs(np.diff(battery_kw - response_kw)) > 0.01) + 1
    stray = np.count_nonzero(moves % QUARTER_S)
    print(
        f"A week at 1 s: {within:.3%} within 2 %, SoC {soc.min():.1%} to {soc.max():.1%}, {stray} of "
        f"{len(moves)} baseline moves off the quarter-hour, {result['fcr_blocks_violated']} of "
        f"{result['fcr_blocks_offered']} blocks violated, {wall_s:.1f} s (limit 60), CPU {cpu_s:.1f} s"
    )
    return bool(within >= 0.999 and soc.min() >= 0.2 and soc.max() <= 0.8 and not stray and wall_s <= 60)


def compare_offers(folder: Path, data: Path) -> bool:
    """`data` holds the wind farm's power and weather for 2014 and 2015."""
    files = [part for name in ("power", "weather") for part in (f"--{name}", next(data.glob(f"{name}.csv*")))]
    totals_eur = []
    for name, fcr in _OFFERS.items():
        (folder / "farm.toml").write_text(_FARM + fcr)
        result, _, _ = _gridkeel("replay", folder / "farm.toml", *files, "--from", "2015-01-01T00:00Z")
        revenue_eur, offered, violated = (
            result.get(f"fcr_{key}", 0) for key in ("revenue_eur", "blocks_offered", "blocks_violated")
        )
        totals_eur.append(result["saving_eur"] + revenue_eur)
        print(
            f"{name:10}  saving {result['saving_eur']:.0f} + reserve {revenue_eur:.0f} = "
            f"{totals_eur[-1]:.0f} EUR, {violated} of {offered} blocks violated, "
            f"peak {result['peak_kw']:.1f} kW"
        )
    return bool(totals_eur[-1] > max(totals_eur[:-1]) and violated <= 0.02 * offered)


def time_pool(*files: object) -> bool:
    met = True
    for dispatch in ("random", "even", "headroom"):
        result, wall_s, cpu_s = _gridkeel("pool", *files, "--dispatch", dispatch)
        reserve = result["reserve"]
        apart = max(
            abs(reserve[key] / reserve[f"even_{key}"] - 1) for key in ("charged_kwh", "discharged_kwh")
        )
        print(
            f"pool, {dispatch:8} {wall_s:.2f} s (limit 2), CPU {cpu_s:.2f} s, "
            f"{apart:.2%} from the even split, gain {result['gain_eur']:.2f} EUR"
        )
        met &= wall_s <= 2 and (dispatch == "headroom" or apart <= 0.03)
    return met


def _gridkeel(*arguments: object) -> tuple[Any, float, float]:
    """The command's JSON, its wall time and its CPU time."""
    started_s, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "gateway", *map(str, arguments), "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(done.stdout), time.perf_counter() - started_s, cpu_s


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["week", "pool"])
    parser.add_argument("--wind-farm", type=Path, help="also replay 2015 three times on this folder's files")
    parser.add_argument("--home", type=Path, help="a year of load_kw and pv_kw for the pool")
    options = parser.parse_args()
    met = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "week" in options.parts:
            (folder / "battery.toml").write_text(_BATTERY)
            met.append(replay_week(folder, folder / "battery.toml"))
        if "pool" in options.parts:
            met.append(time_pool(*(("--power", options.home) if options.home else ())))
        if options.wind_farm:
            met.append(compare_offers(folder, options.wind_farm))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
