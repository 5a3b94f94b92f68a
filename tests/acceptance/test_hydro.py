"""Schedules for the Drau, checked by the outside auditor."""

import json
import subprocess
import sys

import pytest

from tests.support.command import gridkeel
from tests.support.rivers import DAY_PRICES, write_cascade, write_series

pytestmark = pytest.mark.acceptance

SUCCESSIVE_LP_EUR = {"03-15": 106_323, "03-17": 110_953, "03-16": 116_650, "03-18": 131_700, "01-01": 141_537}


@pytest.fixture
def audited_eur(shared, tmp_path):
    def plan_and_audit(cascade, prices, inflow_m3s):
        out = tmp_path / "schedule.csv"
        done = gridkeel("hydro", cascade, "--prices", prices, "--inflow", inflow_m3s, "--out", out, "--json")
        command = [sys.executable, shared / "tools/audit_hydro.py", cascade, prices, str(inflow_m3s), out]
        audit = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
        assert audit["faults"] == []
        assert json.loads(done.stdout)["revenue_eur"] == pytest.approx(audit["revenue_eur"], abs=0.011)
        return audit["revenue_eur"]

    return plan_and_audit


@pytest.mark.parametrize("day", SUCCESSIVE_LP_EUR)
def test_the_papers_days_reach_the_reference(shared, audited_eur, day):
    prices = shared / f"data/prices/exaa-2018-{day}-mean20.csv"
    assert audited_eur(shared / "sites/drau.toml", prices, 300) >= 0.998 * SUCCESSIVE_LP_EUR[day]


@pytest.mark.parametrize("inflow_m3s", [35, 200, 450, 690])
@pytest.mark.parametrize("day", ["10-16", "10-29"])
def test_two_days_solve_from_drought_to_flood(shared, audited_eur, day, inflow_m3s):
    prices = shared / f"data/prices/epex-2017-{day}-48h.csv"
    assert audited_eur(shared / "sites/drau.toml", prices, inflow_m3s) > 0


def test_small_ponds_and_a_tailwater_floor_in_quarter_hours(audited_eur, tmp_path):
    keys = {"fish_pass_m3s": 0.3, "area_m2": 5000, "travel_minutes": 45}
    plants = keys | {"name": "Žabí, jez", "min_tailwater_level_m": 479.9}, keys, {"fish_pass_m3s": 0}
    cascade = write_cascade(tmp_path / "river.toml", *plants, efficiency=0.85, max_river_m3s=120)
    prices = write_series(tmp_path / "prices.csv", "price_eur_per_mwh", [p - 25 for p in DAY_PRICES * 8], 900)
    assert audited_eur(cascade, prices, 61.7) > 0
