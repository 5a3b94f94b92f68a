"""The cascade planner's wall time as a whole process, and its revenue beside a piecewise-linear MILP.

python -m benchmarks.hydro [--cascade FILE --prices FILE --inflow M3S] [--milp-steps N]

On the Drau, gridkeel's figures in docs/hydro.md and those of Rössel's thesis (TU Wien, 2018) rest on
different assumptions. Each set of prices is shifted to a mean of 20 EUR/MWh. The thesis gives no start
levels or travel times. It has a small tailwater pool under each plant, ungated weirs, the wedge volume, and
turbine flows of at least about 22 m³/s. It interpolates flow × head over three breakpoints, and needs about
three hours in Gurobi for 48 h.

With gated spill, gridkeel earns less at low inflow, because levels stop at the crest, and more at high
inflow, because it can spill at negative prices. In EUR per m³ on 03-18 (the thesis's table 4.2), where the
last row sets `weir_width_m` to 54, 45 and 56.25:

    inflow, m³/s     100     150     200     250     300     350     400     410
    thesis        0.0097  0.0083  0.0067  0.0056  0.0048  0.0041  0.0035  0.0033
    gridkeel      0.0092  0.0077  0.0066  0.0058  0.0051  0.0045  0.0039  0.0038
    ungated       0.0101  0.0084  0.0071  0.0061  0.0052  0.0045  0.0037  0.0035
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.hydro_milp import solve_milp
from gateway._core.table import Table
from gateway._hydro.cascade import load_cascade
from gateway._hydro.inputs import Inflow, make_scenario, read_prices, side_inflows
from gateway._hydro.limits import find_violations
from gateway._hydro.optimise import plan_cascade
from gateway._hydro.river import Scenario
from gateway._importer.write import write_table

_START_S = 1_704_067_200
_RAMPS = "min_flow_m3s = 30\nmax_ramp_m3s_per_hour = 150"
_CURVES = """tailwater_rise_m_per_m3s = 0.002
curve_m3s = [0, 100, 300, 450]
curve_efficiency = [0.4, 0.8, 0.92, 0.88]"""
# Name, plants, steps, step in s, inflow in m³/s, more keys for each plant, and the limit in s.
_CASES = (
    ("3 plants, 48 h", 3, 48, 3600, 300, "", 2),
    ("10 plants, a week of quarter-hours", 10, 672, 900, 300, "", 30),
    ("  with ramps and minimum flows", 10, 672, 900, 300, _RAMPS, 30),
    ("  with efficiency curves and rising tailwater", 10, 672, 900, 300, _CURVES, 30),
    ("  with ungated weirs", 10, 672, 900, 300, "weir_width_m = 50", 30),
    ("  in a flood above the river's limit", 10, 672, 900, 800, "", 30),
)


def write_cascade(path: Path, plants: int, more_keys: str = "") -> Path:
    text = '[cascade]\nname = "benchmark"\nmax_river_m3s = 700\n'
    for i in range(plants):
        level_m = 600 - 22 * i
        text += (
            f'[[plant]]\nname = "P{i}"\nmax_turbine_m3s = {400 + 7 * i}\narea_m2 = {2 + 3 * i % 7}e6\n'
            f"min_level_m = {level_m - 4}\ncrest_level_m = {level_m + 0.5}\nstart_level_m = {level_m}\n"
            f"min_tailwater_level_m = {level_m - 23}\ntravel_minutes = {40 + 5 * i}\nfish_pass_m3s = 0.4\n"
            f"{more_keys}\n"
        )
    path.write_text(text)
    return path


def write_prices(path: Path, steps: int, step_s: int) -> Path:
    """Two peaks a day and seeded noise, with a few negative prices."""
    hours = np.arange(steps) * step_s / 3600
    price = 50 + 35 * np.sin(hours * np.pi / 6 - 2.5) + np.random.default_rng(1).normal(0, 12, steps)
    with path.open("w") as file:
        write_table(Table.regular(_START_S, step_s, price_eur_per_mwh=price), file, decimals=2)
    return path


def time_commands(folder: Path) -> bool:
    met = True
    for name, plants, steps, step_s, inflow_m3s, more_keys, limit_s in _CASES:
        cascade = write_cascade(folder / "cascade.toml", plants, more_keys)
        prices = write_prices(folder / "prices.csv", steps, step_s)
        command = ["hydro", cascade, "--prices", prices, "--inflow", inflow_m3s, "--out", folder / "out.csv"]
        started_s, before_s = time.perf_counter(), _children_cpu_s()
        done = subprocess.run(
            [sys.executable, "-m", "gateway", *map(str, command), "--json"], capture_output=True, check=True
        )
        wall_s, cpu_s = time.perf_counter() - started_s, _children_cpu_s() - before_s
        peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(
            f"{name:46} {wall_s:5.2f} s (limit {limit_s}), CPU {cpu_s:5.2f} s, most memory so far "
            f"{peak_mb:.0f} MB, {json.loads(done.stdout)['gain_eur']:+,.0f} EUR over constant flow"
        )
        met &= wall_s <= limit_s
    return met


def compare_with_milp(scenario: Scenario, breakpoints: int, limit_s: float) -> bool:
    started_s = time.process_time()
    ours = plan_cascade(scenario)
    print(
        f"{len(scenario.cascade.plants)} plants, {scenario.steps} steps. Successive LP: "
        f"{ours.planned.revenue_eur:,.2f} EUR exact, CPU {time.process_time() - started_s:.2f} s"
    )
    started_s = time.process_time()
    milp = solve_milp(scenario, breakpoints, limit_s)
    if milp is None:
        print(f"MILP, {breakpoints} breakpoints: no schedule within {limit_s:g} s")
        return False
    print(
        f"MILP, {breakpoints} breakpoints: {milp.operation.revenue_eur:,.2f} EUR exact, "
        f"{milp.objective_eur:,.2f} EUR by its own objective, CPU {time.process_time() - started_s:.1f} s"
        + ("" if milp.optimal else ", stopped before its optimum")
    )
    comparable = milp.optimal and not ours.violations and not find_violations(scenario, milp.operation)
    return comparable and ours.planned.revenue_eur >= milp.operation.revenue_eur - 0.01


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cascade", type=Path, help="compare on this cascade, and skip the timings")
    parser.add_argument("--prices", type=Path)
    parser.add_argument("--inflow", type=float, default=300)
    parser.add_argument("--milp-steps", type=int, default=12)
    parser.add_argument("--milp-seconds", type=float, default=120)
    parser.add_argument("--breakpoints", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fast = options.cascade is not None or time_commands(folder)
        path = options.cascade or write_cascade(folder / "cascade.toml", 3)
        cascade = load_cascade(path)
        prices = read_prices([options.prices or write_prices(folder / "prices.csv", 48, 3600)], cascade)
        inflow, sides = Inflow(options.inflow, cascade, "--inflow"), side_inflows(cascade, path.parent)
    scenario = make_scenario(cascade, sides, None, prices.take(slice(options.milp_steps)), "prices", inflow)
    return 0 if compare_with_milp(scenario, options.breakpoints, options.milp_seconds) and fast else 1


if __name__ == "__main__":
    sys.exit(main())
