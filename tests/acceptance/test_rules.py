"""Every rule on the real sites, with no [rule] section, under the outside auditor."""

import importlib.util
import json

import pytest
from click.testing import CliRunner

from training._cli.replay import replay
from training._studies.compare.run import STRATEGIES

pytestmark = pytest.mark.acceptance

CASES = {
    "factory": ("factory/power.csv", None, "2019-05-01", "2019-05-15"),
    "factory-spot": ("factory/power.csv", "factory/prices.csv", "2019-10-20", "2019-11-03"),
    "steel": ("steel/power.csv", None, "2018-04-01", "2018-04-15"),
    "wind-farm": ("wind-farm/power.csv", None, "2015-01-01", "2015-01-15"),
    "home": ("home/power.csv.gz", None, "2018-06-01", "2018-06-05"),
}


@pytest.fixture(scope="module")
def audit(shared):
    spec = importlib.util.spec_from_file_location("audit_replay", shared / "tools/audit_replay.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.audit


@pytest.mark.parametrize("strategy", STRATEGIES[1:])
@pytest.mark.parametrize("name", CASES)
def test_a_rule_passes_the_audit(shared, audit, tmp_path, name, strategy):
    power, prices, first, until = CASES[name]
    site, power, trace = shared / f"sites/{name}.toml", shared / "data" / power, tmp_path / "trace.csv"
    prices = prices and shared / "data" / prices
    arguments = [site, "--power", power, "--from", first, "--until", until, "--strategy", strategy]
    arguments += ["--trace", trace, "--json", *(["--prices", prices] if prices else [])]
    done = CliRunner().invoke(replay, list(map(str, arguments)), catch_exceptions=False)
    report = audit(site, power, trace, prices)
    assert report["faults"] == []
    assert json.loads(done.stdout)["saving_eur"] == pytest.approx(report["saving_eur"], abs=0.05)
