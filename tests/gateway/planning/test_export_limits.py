"""Making room ahead of an export limit."""

import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._planning.export_limits import ExportLimit, read_announcements, standing_signal
from gateway._planning.inputs import stated_inputs
from gateway._site.load import load_site
from tests.gateway.planning.test_planner import METHODS, column, plan_for
from tests.support.models import START_S
from tests.support.sites import factory, write_site

HEADER = "from,until,export_limit_kw"
SUNNY_KW = [-40] * 16 + [30] * 32  # Four hours of surplus, then a load that takes all that was stored.
LATE_LIMIT = (ExportLimit(START_S + 7200, START_S + 14400, 0.0),)


def pv_site(method="risk", curtailment="limit", **sections):
    sections = {"tariff": {"demand_eur_per_kw_year": 0}, "control": {"curtailment": curtailment}} | sections
    battery = {"charge_efficiency": 1, "discharge_efficiency": 1}
    return factory(pv={"peak_kw": 100}, planning={"method": method}, battery=battery, **sections)


def energy_kwh(site, residual_kw=SUNNY_KW, **known):
    return column(plan_for(site, residual_kw, 100, **known), "energy_kwh")


@METHODS
def test_a_full_battery_makes_room_for_an_announced_curtailment(method):
    # Two hours at 40 kW would be lost, so 80 kWh are sold first.
    planned_kwh = energy_kwh(pv_site(method), export_limits=LATE_LIMIT)
    assert planned_kwh[[7, 15]] == pytest.approx([20, 100], abs=4)


def test_an_announcement_counts_only_once_it_is_issued():
    later = (ExportLimit(START_S + 7200, START_S + 14400, 0.0, issued_s=START_S + 60),)
    assert energy_kwh(pv_site(), export_limits=later).tolist() == energy_kwh(pv_site()).tolist()


@METHODS
def test_a_battery_that_will_be_locked_fills_before(method):
    plan = plan_for(pv_site(method, "lock"), SUNNY_KW, 20, export_limits=LATE_LIMIT)
    assert column(plan, "energy_kwh")[7:16] == pytest.approx(100, abs=0.5)


@METHODS
def test_room_is_kept_for_the_surplus_above_a_feed_in_cap(method):
    site = pv_site(method, grid={"export_limit_kw": 30})
    plan = plan_for(site, [-30] * 8 + [-70] * 8 + [30] * 32, 0)
    before_kwh, after_kwh = column(plan, "energy_kwh")[[7, 15]]
    assert before_kwh <= 20.01 and after_kwh == pytest.approx(100)


@METHODS
def test_room_is_kept_for_what_a_negative_price_would_curtail(method):
    tariff = {"export_eur_per_kwh": 0, "export_follows_spot": True, "demand_eur_per_kw_year": 0}
    site = pv_site(method, tariff=tariff, control={"curtail_generation": True})
    prices = Table.regular(START_S, 3600, price_eur_per_mwh=[60, 60, -50, -50] + [60] * 8)
    assert energy_kwh(site, prices=prices)[[7, 15]] == pytest.approx([20, 100], abs=4)


@pytest.mark.parametrize(("signals_kw", "lasts_h"), [([100, 60], 1), ([100, 60, np.nan, 60, np.nan], 4)])
def test_a_signal_is_expected_to_last_as_long_again(signals_kw, lasts_h):
    power = Table.regular(START_S, 3600, export_limit_kw=signals_kw)
    (limit,) = standing_signal(pv_site(), power, power.end_s)
    assert (limit.export_limit_kw, limit.until_s - power.end_s) == (60, 3600 * lasts_h)
    assert standing_signal(pv_site(curtailment="lock"), power, power.end_s) == ()
    assert (
        standing_signal(pv_site(), Table.regular(START_S, 900, export_limit_kw=[60, 100]), START_S + 1800)
        == ()
    )


def announcing_site(folder, text):
    if text is not None:
        (folder / "announced.csv").write_text(text)
    return load_site(write_site(pv_site(grid={"announcements_file": "announced.csv"}), folder / "site.toml"))


def test_announcements_are_read_from_beside_the_site_file_in_its_zone(tmp_path):
    assert read_announcements(announcing_site(tmp_path, None)) == ()
    assert read_announcements(announcing_site(tmp_path, "")) == ()
    site = announcing_site(
        tmp_path, f"{HEADER},issued\n2026-01-01 11:00,2026-01-01T12:00Z,30,2026-01-01T00:00Z\n"
    )
    expected = ExportLimit(START_S + 36000, START_S + 43200, 30, START_S)
    assert stated_inputs(site, START_S, 0.5, 0).export_limits == (expected,)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time;kw\n", "row 1: the header must name"),
        (f"{HEADER}\n2026-01-02,2026-01-01,30\n", "row 2: until must be after"),
        (f"{HEADER}\n2026-01-01,2026-01-02,nan\n", "row 2: export_limit_kw 'nan'"),
        (f"{HEADER}\n2026-01-01,2026-01-02\n", "row 2: export_limit_kw ''"),
        (f"{HEADER}\nnoon,2026-01-02,30\n", "row 2: .*noon"),
        (HEADER + "\n" * 10**6, "1 MB"),
    ],
    ids=range(6),
)
def test_a_bad_announcement_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read_announcements(announcing_site(tmp_path, text))
