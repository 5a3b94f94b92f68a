"""The bill against the independent auditor, on random tariffs of all that it models."""

import tomllib
from importlib import import_module

import numpy as np
import pytest

from gateway._tariff.statement import itemised_bill
from tests.support.sites import write_site
from tests.support.tariffs import random_history, random_site
from training._studies.replay.history import History
from training._studies.replay.run import replay

pytestmark = pytest.mark.acceptance


@pytest.mark.parametrize("seed", range(100))
def test_bills_agree_with_the_auditor(shared, tmp_path, monkeypatch, seed):
    monkeypatch.syspath_prepend(shared / "tools")
    auditor, pandas = import_module("audit_replay"), import_module("pandas")

    def series(table, column):
        return pandas.Series(table[column], pandas.to_datetime(table.time_s, unit="s", utc=True))

    rng = np.random.default_rng(seed)
    site = random_site(rng, audited=True)
    # Every other range crosses New Year.
    power, prices = random_history(rng, site, "2023-12-20" if seed % 2 else None, whole_hours=True)
    keys = tomllib.loads(write_site(site, tmp_path / "site.toml").read_text())
    del keys["batteries"]
    keys["battery"] = {key: value for key, value in keys["battery"].items() if key in auditor.MODELLED}
    case = auditor.Case(keys, series(power, "residual_kw"), series(prices, "price_eur_per_mwh"))
    result = replay(site, History(power, prices=prices), 0, yardsticks=False)
    assert itemised_bill(site, power, prices).total_eur == pytest.approx(case.bill(case.residual), rel=1e-9)
    assert result.saving_eur() == pytest.approx(case.saving(result.trace.grid_kw), rel=1e-9)
    assert result.saving_percent() == pytest.approx(100 * result.saving_eur() / case.supply_cost())
