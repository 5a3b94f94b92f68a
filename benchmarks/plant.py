"""The plant model beside its referees: a home battery's year in bslib, and capacity fade in BLAST-Lite.

    python -m benchmarks.plant [--peer VENV]

Without --peer it installs both into .venv-plant.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.plan import environment
from gateway._importer.read import read_table
from gateway._plant.cells import CELLS
from gateway._site.load import load_site
from gateway._site.losses import Ageing, Inverter
from gateway._site.plant import Battery
from gateway._tariff.bill import price_grid
from training._demo.samples.write import SampleKind, write_sample
from training._studies.replay.history import History
from training._studies.replay.run import Replay, replay
from training._studies.replay.wear import price_trace

PEERS = ("bslib==0.7", "blast-lite==1.1.1")
MOST_SAVING_ERROR, MOST_FADE_ERROR = 0.02, 0.1
# Siemens Junelight 9.9, from bslib's database (CC BY 4.0). Losses are the mean of charge and discharge.
JUNELIGHT = Battery(
    capacity_kwh=8.99,
    max_charge_kw=3.572,
    max_discharge_kw=3.507,
    charge_efficiency=0.9687**0.5,
    discharge_efficiency=0.9687**0.5,
    min_soc=0.0,
    max_soc=1.0,
    inverter=Inverter(no_load=0.0103, linear=0.0081, square=0.0366, sleeps=True, standby_kw=0.0135),
)


def plain_rule(kind: SampleKind, folder: Path, battery: Battery | None = None) -> Replay:
    """The sample's last year."""
    sample = write_sample(kind, folder / kind)
    site, power = load_site(sample.site), read_table(sample.power, "power")
    planning = replace(site.planning, strategy="self-consumption")
    site = replace(site, battery=battery or site.battery, planning=planning)
    return replay(site, History(power), power.end_s - 365 * 86400, yardsticks=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, help="an environment that has bslib and blast-lite")
    peer = parser.parse_args().peer or environment(Path(__file__).parent.parent / ".venv-plant", *PEERS)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        home = plain_rule("home", folder, JUNELIGHT)
        replays = {"home": home, "wind farm": plain_rule("wind-farm", folder)}
        courses = {
            name: {"time_s": (run.trace.time_s - run.trace.time_s[0]).tolist(), "soc": run.trace.soc.tolist()}
            for name, run in replays.items()
        }
        residual_kw, step_s = home.trace.residual_kw, int(home.trace.duration_s[0])
        case = {"residual_kw": residual_kw.tolist(), "step_s": step_s, "courses": courses}
        (folder / "case.json").write_text(json.dumps(case))
        command = [peer / "bin/python", Path(__file__).with_name("plant_peer.py"), folder / "case.json"]
        theirs = json.loads(
            subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1]
        )

    saving_eur = home.saving_eur(
        price_grid(home.site, home.trace, residual_kw - np.array(theirs["battery_kw"]))
    )
    print(f"A home's saving with a Junelight: {home.saving_eur():.2f} EUR; bslib {saving_eur:.2f}")
    missed = abs(home.saving_eur() / saving_eur - 1) > MOST_SAVING_ERROR
    for name, run in replays.items():
        for cell in CELLS:
            site = replace(run.site, battery=replace(run.site.battery, ageing=Ageing(cell=cell)))
            fade, lost = price_trace(site, run.trace).fade, theirs["lost"][name][cell]
            assert fade is not None
            print(f"The first year's fade, {name}, {cell}: {fade.capacity_lost:.2%}; BLAST-Lite {lost:.2%}")
            # For this cell BLAST-Lite has a later fit of its own, not Naumann's.
            missed |= cell != "lfp-3ah" and abs(fade.capacity_lost / lost - 1) > MOST_FADE_ERROR
    sys.exit(missed)


if __name__ == "__main__":
    main()
