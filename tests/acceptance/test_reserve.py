"""Frequency reserve and the pool study on the outside sites and data, checked by the outside auditor."""

import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.reserve import START_S, compare_offers, write_week
from gateway._core.time import format_time
from tests.support.command import gridkeel

pytestmark = pytest.mark.acceptance


@pytest.mark.slow
def test_a_week_at_one_second_follows_the_characteristic_and_passes_the_audit(shared, tmp_path):
    off_hz = 50 - write_week(tmp_path, seed=1)["frequency_hz"]
    site, power, trace = shared / "sites/reserve.toml", tmp_path / "power.csv", tmp_path / "trace.csv"
    files = "--power", power, "--frequency", tmp_path / "frequency.csv", "--trace", trace
    result = json.loads(gridkeel("replay", site, *files, "--from", format_time(START_S), "--json").stdout)
    command = [sys.executable, shared / "tools/audit_replay.py", site, power, trace]
    audit = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    assert audit["faults"] == []
    assert result["saving_eur"] == pytest.approx(audit["saving_eur"], abs=0.02)
    assert result["fcr_revenue_eur"] == pytest.approx(42 * 0.8 * 48)
    with trace.open() as file:
        names = file.readline().strip().split(",")
        columns = names.index("soc"), names.index("fcr_response_kw")
        soc, response_kw = np.loadtxt(file, delimiter=",", usecols=columns, unpack=True)
    called = abs(off_hz) > 0.0105
    assert (abs(response_kw[called] / (4000 * off_hz[called]) - 1) <= 0.02).mean() >= 0.999
    assert 0.2 <= soc.min() <= soc.max() <= 0.8


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_forecast_offers_beat_no_reserve_and_the_4_mw_rule(shared, tmp_path):
    assert compare_offers(tmp_path, shared / "data/wind-farm")


def test_the_pool_on_a_measured_home(shared):
    done = gridkeel("pool", "--power", shared / "data/home/power.csv.gz", "--paper-cases", "--json")
    result = json.loads(done.stdout)
    assert (result["break_even_kwh"], result["allowance_kwh"], result["verdict"]) == (7272, 5500, "join")
    for name in ("charged_kwh", "discharged_kwh"):
        assert result["reserve"][name] == pytest.approx(result["reserve"][f"even_{name}"], rel=0.03)
    assert [case["result"]["verdict"] for case in result["paper_cases"]] == ["join", "stay"]
