import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import require

# Memory is left to the benchmark: one day is too short for the caches to fill.
CHECKS = ["power", "soc", "green", "curtailment", "blind", "stop", "recovery", "rows", "errors"]
CHECKS += ["gateway files", "gateway threads", "collector files", "collector threads"]


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_day_with_every_fault_breaks_no_limit_and_loses_no_row(tmp_path, monkeypatch):
    require("mosquitto")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "benchmarks.soak", "--days", "1"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=False)
    passed = {line[5:].partition(":")[0] for line in run.stdout.splitlines() if line.startswith("ok ")}
    assert passed >= set(CHECKS), run.stdout + run.stderr
