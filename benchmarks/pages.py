"""The size of a year's reports, the time Chromium takes to draw them, and a slider's answer time.

python -m benchmarks.pages
"""

import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from playwright.sync_api import Browser, sync_playwright

from gateway._core.time import YEAR_S
from gateway._importer.read import read_table
from gateway._site.site import Site
from training._studies.compare.report import write_compare_report
from training._studies.pool.offer import load_offer
from training._studies.pool.report import start_calculator
from training._studies.pool.study import PoolStudy
from training._studies.pool.year import make_year
from training._studies.replay.history import History
from training._studies.replay.report.page import write_replay_report
from training._studies.replay.run import Replay, replay

_MOST_MB, _MOST_OPEN_S, _MOST_ANSWER_S = 5, 2, 1.2
_RUNS = 5
_SAMPLE = Path(__file__).parents[1] / "training" / "_demo" / "samples" / "wind-farm" / "power.csv.gz"
_SITE = {
    "site": {"name": "wind-farm", "timezone": "Europe/Berlin"},
    "battery": {"capacity_kwh": 700, "max_charge_kw": 700, "max_discharge_kw": 700},
    "tariff": {"import_eur_per_kwh": 0.17, "export_eur_per_kwh": 0.08, "demand_eur_per_kw_year": 23},
    "planning": {"strategy": "self-consumption"},  # The report's size does not depend on the strategy.
}
_QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
_QUIET += ["--disable-component-update", "--disable-sync"]
_PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def a_year() -> Replay:
    site = msgspec.convert(_SITE, Site)
    power = read_table([_SAMPLE], "power", site)
    return replay(site, History(power), power.end_s - YEAR_S, yardsticks=False)


def restless(year: Replay, seed: int) -> Replay:
    """The same year with a battery that never rests, so that every value takes its full length."""
    random, rows = np.random.default_rng(seed), len(year.trace.time_s)
    trace = replace(year.trace, battery_kw=random.normal(0, 50, rows), soc=random.uniform(0.1, 0.9, rows))
    return replace(year, trace=trace)


class Stopwatch:
    """Wall time, which is judged, and the CPU time of Chromium and this process, for a busy machine."""

    def __init__(self, browser: Browser) -> None:
        self._session = browser.new_browser_cdp_session()
        self._laps_s: list[tuple[float, float]] = []

    @contextmanager
    def lap(self) -> Iterator[None]:
        before_s, start_s = self._cpu_s(), time.perf_counter()
        yield
        wall_s = time.perf_counter() - start_s
        self._laps_s.append((wall_s, sum(s - before_s.get(pid, 0) for pid, s in self._cpu_s().items())))

    @property
    def wall_s(self) -> float:
        return statistics.median(wall_s for wall_s, _ in self._laps_s)

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s, {statistics.median(cpu_s for _, cpu_s in self._laps_s):.2f} s of CPU"

    def _cpu_s(self) -> dict[int, float]:
        processes = self._session.send("SystemInfo.getProcessInfo")["processInfo"]
        return {0: time.process_time()} | {process["id"]: process["cpuTime"] for process in processes}


def time_opening(browser: Browser, path: Path) -> Stopwatch:
    """From navigation until the charts are painted."""
    stopwatch = Stopwatch(browser)
    for _ in range(_RUNS):
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        with stopwatch.lap():
            page.goto(path.as_uri())
            page.wait_for_selector("#load svg")
            page.evaluate(_PAINTED)
        page.close()
    return stopwatch


def time_slider(browser: Browser) -> Stopwatch:
    """From a key press until the new answer is on the page. Each step needs a new simulation."""
    study = PoolStudy(load_offer(), make_year())
    server = start_calculator(study, study.household(), "127.0.0.1:0")
    page, stopwatch = browser.new_page(), Stopwatch(browser)
    page.goto(str(server.url))
    for step in range(1, _RUNS + 1):
        answer = f"{study.household().consumption_kwh + 100 * step:,.0f}"
        with stopwatch.lap():
            page.locator("#consumption_kwh").press("ArrowRight")
            page.wait_for_function("(text) => outcome.textContent.includes(text)", arg=answer)
    server.stop()
    return stopwatch


def main() -> int:
    year, missed = a_year(), False
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        one, nine = Path(folder, "replay.html"), Path(folder, "compare.html")
        write_replay_report(year, one)
        write_compare_report({f"strategy {seed}": restless(year, seed) for seed in range(9)}, nine)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        for name, path in (("replay, a year", one), ("compare, a year of nine strategies", nine)):
            size_mb, opening = path.stat().st_size / 1e6, time_opening(browser, path)
            missed |= size_mb > _MOST_MB or opening.wall_s > _MOST_OPEN_S
            print(f"{name}: {size_mb:.2f} MB (limit {_MOST_MB}), opens in {opening} (limit {_MOST_OPEN_S} s)")
        slider = time_slider(browser)
        print(f"pool slider: answers in {slider} (limit {_MOST_ANSWER_S} s)")
        browser.close()
    return int(missed or slider.wall_s > _MOST_ANSWER_S)


if __name__ == "__main__":
    sys.exit(main())
