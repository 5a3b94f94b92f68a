"""A year's reports: their size and the time to draw them; a slider's answer time, and the fleet's page.

python -m benchmarks.pages [--fleet]
"""

import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from playwright.sync_api import Browser, sync_playwright

from gateway._core.time import YEAR_S, format_time
from gateway._importer.read import read_table
from gateway._site.site import Site
from gateway._store.database import open_to_write, to_json, transaction
from gateway._store.entries import Condition, Profile, ReportedAlarm, Status
from training._fleet.watch.page import serve_fleet
from training._fleet.watch.settings import HostWeb
from training._fleet.watch.standing import SILENT_MIN
from training._studies.compare.report import write_compare_report
from training._studies.pool.offer import load_offer
from training._studies.pool.report import start_calculator
from training._studies.pool.study import PoolStudy
from training._studies.pool.year import make_year
from training._studies.replay.history import History
from training._studies.replay.report.page import write_replay_report
from training._studies.replay.run import Replay, replay

_MOST_MB, _MOST_OPEN_S, _MOST_ANSWER_S = 5, 2, 1.2
_FLEET_SITES, _MOST_FLEET_S = 1000, 1.0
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


def write_fleet(database: Path) -> None:
    """One site in ten has an alarm, and one in fifty is silent. The page reads no measurements."""
    now_s, codes = time.time(), ("battery_not_following", "feed", "meter")
    with closing(open_to_write(database, "host")) as connection, transaction(connection):
        for number in range(_FLEET_SITES):
            alarm = ReportedAlarm(codes[number % 3], "What the gateway says about it.", format_time(now_s))
            condition = Condition(
                "active", (alarm,) * (number % 10 == 3), number % 97 / 100, 4.2, number * 1.7
            )
            connection.execute(
                "INSERT INTO sites (name, profile, contact_s, status) VALUES (?, ?, ?, ?)",
                (
                    f"site-{number:04}",
                    to_json(Profile()),
                    now_s - (86_400 if number % 50 == 7 else 5),
                    to_json(Status(condition=condition)),
                ),
            )


def time_fleet(browser: Browser, folder: Path) -> Stopwatch:
    """From navigation, with the password, until every site is on the page and the first are painted."""
    write_fleet(folder / "host.db")
    (folder / "password").write_text("benchmark")
    settings = HostWeb(password_file="password", listen="127.0.0.1:0")
    server, stopwatch = serve_fleet(settings, folder, folder / "host.db", SILENT_MIN), Stopwatch(browser)
    for _ in range(_RUNS):
        page = browser.new_page(http_credentials={"username": "any", "password": "benchmark"})
        with stopwatch.lap():
            page.goto(str(server.url))
            page.wait_for_function(
                "(count) => fleet.querySelectorAll('tbody tr').length === count", arg=_FLEET_SITES
            )
            page.evaluate(_PAINTED)
        page.close()
    server.stop()
    return stopwatch


def reports_are_quick(browser: Browser, folder: Path) -> bool:
    year, missed = a_year(), False
    one, nine = folder / "replay.html", folder / "compare.html"
    write_replay_report(year, one)
    write_compare_report({f"strategy {seed}": restless(year, seed) for seed in range(9)}, nine)
    for name, path in (("replay, a year", one), ("compare, a year of nine strategies", nine)):
        size_mb, opening = path.stat().st_size / 1e6, time_opening(browser, path)
        missed |= size_mb > _MOST_MB or opening.wall_s > _MOST_OPEN_S
        print(f"{name}: {size_mb:.2f} MB (limit {_MOST_MB}), opens in {opening} (limit {_MOST_OPEN_S} s)")
    slider = time_slider(browser)
    print(f"pool slider: answers in {slider} (limit {_MOST_ANSWER_S} s)")
    return not missed and slider.wall_s <= _MOST_ANSWER_S


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        fleet = time_fleet(browser, Path(folder))
        print(f"the fleet's page, {_FLEET_SITES} sites: opens in {fleet} (limit {_MOST_FLEET_S} s)")
        are_quick = "--fleet" in sys.argv or reports_are_quick(browser, Path(folder))
        browser.close()
    return int(not are_quick or fleet.wall_s > _MOST_FLEET_S)


if __name__ == "__main__":
    sys.exit(main())
