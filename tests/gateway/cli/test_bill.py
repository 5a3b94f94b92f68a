import json

import pytest

from gateway._core.time import format_time, parse_time
from tests.support.command import gridkeel
from tests.support.sites import write_site
from tests.support.tariffs import TIERS, customer

NIGHT = {"name": "night", "from": "22:30", "until": "06:00", "import_eur_per_kwh": 0.1}


def files(folder, site, gap=()):
    """February 2026 by the hour: 100 kW, but for one hour of 400 kW and one of export."""
    start_s = parse_time("2026-02-01", site.zone)
    kw = {12: 400, 13: -50}
    rows = (f"{format_time(start_s + 3600 * h)},{kw.get(h, 100)}\n" for h in range(28 * 24) if h not in gap)
    (folder / "power.csv").write_text("time,residual_kw\n" + "".join(rows))
    return write_site(site, folder / "site.toml"), "--power", folder / "power.csv"


def test_the_lines_are_those_of_an_invoice(tmp_path):
    site = customer(
        import_eur_per_kwh=0.2, export_eur_per_kwh=0.06, windows=[NIGHT], standing_eur_per_month=20,
        full_load_hours=TIERS, currency="CHF",
    )  # fmt: skip
    arguments = files(tmp_path, site)
    bill = json.loads(gridkeel("bill", *arguments, "--json").stdout)
    kwh, night_kwh, year = 67_400, 28 * 750, 28 / 365
    assert {line["label"]: line["eur"] for line in bill["lines"]} == pytest.approx(
        {
            "Energy bought, night": night_kwh * 0.1,
            "Energy bought, other times": (kwh - night_kwh) * 0.2,
            "Energy sold": -3,
            "Grid fee, under 2,500 h: energy": kwh * 0.05,
            "Grid fee, under 2,500 h: peak": 400 * 21.49 * year,
            "Standing charge": 20,
        }
    )
    assert bill["total_eur"] == pytest.approx(sum(line["eur"] for line in bill["lines"]))
    assert bill["full_load_hours"] == round(kwh / year / 400, 1)
    text = gridkeel("bill", *arguments)
    assert (
        f"{bill['total_eur']:,.2f}" in text.stdout and "CHF" in text.stdout and "2,197 hours" in text.stdout
    )
    assert "rows last 60 min" in text.stderr


def test_a_range_with_a_gap_says_so(tmp_path):
    arguments = files(tmp_path, customer(import_eur_per_kwh=0.2), gap=range(30, 36))
    done = gridkeel("bill", *arguments, "--from", "2026-02-02", "--until", "2026-02-03", "--json")
    assert json.loads(done.stdout)["total_eur"] == pytest.approx(18 * 100 * 0.2)
    assert "gaps of 6.00 h (25.0 %)" in done.stderr


def test_an_empty_range_and_missing_prices_are_refused(tmp_path):
    site = customer(sections={"pv": {"peak_kw": 9}}, import_follows_spot=True, export_eur_per_kwh=0.08)
    arguments = files(tmp_path, site)
    assert "no row in that range" in gridkeel("bill", *arguments, "--from", "2027-01-01", code=2).stderr
    said = gridkeel("bill", *arguments, code=2).stderr
    assert "Give the prices with --prices" in said
    assert "§19(3) EEG" in said  # Every command that loads such a site file warns.
