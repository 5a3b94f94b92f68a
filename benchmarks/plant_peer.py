"""The referees' side of `benchmarks.plant`. It runs in their environment, and prints JSON."""

import json
import sys
from pathlib import Path

import numpy as np
from blast import models  # type: ignore[import-not-found]
from bslib import bslib  # type: ignore[import-not-found]

_CELLS = {
    "lfp-250ah": models.Lfp_Gr_250AhPrismatic,
    "lfp-3ah": models.Lfp_Gr_SonyMurata3Ah_Battery,
    "nmc-50ah": models.NMC_Gr_50Ah_B1,
}


def junelight_kw(residual_kw: list[float], step_s: int) -> list[float]:
    """The AC power of bslib's system S2 under the plain rule, positive on discharge, stand-by included."""
    system, soc, powers_kw = bslib.ACBatMod("S2"), 0.5, []
    for kw in residual_kw:
        result = system.simulate(p_load=-1000 * kw, soc=soc, dt=step_s)
        soc = result.soc
        powers_kw.append(-result.p_bs / 1000)
    return powers_kw


def capacity_lost(cell: str, time_s: list[int], soc: list[float]) -> float:
    battery = _CELLS[cell]()
    course = {"Time_s": np.array(time_s), "SOC": np.array(soc), "Temperature_C": np.full(len(soc), 25.0)}
    battery.simulate_battery_life(course)
    return float(1 - battery.outputs["q"][-1])


if __name__ == "__main__":
    case = json.loads(Path(sys.argv[1]).read_text())
    lost = {
        name: {cell: capacity_lost(cell, course["time_s"], course["soc"]) for cell in _CELLS}
        for name, course in case["courses"].items()
    }
    print(json.dumps({"battery_kw": junelight_kw(case["residual_kw"], case["step_s"]), "lost": lost}))
