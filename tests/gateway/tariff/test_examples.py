"""Bills worked out by hand, one for each rule of the tariffs that docs/tariff-recipes.md names."""

import pytest

from gateway._core.time import parse_time
from gateway._tariff.grid_fee import grid_fee
from gateway._tariff.prices import rates_at
from gateway._tariff.traps import concession_fee_at_risk, concession_fee_lost, support_lost
from tests.support.tariffs import TIERS, WORKING_DAYS, Load, customer

WINTER = [11, 12, 1, 2, 3]
HIGH_LOAD = {
    "from": "16:00",
    "until": "19:00",
    "days": WORKING_DAYS,
    "months": [12, 1, 2],
    "except_holidays": True,
}


def cents(eur):
    return pytest.approx(eur, abs=0.005)


def january(site, kw=0.0):
    return Load(site, "2026-01-01", "2026-02-01", kw)


def monthly(zone="Europe/Berlin", **term):
    return customer(zone, peaks=[{"period": "month"} | term])


def year_of(site, energy_kwh, *peaks):
    """2025 with this energy: a flat load, and each peak for a quarter-hour."""
    flat_kw = (4 * energy_kwh - sum(kw for _, kw in peaks)) / (4 * 8760 - len(peaks))
    load = Load(site, "2025-01-01", "2026-01-01", flat_kw)
    for at, kw in peaks:
        load.draw(at, kw)
    return load.bill()


@pytest.mark.parametrize(("day", "eur"), [("2026-04-30", 28), ("2026-05-01", 20), ("2026-05-02", 20)])
def test_a_holiday_is_no_working_day(day, eur):
    by_day = {"from": "06:00", "until": "22:00", "days": WORKING_DAYS, "except_holidays": True}
    site = customer(import_eur_per_kwh=0.20, windows=[by_day | {"import_eur_per_kwh": 0.28}])
    assert Load(site, "2026-04-30", "2026-05-03").draw(f"{day}T10:00", 50, 120).bill().total_eur == cents(eur)


def test_prices_change_on_a_date_and_single_dates_are_added_or_left_out():
    dated = {"first_date": "2026-07-01", "days": WORKING_DAYS, "import_eur_per_kwh": 0.3}
    dated |= {"except_dates": ["2026-07-02"], "also_dates": ["2026-07-04"]}
    site = customer(import_eur_per_kwh=0.2, windows=[dated])
    times = ("06-30T23:45", "07-01T00:00", "07-02", "07-03", "07-04", "07-05")
    prices = [rates_at(site, parse_time(f"2026-{at}", site.zone))[0] for at in times]
    assert prices == [0.2, 0.3, 0.2, 0.3, 0.3, 0.2]


@pytest.mark.parametrize(("spot", "price"), [(100, 0.2975), (-50, 0.1190), (900, 1.0), (-400, 0.0)])
def test_vat_acts_on_the_spot_price_between_floor_and_cap(spot, price):
    site = customer(
        import_eur_per_kwh=0.15 * 1.19, import_follows_spot=True, import_spot_factor=1.19,
        import_cap_eur_per_kwh=1.0, import_floor_eur_per_kwh=0.0,
    )  # fmt: skip
    assert Load(site, "2026-01-05T10:00", "2026-01-05T11:00", 1).bill(spot).total_eur == pytest.approx(price)


def test_shaving_under_30_kw_costs_the_reduced_concession_fee():
    site = customer(demand_eur_per_kw_year=120, concession_fee_eur_per_kwh=0.0159)

    def shaved_to(first_kw, second_kw, site=site):
        return year_of(site, 64_000, ("2025-01-15T10:00", first_kw), ("2025-02-14T10:00", second_kw))

    before = shaved_to(58, 50)
    assert "947 EUR a year" in concession_fee_lost(site, before, shaved_to(29, 29), 1)
    assert "947 EUR a year" in concession_fee_at_risk(site, before, 1)
    assert concession_fee_lost(site, before, shaved_to(31, 30), 1)  # One month is not enough.
    assert concession_fee_lost(site, before, shaved_to(31, 31), 1) is None
    assert "774 to 1,459 EUR" in concession_fee_lost(customer(), before, shaved_to(29, 29), 1)
    for untouched in (customer("Europe/Zurich"), customer(concession_fee_eur_per_kwh=0)):
        assert concession_fee_lost(untouched, before, shaved_to(29, 29), 1) is None


@pytest.mark.parametrize(("settlement", "gain_eur"), [({}, 1.20), ({"spot_interval_min": 60}, 0)])
def test_under_hourly_settlement_nothing_is_gained_within_the_hour(settlement, gain_eur):
    site = customer(import_follows_spot=True, **settlement)
    late, early = (
        Load(site, "2026-01-05T10:00", "2026-01-05T11:00", kw).bill([40, 80, 120, 160]).total_eur
        for kw in ([0, 0, 0, 40], [40, 0, 0, 0])
    )
    assert late - early == cents(gain_eur)


@pytest.mark.parametrize(
    ("peak_kw", "hours", "eur", "eur_per_kw"),
    [(600, 1667, 62_894, 21.49), (400, 2500, 58_532, 119.08), (300, 3333, 46_624, 119.08)],
)
def test_hours_of_use_pick_the_tier(peak_kw, hours, eur, eur_per_kw):
    site = customer(full_load_hours=TIERS)
    bill = year_of(site, 1e6, ("2025-06-02T10:00", peak_kw))
    assert (round(bill.full_load_hours), bill.total_eur) == (hours, cents(eur))
    assert eur - grid_fee(site.tariff, 1e6, peak_kw - 1).paid_eur == cents(eur_per_kw)


@pytest.mark.parametrize(
    ("peak_kw", "window_kw", "eur"),
    [(1000, 1000, 151_780), (1000, 700, 116_056), (1000, 810, 151_780), (1000, 800, 127_964)],
)
def test_atypical_use_pays_for_the_peak_in_the_windows(peak_kw, window_kw, eur):
    site = customer(
        full_load_hours=TIERS, atypical_use={"windows": [HIGH_LOAD], "least_reduction_share": 0.2}
    )
    # The year's peak falls in a window's hours, but on a holiday.
    bill = year_of(site, 3e6, ("2025-12-25T17:00", peak_kw), ("2025-12-18T17:00", window_kw))
    assert bill.total_eur == cents(eur)


@pytest.mark.parametrize(
    ("energy_kwh", "peak_kw", "window_kw", "keys", "eur"),
    [
        (2.5e6, 1000, 0, {}, 0.2 * 146_330),  # The floor.
        (1e6, 300, 210, {}, 46_624),  # 30 %, but under 100 kW.
        (1e6, 600, 480, {"least_saving_eur": 3000}, 62_894),
        (1e6, 600, 200, {}, 21.49 * 200 + 50_000),
        (1e6, 600, 200, {"upper_tier": True}, 119.08 * 200 + 10_900),
    ],
)
def test_atypical_use_has_thresholds_and_a_floor(energy_kwh, peak_kw, window_kw, keys, eur):
    rule = {"windows": [HIGH_LOAD], "least_reduction_share": 0.2} | keys
    tariff = customer(full_load_hours=TIERS, atypical_use=rule).tariff
    assert grid_fee(tariff, energy_kwh, peak_kw, window_kw).paid_eur == cents(eur)


@pytest.mark.parametrize(
    ("energy_kwh", "peak_kw", "eur"),
    [(12e6, 1750, 339_190), (12e6, 1700, 0.2 * 333_236), (12e6, 1500, 0.1 * 309_420), (9e6, 1200, 240_996)],
)
def test_the_7000_hour_rule(energy_kwh, peak_kw, eur):
    site = customer(full_load_hours=TIERS, intensive_use={})
    assert year_of(site, energy_kwh, ("2025-06-02T10:00", peak_kw)).total_eur == cents(eur)


def test_germany_monthly():
    assert january(monthly(eur_per_kw=19.85), 100).draw("2026-01-12T09:00", 300).bill().total_eur == cents(
        5955
    )


def test_austria_bills_the_mean_of_the_monthly_peaks():
    load = Load(
        customer("Europe/Vienna", demand_eur_per_kw_year=60, demand_period="month"),
        "2025-01-01",
        "2026-01-01",
    )
    for month in range(1, 13):
        load.draw(f"2025-{month:02}-10T09:00", 135 + 10 * month)
    assert load.bill().total_eur == cents(12_000)


def test_a_month_costs_a_twelfth_however_short_it_is():
    site = customer(demand_eur_per_kw_year=120, demand_period="month")
    assert Load(site, "2026-02-01", "2026-03-01", 100).bill().total_eur == cents(1000)


def test_switzerland_counts_high_rate_hours_only():
    site = monthly("Europe/Zurich", eur_per_kw=10, windows=[{"from": "07:00", "until": "20:00"}])
    load = january(site).draw("2026-01-12T19:45", 80).draw("2026-01-12T20:00", 150)
    assert load.bill().total_eur == cents(800)


@pytest.mark.parametrize(("first_kw", "nok"), [(6.2, 336), (5.8, 200), (5.9, 336)])
def test_norway_picks_a_step_by_the_mean_of_three_days_hours(first_kw, nok):
    steps = [{"from_kw": kw, "eur": nok} for kw, nok in ((0, 120), (2, 200), (5, 336), (10, 468))]
    load = january(monthly("Europe/Oslo", interval_min=60, top=3, steps=steps), 1)
    for at, kw in (("05T07", first_kw), ("05T18", 5.5), ("12T07", 4.9), ("20T07", 4.2)):
        load.draw(f"2026-01-{at}:00", kw, 60)
    assert load.draw("2026-01-25T07:00", 12).bill().total_eur == cents(nok)  # 3.75 kW over its hour.


def test_norway_prices_a_larger_peak_in_blocks():
    blocks = [{"from_kw": kw, "eur_per_kw": nok} for kw, nok in ((0, 62), (50, 48), (200, 36))]
    load = january(monthly("Europe/Oslo", interval_min=60, blocks=blocks)).draw("2026-01-05T07:00", 120, 60)
    assert load.bill().total_eur == cents(6460)


def test_sweden_takes_three_working_days_at_the_seasons_price():
    by_day = {"from": "07:00", "until": "19:00", "days": WORKING_DAYS, "except_holidays": True}
    term = {"period": "month", "interval_min": 60, "top": 3}
    peaks = [
        term | {"eur_per_kw": 111.5, "windows": [by_day | {"months": WINTER}]},
        term | {"eur_per_kw": 55.75, "windows": [by_day | {"months": list(range(4, 11))}]},
    ]
    load = january(customer("Europe/Stockholm", peaks=peaks))
    for at, kw in (
        ("06T08", 9),
        ("07T08", 5),
        ("08T08", 4),
        ("09T08", 3),
        ("09T19", 9),
    ):  # The 6th is Epiphany.
        load.draw(f"2026-01-{at}:00", kw, 60)
    assert load.bill().total_eur == cents(446)


def test_sweden_counts_the_night_half():
    windows = [{"from": "22:00", "until": "06:00", "weight": 0.5}, {}]
    load = january(monthly("Europe/Stockholm", eur_per_kw=1, interval_min=60, windows=windows), 4)
    assert load.draw("2026-01-07T23:00", 10, 60).bill().total_eur == cents(5)


def test_sweden_adds_two_terms():
    term = {"period": "month", "interval_min": 60}
    high_load = {"from": "06:00", "until": "22:00", "days": WORKING_DAYS, "months": WINTER}
    site = customer(
        "Europe/Stockholm",
        peaks=[term | {"eur_per_kw": 21}, term | {"eur_per_kw": 66, "windows": [high_load]}],
    )
    load = january(site).draw("2026-01-10T10:00", 500, 60).draw("2026-01-12T10:00", 400, 60)
    assert load.bill().total_eur == cents(36_900)


def test_flanders_has_a_floor_in_each_month():
    load = Load(monthly("Europe/Brussels", eur_per_kw=50 / 12, floor_kw=2.5), "2025-01-01", "2026-01-01")
    for month in range(1, 13):
        load.draw(f"2025-{month:02}-10T18:00", 4 if month <= 6 else 2)
    assert load.bill().total_eur == cents(162.50)


def test_the_netherlands_add_the_contracted_power():
    peaks = [{"period": "month", "eur_per_kw": 2, "floor_kw": 500}, {"period": "month", "eur_per_kw": 3}]
    load = january(customer("Europe/Amsterdam", peaks=peaks)).draw("2026-01-12T10:00", 420)
    assert load.bill().total_eur == cents(2260)


def test_export_above_the_cap_is_lost():
    site = customer(sections={"grid": {"export_limit_kw": 6}}, export_eur_per_kwh=0.08)
    bill = Load(site, "2026-06-01T12:00", "2026-06-01T13:00", 0.5 - 8.5).bill()
    assert (bill.export_kwh, bill.feed_in_eur) == pytest.approx((6, 0.48))


@pytest.mark.parametrize(("spot", "eur"), [(-0.01, 0), (0, 1.60)])
def test_export_earns_nothing_at_a_negative_price(spot, eur):
    site = customer(export_eur_per_kwh=0.08, export_unpaid_at_negative_spot=True)
    assert Load(site, "2026-06-01T10:00", "2026-06-01T15:00", -4).bill(spot).feed_in_eur == cents(eur)


def test_storing_at_negative_prices_and_selling_the_morning_gains_its_price():
    site = customer(export_eur_per_kwh=0.08, export_unpaid_at_negative_spot=True)
    early, late = (
        Load(site, "2026-06-01T09:00", "2026-06-01T11:00", kw, step_s=3600).bill([30, -5]).feed_in_eur
        for kw in ([0, -10], [-10, 0])
    )
    assert late - early == cents(0.80)


def test_grid_charging_puts_the_years_support_at_stake():
    def warning(zone="Europe/Berlin", battery=None, **keys):
        site = customer(zone, {"battery": battery or {}}, export_eur_per_kwh=0.08, **keys)
        return support_lost(site, Load(site, "2026-06-01T10:00", "2026-06-01T20:00", -2000).bill(), 3.0)

    assert "1,600 EUR" in warning() and warning("Europe/Zurich", export_is_supported=True)
    assert not any(
        (
            warning("Europe/Zurich"),
            warning(export_is_supported=False),
            warning(battery={"grid_discharging": False}),
            warning(battery={"grid_charging": False}),
        )
    )
