"""Markets, export limits and real plants on measured sites. Run with -s for the figures."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from tests.support.command import gridkeel

pytestmark = [pytest.mark.acceptance, pytest.mark.slow, pytest.mark.timeout(1800)]
INVERTER = "\n[battery.inverter]\nno_load = 0.0072\nsquare = 0.0345\nstandby_kw = 0.5\nsleeps = true\n"
AGEING = '\n[battery.ageing]\ncell = "lfp-250ah"\n'


@pytest.mark.parametrize(
    ("site", "data", "prices", "start", "key", "share"),
    [
        ("wind-farm-market", "wind-farm", "wind-farm/prices.csv", "2015-01-01", "share_of_bound", 0.89),
        ("factory-curtail", "factory", "factory/prices.csv", "2019-04-01", "share_of_bound", 0.80),
        ("pv-home-capped", "pv-home", "prices/de-lu-2024.csv", "2024-01-01", "share_of_gap", 0.70),
    ],
)
def test_the_share_on_a_market(shared, tmp_path, site, data, prices, start, key, share):
    site, data, trace = shared / f"sites/{site}.toml", shared / "data" / data, tmp_path / "trace.csv"
    power, prices = data / "power.csv", ("--prices", shared / "data" / prices)
    weather = [part for path in data.glob("weather.csv") for part in ("--weather", path)]
    arguments = ("--power", power, *weather, *prices, "--from", start, "--trace", trace, "--json")
    ours = json.loads(gridkeel("replay", site, *arguments).stdout)
    command = [sys.executable, shared / "tools/audit_replay.py", site, power, trace, *prices, "--bound"]
    audit = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    print(audit)
    assert audit["faults"] == [] and audit[key] >= share
    assert ours["net_saving_eur"] == pytest.approx(audit["net_saving_eur"], abs=0.05)
    bound_eur = ours["bills"]["perfect_foresight"]["net_saving_eur"]
    assert bound_eur == pytest.approx(audit["bound_saving_eur"], rel=0.02)


def inverter_loss_kw(battery, power_kw):
    """Written apart from the plant model: the running loss, or the draw asleep."""
    curve, rated_kw = battery["inverter"], max(battery["max_charge_kw"], battery["max_discharge_kw"])
    running_kw = rated_kw * np.polyval(
        [curve["square"], curve["linear"], curve["no_load"]], abs(power_kw) / rated_kw
    )
    return np.where(power_kw == 0, curve["standby_kw"], running_kw)


def judge_pair(site_path, trace_path):
    """Check each battery's energy. Return the inverters' loss in kWh, and that of a split by ratings."""
    batteries = tomllib.loads(site_path.read_text())["batteries"]
    trace = np.genfromtxt(trace_path, delimiter=",", names=True)
    powers_kw = [trace[f"battery_{battery['name']}_kw"] for battery in batteries]
    assert sum(powers_kw) == pytest.approx(trace["battery_kw"], abs=1e-4)
    ratings_kw = np.array([battery["max_discharge_kw"] for battery in batteries])
    lost_kwh = by_rating_kwh = 0.0
    for battery, power_kw, share in zip(batteries, powers_kw, ratings_kw / ratings_kw.sum(), strict=True):
        loss_kw = inverter_loss_kw(battery, power_kw)
        dc_kw = np.where(power_kw == 0, 0, power_kw + loss_kw)
        drain_kw = dc_kw * np.where(
            dc_kw > 0, 1 / battery["discharge_efficiency"], battery["charge_efficiency"]
        )
        gained_kwh = np.diff(trace[f"soc_{battery['name']}"], prepend=0.5) * battery["capacity_kwh"]
        assert gained_kwh == pytest.approx(-drain_kw / 4, abs=1e-3)
        lost_kwh += loss_kw.sum() / 4
        by_rating_kwh += inverter_loss_kw(battery, share * trace["battery_kw"]).sum() / 4
    return lost_kwh, by_rating_kwh


def test_two_batteries_balance_and_lose_less_than_a_split_by_their_ratings(shared, tmp_path):
    site, power, trace = (
        shared / "sites/factory-pair.toml",
        shared / "data/factory/power.csv",
        tmp_path / "trace.csv",
    )
    gridkeel("replay", site, "--power", power, "--from", "2019-04-01", "--trace", trace)
    lost_kwh, by_rating_kwh = judge_pair(site, trace)
    print(f"{lost_kwh:.0f} kWh lost; by ratings {by_rating_kwh:.0f}")
    assert lost_kwh <= 0.85 * by_rating_kwh


@pytest.mark.parametrize("plant", [INVERTER, INVERTER + AGEING], ids=["inverter", "ageing"])
def test_the_wind_farm_with_a_real_plant_beats_the_plain_rule(shared, tmp_path, plant):
    ideal, site, data = (
        (shared / "sites/wind-farm.toml").read_text(),
        tmp_path / "real.toml",
        shared / "data/wind-farm",
    )
    site.write_text(ideal.replace("efficiency = 0.95", "efficiency = 0.98") + plant)
    files = ("--power", data / "power.csv", "--weather", data / "weather.csv")
    summary = json.loads(gridkeel("replay", site, *files, "--from", "2015-01-01", "--json").stdout)
    print(summary)
    left_eur = {
        name: bill["saving_eur"] - bill.get("ageing_eur", 0) for name, bill in summary["bills"].items()
    }
    assert left_eur["self_consumption"] < left_eur["replay"] < left_eur["perfect_foresight"]
