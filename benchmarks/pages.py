"""The size of a year's reports, the time Chromium takes to draw them, and a slider's answer time.

python -m benchmarks.pages
"""

import shutil
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from playwright.sync_api import Browser, sync_playwright

from gateway._site.site import Site
from gateway._tables.read import read_table
from gateway._time import YEAR_S
from training._pool.offer import load_offer
from training._pool.study import Study
from training._pool.year import make_year
from training._replay.history import History
from training._replay.run import Replay, replay
from training._report.compare import write_compare_report
from training._report.pool import start_calculator
from training._report.replay import write_replay_report

_MOST_MB, _MOST_OPEN_S, _MOST_ANSWER_S = 5, 2, 1.2
_RUNS = 5
_SAMPLE = Path(__file__).parents[1] / "training" / "_samples" / "wind-farm" / "power.csv.gz"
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


def open_s(browser: Browser, path: Path) -> float:
    """From navigation until the charts are painted."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    start_s = time.perf_counter()
    page.goto(path.as_uri())
    page.wait_for_selector("#load canvas")
    page.evaluate(_PAINTED)
    taken_s = time.perf_counter() - start_s
    page.close()
    return taken_s


def slider_times_s(browser: Browser) -> list[float]:
    """From a key press until the new answer is on the page. Each step needs a new simulation."""
    study = Study(load_offer(), make_year())
    server = start_calculator(study, study.household(), "127.0.0.1:0")
    page, times_s = browser.new_page(), []
    page.goto(str(server.url))
    for step in range(1, _RUNS + 1):
        start_s = time.perf_counter()
        page.locator("#consumption_kwh").press("ArrowRight")
        answer = f"{study.household().consumption_kwh + 100 * step:,.0f}"
        page.wait_for_function("(text) => outcome.textContent.includes(text)", arg=answer)
        times_s.append(time.perf_counter() - start_s)
    server.stop()
    return times_s


def main() -> int:
    year, missed = a_year(), False
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        one, nine = Path(folder, "replay.html"), Path(folder, "compare.html")
        write_replay_report(year, one)
        write_compare_report({f"strategy {seed}": restless(year, seed) for seed in range(9)}, nine)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        for name, path in (("replay, a year", one), ("compare, a year of nine strategies", nine)):
            size_mb = path.stat().st_size / 1e6
            opens_s = statistics.median(open_s(browser, path) for _ in range(_RUNS))
            missed |= size_mb > _MOST_MB or opens_s > _MOST_OPEN_S
            print(f"{name}: {size_mb:.2f} MB (limit {_MOST_MB}), opens in {opens_s:.2f} s ({_MOST_OPEN_S})")
        answer_s = statistics.median(slider_times_s(browser))
        print(f"pool slider: answers in {answer_s:.2f} s (limit {_MOST_ANSWER_S})")
        browser.close()
    return int(missed or answer_s > _MOST_ANSWER_S)


if __name__ == "__main__":
    sys.exit(main())
