"""The samples, and the commands that they suggest."""

import re
import shlex
from importlib.resources import files

import numpy as np
import pytest

from gateway._core.calendar import local_seconds, weekday
from gateway._core.errors import InputError
from gateway._importer.read import read_table
from gateway._site.load import load_site
from tests.support.command import gridkeel
from training._demo.samples.write import write_sample


def test_the_factory_works_on_weekdays_and_exports_on_sundays(tmp_path):
    sample = write_sample("factory", tmp_path)
    site, spot_site = load_site(sample.site), load_site(sample.spot_site)
    power, prices = read_table([sample.power], "power", site), read_table([sample.prices], "prices", site)
    sunday = weekday(local_seconds(power.time_s, site.zone) // 86400) == 6
    assert power["load_kw"][sunday].max() < 30 and power["load_kw"].max() > 150
    assert power["residual_kw"][sunday].min() < -100
    assert (prices.time_s[0], prices.end_s) == (power.time_s[0], power.end_s)
    assert 0.005 < np.mean(prices["price_eur_per_mwh"] < 0) < 0.1
    assert spot_site.tariff.follows_spot and not site.tariff.follows_spot
    assert "**synthetic**" in sample.credits_note.read_text()


def test_the_home_has_a_year_of_usual_size(tmp_path):
    sample = write_sample("home", tmp_path)
    power = read_table([sample.power], "power", load_site(sample.site))
    assert power.duration_s.sum() == 365 * 86400
    assert 3000 < power["load_kw"].mean() * 8760 < 5000
    assert power["pv_kw"].mean() * 8760 == pytest.approx(7500, rel=0.01)
    spot_site = load_site(sample.spot_site)
    assert spot_site.tariff.import_follows_spot and spot_site.battery.grid_charging
    weather = read_table([sample.weather], "weather", spot_site)
    hourly_pv_kw = power["pv_kw"].reshape(-1, 12).mean(axis=1)
    assert 0.85 < np.corrcoef(weather["irradiance_wm2"], hourly_pv_kw)[0, 1] < 0.98


def test_the_wind_farm_keeps_its_credits(tmp_path):
    sample = write_sample("wind-farm", tmp_path)
    assert "`power.csv`" in sample.credits_note.read_text() and "ENGIE" in sample.credits_note.read_text()
    assert sample.weather.read_text().startswith("time,wind_100m_mps")


def test_a_sample_is_the_same_each_time_and_spares_an_edited_file(tmp_path):
    write_sample("factory", tmp_path)
    sample = write_sample("factory", tmp_path)
    sample.site.write_text("mine")
    sample.power.unlink()
    with pytest.raises(InputError, match="exists already"):
        write_sample("factory", tmp_path)
    assert sample.site.read_text() == "mine" and not sample.power.exists()


@pytest.mark.parametrize("kind", ["factory", "home"])
def test_a_template_loads_with_its_examples_switched_on(kind, tmp_path):
    lines = gridkeel("init", kind, "--out", "-").stdout.splitlines()
    settings = [re.sub(r"^# (\[|(?!value)\w+ = )", r"\1", line) for line in lines]
    (tmp_path / "site.toml").write_text("\n".join(settings))
    site = load_site(tmp_path / "site.toml")
    assert site.tariff.windows and site.grid.export_limit_kw and site.feeds.prices


@pytest.mark.parametrize("kind", ["wind-farm", "factory", "home"])
def test_a_templates_feeds_need_only_their_comment_marks_removed(kind, tmp_path):
    text = files("gateway._site").joinpath(f"templates/{kind}.toml").read_text()
    ready = r"(?m)^# (\[feeds|\[forecast|source|bidding_zone|self_training|latitude|longitude)"
    (tmp_path / "site.toml").write_text(re.sub(ready, r"\1", text))
    site = load_site(tmp_path / "site.toml")
    assert site.feeds.weather and site.feeds.prices and site.forecast.self_training


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("kind", ["wind-farm", "factory", "home"])
def test_the_printed_commands_work(kind, tmp_path):
    change, *commands = map(
        shlex.split, gridkeel("sample", kind, "--out", tmp_path / "a b").stdout.splitlines()
    )
    assert change == ["cd", str(tmp_path / "a b")] and commands
    for command in commands:
        gridkeel(*command[1:], cwd=change[1])
