"""A PV home with no history, judged by the independent auditor. Run with -s for the figures."""

import json
import subprocess
import sys

import pytest

from tests.support.command import gridkeel

pytestmark = [pytest.mark.acceptance, pytest.mark.slow, pytest.mark.timeout(1800)]


def gained_and_gap_eur(shared, folder, from_day, until_day=None):
    """Over the plain rule: the replay's gain, and the bound's. The files hold no row before `from_day`."""
    site, trace = shared / "sites/pv-home.toml", folder / "trace.csv"
    for name in ("power", "weather"):
        header, *rows = (shared / f"data/pv-home/{name}.csv").read_text().splitlines(keepends=True)
        (folder / f"{name}.csv").write_text(header + "".join(row for row in rows if row >= from_day))
    prices = ("--prices", shared / "data/prices/de-lu-2024.csv")
    span = ("--from", f"{from_day}T00:00Z", *(("--until", f"{until_day}T00:00Z") if until_day else ()))
    tables = ("--power", folder / "power.csv", "--weather", folder / "weather.csv", *prices)
    gridkeel("replay", site, *tables, *span, "--trace", trace, "--jobs", 1)
    command = [sys.executable, shared / "tools/audit_replay.py", site, folder / "power.csv", trace, *prices]
    audit = json.loads(subprocess.run([*command, "--bound"], capture_output=True, text=True).stdout)
    print(from_day, audit)
    assert audit["faults"] == []
    plain_eur = audit["self_consumption_saving_eur"]
    return audit["saving_eur"] - plain_eur, audit["bound_saving_eur"] - plain_eur


def test_four_cold_starts_close_three_quarters_of_the_gap_in_14_days(shared, tmp_path):
    months = ("2024-01", "2024-04", "2024-07", "2024-10")
    starts = [gained_and_gap_eur(shared, tmp_path, f"{month}-15", f"{month}-29") for month in months]
    gained_eur, gap_eur = map(sum, zip(*starts, strict=True))
    print(f"{gained_eur / gap_eur:.1%}")
    assert gained_eur >= 0.75 * gap_eur


def test_the_whole_year_from_a_cold_start(shared, tmp_path):
    gained_eur, gap_eur = gained_and_gap_eur(shared, tmp_path, "2024-01-01")
    print(f"{gained_eur / gap_eur:.1%}")
    assert gained_eur >= 0.845 * gap_eur  # It measures 85.0 %.
