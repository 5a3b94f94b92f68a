"""The peer's half of `benchmarks.plan`: EMHASS plans the same case. It runs in EMHASS's own environment.

    python plan_peer.py CASE.json ROUNDS

The first round is cold; later ones reuse EMHASS's model, as its server does. It prints one JSON object.
"""

import csv
import json
import logging
import sys
import time
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from emhass.optimization import Optimization


def configuration(battery: dict[str, float]) -> dict[str, dict[str, Any]]:
    """EMHASS's packaged defaults with our battery, in watts."""
    folder = files("emhass") / "data"
    values = json.loads((folder / "config_defaults.json").read_text())
    values.update(
        set_use_battery=True,
        set_use_pv=True,
        set_nodischarge_to_grid=False,
        number_of_deferrable_loads=0,
        num_threads=1,
        maximum_power_from_grid=1e8,
        maximum_power_to_grid=1e8,
        battery_nominal_energy_capacity=1000 * battery["capacity_kwh"],
        battery_charge_power_max=1000 * battery["max_charge_kw"],
        battery_discharge_power_max=1000 * battery["max_discharge_kw"],
        battery_charge_efficiency=battery["charge_efficiency"],
        battery_discharge_efficiency=battery["discharge_efficiency"],
        battery_minimum_state_of_charge=battery["min_soc"],
        battery_maximum_state_of_charge=battery["max_soc"],
    )
    section_of = {
        row["parameter"]: row["config_categorie"]
        for row in csv.DictReader((folder / "associations.csv").read_text().splitlines())
    }
    sections = {
        section: {name: value for name, value in values.items() if section_of.get(name) == section}
        for section in ("retrieve_hass_conf", "optim_conf", "plant_conf")
    }
    sections["retrieve_hass_conf"].update(optimization_time_step=pd.Timedelta(minutes=15), time_zone="UTC")
    return sections


def main() -> None:
    case = json.loads(Path(sys.argv[1]).read_text())
    residual_w = 1000 * np.array(case["residual_kw"])
    buy, sell = np.array(case["buy"]), np.array(case["sell"])
    times = pd.date_range(case["start"], periods=len(buy), freq="15min")
    planner = Optimization(
        **configuration(case["battery"]),
        var_load_cost="buy",
        var_prod_price="sell",
        costfun="profit",
        emhass_conf={},
        logger=logging.getLogger("peer"),
        num_timesteps=len(buy),
    )
    prices, rounds_s, schedules = pd.DataFrame({"buy": buy, "sell": sell}, index=times), [], []
    for number in range(int(sys.argv[2])):
        started_s = time.perf_counter()
        schedules.append(
            planner.perform_optimization(
                prices,
                (-residual_w).clip(0),
                residual_w.clip(0),
                buy,
                sell,
                soc_init=case["soc"] + 0.01 * number,
                soc_final=case["end_soc"],
            )
        )
        rounds_s.append(time.perf_counter() - started_s)
    print(json.dumps({"rounds_s": rounds_s, "battery_kw": (schedules[0]["P_batt"] / 1000).tolist()}))


if __name__ == "__main__":
    main()
