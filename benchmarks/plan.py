"""A 72 h plan beside EMHASS: time, memory, installed size and bill; then ten times the horizon and history.

    python -m benchmarks.plan [--peer VENV]

Without --peer it installs EMHASS, and the gateway alone, into .venv-peer and .venv-gateway.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gateway._core.time import parse_time
from gateway._forecast.model import load_model
from gateway._importer.read import read_table
from gateway._planning.inputs import PlanningInputs
from gateway._planning.planner import make_plan
from gateway._site.load import load_site
from training._demo.samples.write import SampleFiles, SampleKind, write_sample

PEER = "emhass==0.18.7"
LEAST_SPEED_UP, MOST_MB = 5.0, 120.0
_ROUNDS = 5
_ROOT = Path(__file__).parent.parent
_GRIDKEEL = Path(sys.executable).with_name("gridkeel")
# The child reports its own peak: a forked child's ru_maxrss would start at this process's size.
_WATCHED = (
    "import atexit, runpy, sys;"
    "peak = lambda: open('/proc/self/status').read().split('VmHWM:')[1].split()[0];"
    "atexit.register(lambda: print(peak(), file=sys.stderr));"
    "sys.argv.pop(0); runpy.run_path(sys.argv[0], run_name='__main__')"
)


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_mb: float
    output: Any

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mb:.0f} MB"


def run_cold(script: Path, *arguments: object, python: Path | None = None, rounds: int = _ROUNDS) -> Run:
    """The median time and the highest memory of a whole process."""
    command = [str(python or script.with_name("python")), "-c", _WATCHED, str(script), *map(str, arguments)]
    runs = []
    for _ in range(rounds):
        started_s = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        runs.append((time.perf_counter() - started_s, int(done.stderr.split()[-1]) * 1024 / 1e6))
    return Run(statistics.median(s for s, _ in runs), max(mb for _, mb in runs), json.loads(done.stdout))


def environment(folder: Path, *requirements: str, renew: bool = False) -> Path:
    if renew or not (folder / ".installed").exists():
        subprocess.run([sys.executable, "-m", "venv", str(folder)], check=True)
        subprocess.run([str(folder / "bin/pip"), "install", "-q", *requirements], check=True)
        (folder / ".installed").touch()
    return folder


def size_mb(folder: Path) -> float:
    return (
        sum(path.stat().st_size for path in folder.rglob("*") if path.is_file() and not path.is_symlink())
        / 1e6
    )


def prepare(kind: SampleKind, folder: Path) -> tuple[SampleFiles, str, list[object]]:
    """A sample, a day late in it, and the arguments that plan that day from a model trained before it."""
    sample = write_sample(kind, folder)
    power = read_table(sample.power, "power")
    day = str(np.datetime64(power.end_s - 200 * 86400, "s").astype("datetime64[D]"))
    data: list[object] = ["--power", sample.power, *(["--weather", sample.weather] if sample.weather else [])]
    train = [_GRIDKEEL, "train", sample.site, *data, "--until", day, "--out", folder / "site.model"]
    subprocess.run(list(map(str, train)), check=True, capture_output=True)
    return sample, day, ["--model", folder / "site.model", *data, "--from", day, "--soc", 0.5, "--json"]


def variant(sample: SampleFiles, name: str, text: str) -> Path:
    path = sample.site.with_name(name)
    path.write_text(text)
    return path


def bill_eur(case: dict[str, Any], battery_kw: list[float]) -> float:
    grid_kw = np.array(case["residual_kw"]) - battery_kw
    return float(np.where(grid_kw > 0, case["buy"], case["sell"]) @ grid_kw) / 4


def warm_plan_s(site_path: Path, sample: SampleFiles, day: str) -> float:
    site, model = load_site(site_path), load_model(sample.site.with_name("site.model"))
    power, prices = read_table(sample.power, "power"), read_table(sample.prices or "", "prices")
    rounds_s = []
    for number in range(_ROUNDS + 1):
        energy_kwh = (0.5 + 0.01 * number) * site.battery.capacity_kwh
        inputs = PlanningInputs(
            now_s=parse_time(day, site.zone), energy_kwh=energy_kwh, power=power, prices=prices
        )
        started_s = time.perf_counter()
        make_plan(site, model, inputs)
        rounds_s.append(time.perf_counter() - started_s)
    return statistics.median(rounds_s[1:])


# EMHASS is given our forecast, so both plan the same numbers; the tariff is one that both can express.
_SPOT_SITE = """
site = {name = "bench", timezone = "Europe/Berlin"}
battery = {capacity_kwh = 100, max_charge_kw = 50, max_discharge_kw = 50, grid_charging = true}
tariff = {import_eur_per_kwh = 0.12, import_follows_spot = true, export_follows_spot = true}
"""


def beside_peer(gridkeel: Path, peer: Path, folder: Path) -> list[tuple[Run, Run]]:
    """Print the comparison, and return each of our cold plans with the peer's."""
    sample, day, arguments = prepare("factory", folder)
    risk, point = (
        variant(sample, f"{method}.toml", _SPOT_SITE + f'planning = {{method = "{method}"}}')
        for method in ("risk", "point")
    )
    ours = [run_cold(gridkeel, "plan", site, "--prices", sample.prices, *arguments) for site in (risk, point)]
    steps = ours[1].output["steps"]
    case = {
        "battery": msgspec.structs.asdict(load_site(point).battery),
        "start": steps[0]["time"],
        "soc": 0.5,
        "end_soc": steps[-1]["soc"],
        "residual_kw": [step["mean_kw"] for step in steps],
        "buy": [step["import_eur_per_kwh"] for step in steps],
        "sell": [step["export_eur_per_kwh"] for step in steps],
    }
    (folder / "case.json").write_text(json.dumps(case))
    script, python = Path(__file__).with_name("plan_peer.py"), peer / "bin/python"
    theirs = run_cold(script, folder / "case.json", 1, python=python)
    warm = run_cold(script, folder / "case.json", _ROUNDS + 1, python=python, rounds=1).output["rounds_s"][1:]
    print(f"Cold, factory on spot prices: risk {ours[0]}; point {ours[1]}; EMHASS {theirs}")
    print(
        f"Warm: risk {warm_plan_s(risk, sample, day):.3f} s; point {warm_plan_s(point, sample, day):.3f} s; "
        f"EMHASS {statistics.median(warm):.3f} s"
    )
    print(
        f"Bill on the same forecast and end SoC: "
        f"point {bill_eur(case, [step['battery_kw'] for step in steps]):.2f} EUR; "
        f"EMHASS {bill_eur(case, theirs.output['battery_kw']):.2f}; "
        f"no battery {bill_eur(case, [0.0] * len(steps)):.2f}"
    )
    return [(run, theirs) for run in ours]


def wind_farm(gridkeel: Path, folder: Path) -> Run:
    """Print the wind farm's cold plan, and what ten times the horizon and the history cost."""
    sample, _, arguments = prepare("wind-farm", folder)
    usual = run_cold(gridkeel, "plan", sample.site, *arguments)
    long = variant(sample, "long.toml", sample.site.read_text() + "\n[planning]\nhorizon_h = 720\n")
    print(f"Cold, wind farm: 72 h {usual}; 720 h {run_cold(gridkeel, 'plan', long, *arguments)}")
    start = np.datetime64(int(read_table(sample.power, "power").time_s[0]), "s").astype("datetime64[D]")
    for days in (70, 700):
        data = ("--power", sample.power, "--weather", sample.weather, "--until", start + days)
        trained = run_cold(
            _GRIDKEEL, "train", sample.site, *data, "--out", folder / "m.model", "--json", rounds=1
        )
        print(f"Training on {days} days: {trained}; the model takes {trained.output['bytes'] / 1e6:.1f} MB")
    return usual


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="an environment that has EMHASS")
    peer = parser.parse_args().peer or environment(_ROOT / ".venv-peer", PEER)
    ours = environment(_ROOT / ".venv-gateway", str(_ROOT), renew=True)
    print(f"Installed: the gateway {size_mb(ours):.0f} MB; EMHASS {size_mb(peer):.0f} MB")
    with tempfile.TemporaryDirectory() as scratch:
        pairs = beside_peer(ours / "bin/gridkeel", peer, Path(scratch, "factory"))
        pairs.append((wind_farm(ours / "bin/gridkeel", Path(scratch, "wind")), pairs[0][1]))
    speed_up = min(theirs.seconds / run.seconds for run, theirs in pairs)
    peak_mb = max(run.peak_mb for run, _ in pairs)
    print(
        f"At worst {speed_up:.1f} times faster (needed: {LEAST_SPEED_UP:g}), "
        f"and {peak_mb:.0f} MB (allowed: {MOST_MB:g})"
    )
    sys.exit(speed_up < LEAST_SPEED_UP or peak_mb > MOST_MB)


if __name__ == "__main__":
    main()
