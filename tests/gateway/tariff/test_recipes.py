"""Each recipe of the manual loads, and bills what its text says."""

import re
from pathlib import Path

import pytest

from gateway._site.load import load_site
from tests.support.tariffs import Load

PAGE = (Path(__file__).parents[3] / "docs/tariff-recipes.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"^## ([^\n]+)\n.*?```toml\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
# 10 kW through January 2026, at a spot price of 0.10. It has 22 weekdays, with New Year and Epiphany.
KWH, YEARS = 7440, 31 / 365
JANUARY = {
    "Germany: a home": ("Europe/Berlin", 310 * (15 * 0.18 + 4 * 0.126 + 5 * 0.2215) + KWH * 0.119 + 12),
    "Germany: a small works": ("Europe/Berlin", KWH * (0.15 + 0.0222) + 10 * 148.82 * YEARS),
    "Germany: medium voltage": ("Europe/Berlin", KWH * (0.13 + 0.0109) + 10 * 119.08 * YEARS),
    "Austria": ("Europe/Vienna", KWH * 0.20 + 10 * 60 / 12),
    "Switzerland": ("Europe/Zurich", KWH * 0.18 + 22 * 130 * 0.06 + 10 * 10),
    "Flanders": ("Europe/Brussels", KWH * (0.15 + 0.106) + 10 * 4.17),
    "Norway": ("Europe/Oslo", KWH * (0.1699 + 1.15) + 21 * 160 * 0.12 + 468),
    "Sweden": ("Europe/Stockholm", KWH * 1.50 + 10 * 111.50),
    "United States: a ratchet": ("America/Phoenix", KWH * 0.10 + 30 + 400 * 10),
}


@pytest.mark.parametrize("name", RECIPES | JANUARY)
def test_a_recipe_bills_a_january(tmp_path, name):
    zone, total = JANUARY[name]
    head = f'[site]\nname = "x"\ntimezone = "{zone}"\n'
    battery = "[battery]\ncapacity_kwh = 10\nmax_charge_kw = 5\nmax_discharge_kw = 5\n"
    (tmp_path / "site.toml").write_text(head + battery + RECIPES[name], encoding="utf-8")
    site = load_site(tmp_path / "site.toml")
    assert Load(site, "2026-01-01", "2026-02-01", 10).bill(100).total_eur == pytest.approx(total)
