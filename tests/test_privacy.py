"""onnxruntime's telemetry stays off: left on, it writes a device ID to the home folder and uploads events."""

import os
import subprocess
import sys

import pytest

from gateway._importer.write import write_table
from tests.support.command import gridkeel
from tests.support.models import wind_history
from tests.support.sites import wind_farm, write_site


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


@pytest.fixture
def plain_environment(home):
    """A user's, without the setting that this process has."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "XDG_", "CI"))}
    return kept | {"HOME": str(home)}


def test_training_and_forecasting_leave_an_empty_home_empty(tmp_path, home, plain_environment):
    for name, table in zip(("power", "weather"), wind_history(15), strict=True):
        with (tmp_path / f"{name}.csv").open("w") as file:
            write_table(table, file)
    site = write_site(wind_farm(forecast={"trees": 4}), tmp_path / "site.toml")
    data, options = ("--power", "power.csv", "--weather", "weather.csv"), {"env": plain_environment}
    gridkeel("train", site, *data, "--out", "m", cwd=tmp_path, **options)
    forecast = gridkeel(
        "forecast", site, *data, "--model", "m", "--from", "2026-01-14", cwd=tmp_path, **options
    )
    assert forecast.stdout.count("\n") == 1 + 288
    assert list(home.rglob("*")) == []


@pytest.mark.parametrize("package", ["gateway", "training"])
def test_any_process_that_imports_a_package_has_the_setting(package, plain_environment):
    """That covers children, joblib and Dask workers, the API, the benchmarks and the installer's probe."""
    code = (
        f"import os, sys, {package}; print(os.environ['ORT_DISABLE_TELEMETRY'], 'onnxruntime' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], env=plain_environment, capture_output=True, text=True)
    assert done.stdout.split() == ["1", "False"], done.stderr
