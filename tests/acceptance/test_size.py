"""From a grid operator's export to the report, with the recommended battery checked by the auditor."""

import json
import re
import subprocess
import sys

import pytest

from tests.support.command import gridkeel

pytestmark = [pytest.mark.acceptance, pytest.mark.slow, pytest.mark.timeout(3600)]


def test_the_recommended_size_saves_what_its_audited_replay_does(shared, tmp_path):
    site, export = shared / "sites/industry.toml", shared / "data/exports/lastgang-2021.csv"
    # At usual prices none pays here, which would leave nothing to audit.
    options = ("--cost-eur-per-kwh", 60, "--battery-kwh", "1000,2000", "--hours", 2)
    result = json.loads(
        gridkeel("size", site, "--power", export, *options, "--report", tmp_path / "r.html", "--json").stdout
    )
    print(json.dumps(result, indent=1))
    best = result["best"]
    assert f"{best['saving_eur_per_year']:,.0f}" in (tmp_path / "r.html").read_text(encoding="utf-8")

    text = re.sub(r"(?m)^capacity_kwh = .*", f"capacity_kwh = {best['capacity_kwh']}", site.read_text())
    sized, trace = tmp_path / "sized.toml", tmp_path / "trace.csv"
    sized.write_text(re.sub(r"(?m)^(max_\w*charge_kw) = .*", rf"\1 = {best['power_kw']}", text))
    gridkeel("replay", sized, "--power", export, "--cross-fit", "--trace", trace)
    command = [
        sys.executable,
        shared / "tools/audit_replay.py",
        sized,
        shared / "data/industry/power.csv",
        trace,
    ]
    audit = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    print(audit)
    assert audit["faults"] == []
    assert best["saving_eur_per_year"] == pytest.approx(audit["saving_eur"], rel=0.05)
