import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway._core.time import DAY_S, HOUR_S, parse_time
from gateway._store.bills import current_bill, read_bills
from gateway._store.entries import Issue
from gateway._store.reader import Curtailment, open_reader
from gateway._store.replay import replay_store
from gateway._store.tables import power_table, prices_table, weather_table
from tests.support.sites import factory
from tests.support.store import START_S, plan, query, record, recording, seconds, step


def stored(folder, steps, site=None):
    with replay_store(site or factory(), folder) as sink:
        for one in steps:
            sink.add_step(one)
    return open_reader(folder)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(0.01, 4000), st.floats(-500, 500), st.floats(-50, 50)), min_size=1))
def test_quarter_hours_conserve_time_energy_and_cost(tmp_path_factory, rows):
    starts = START_S + np.cumsum([0, *(row[0] for row in rows)])
    steps = [
        step(float(t), grid, battery, length)
        for t, (length, grid, battery) in zip(starts, rows, strict=False)
    ]
    with stored(tmp_path_factory.mktemp("sums"), steps) as reader:
        quarters = list(reader.quarters())
    assert all(q.measured_s <= 900.001 and q.time_s % 900 == 0 for q in quarters)
    assert sum(q.steps for q in quarters) == len(steps)
    residual_kwh = sum((grid + battery) * length / HOUR_S for length, grid, battery in rows)
    assert sum(q.residual_kwh for q in quarters) == pytest.approx(residual_kwh, abs=1e-6)
    assert sum(q.purchase_eur for q in quarters) == pytest.approx(
        sum(s.purchase_eur for s in steps), abs=1e-6
    )


def test_power_history_is_the_residual_with_gaps_and_the_export_limit(tmp_path):
    steps = [
        step(START_S, 10.0, 5.0, 900),
        step(START_S + 900, 99.0, 0.0, 400),  # Under half measured.
        step(START_S + 1800, -8.0, -2.0, 600, export_limit_kw=8.0),
        step(START_S + 2700, 1.0, 0.0, 800),  # Still running.
    ]
    with stored(tmp_path, steps) as reader:
        power = power_table(reader, None, START_S + 3500)
        assert power_table(reader, START_S + DAY_S) is None
        assert power_table(reader)["export_limit_kw"][-1] > 1e6  # Lifted.
    assert list(power.time_s - START_S) == [0, 1800]
    np.testing.assert_allclose(power["residual_kw"], [15, -10])
    np.testing.assert_array_equal(power["export_limit_kw"], [np.nan, 8])


def test_pv_and_load_reach_the_forecast_unless_the_generator_was_held(tmp_path):
    metered = {"duration_s": 900, "pv_kw": 4.0, "load_kw": 14.0}
    steps = [step(START_S, **metered), step(START_S + 900, clipped=True, **metered)]
    with stored(tmp_path, steps) as reader:
        power = power_table(reader)
    np.testing.assert_array_equal([power["pv_kw"], power["load_kw"]], [[4, np.nan], [14, np.nan]])


def test_a_restart_inside_a_quarter_hour_adds_up_and_a_clock_set_back_doubles_no_peak(tmp_path):
    for start_s, length_s in ((0, 450), (450, 450), (0, 900)):
        with recording(factory(), tmp_path) as recorder:
            record(recorder, [step(START_S + start_s, 40.0, duration_s=length_s)])
    with open_reader(tmp_path) as reader:
        (bill,) = read_bills(reader, "day")
    assert (bill.import_kwh, bill.peak_kw) == (20, 40)


def test_steps_of_one_time_are_all_read_across_chunks(tmp_path):
    with stored(tmp_path, [step(START_S + i // 700, float(i)) for i in range(2500)]) as reader:
        assert [one.grid_kw for one in reader.steps()] == list(range(2500))
        assert len(list(reader.steps(START_S + 1, START_S + 3))) == 1400


def test_weather_keeps_every_issue_and_prices_the_latest(tmp_path):
    def issue(issued_s, step_s, **columns):
        count = len(next(iter(columns.values())))
        time_s = [START_S + i * step_s for i in range(count)]
        return Issue(issued_s=issued_s, time_s=time_s, duration_s=[step_s] * count, columns=columns)

    with replay_store(factory(), tmp_path) as sink:
        sink.add_weather(issue(START_S - 7200, 3600, temperature_c=[1.0, None]))
        sink.add_weather(issue(START_S - 3600, 3600, temperature_c=[3.0, 4.0], wind_10m_mps=[5.0, 6.0]))
        sink.add_weather(issue(START_S - 3600, 3600, temperature_c=[3.0, 4.0], wind_10m_mps=[5.0, 6.0]))
        sink.add_prices(issue(START_S - 7200, 3600, price_eur_per_mwh=[50.0]))
        sink.add_prices(issue(START_S - 3600, 900, price_eur_per_mwh=[60.0, None]))
        sink.add_plan(plan(START_S))
    with open_reader(tmp_path) as reader:
        weather = weather_table(reader)
        assert list(weather_table(reader, START_S + 3600).time_s) == [START_S + 3600] * 2
        assert list(prices_table(reader)["price_eur_per_mwh"]) == [60, 50, 50, 50]
    assert list(weather["issued"] - START_S) == [-7200, -3600, -7200, -3600]
    np.testing.assert_array_equal(weather["temperature_c"], [1, 3, np.nan, 4])
    np.testing.assert_array_equal(weather["wind_10m_mps"], [np.nan, 5, np.nan, 6])
    path = tmp_path / "gateway.db"
    assert query(path, "SELECT issued, time, name, value FROM weather LIMIT 1") == [
        ("2025-12-31T22:00:00Z", "2026-01-01T00:00:00Z", "temperature_c", 1)
    ]
    assert query(path, "SELECT time, mean_kw, floor_kwh FROM plan_steps LIMIT 2") == [
        ("2026-01-01T00:00:00Z", 7, 20),
        ("2026-01-01T00:15:00Z", 0, 0),
    ]


def test_curtailments_join_across_quarter_hours_and_samples_are_means(tmp_path):
    steps = [
        step(
            START_S + 100 * i, float(i), duration_s=100, curtailed=on, export_limit_kw=9.0 - i if on else None
        )
        for i in range(30)
        for on in [7 <= i < 11 or i == 25]
    ]
    with stored(tmp_path, steps) as reader:
        assert reader.curtailments() == [
            Curtailment(START_S + 700, START_S + 1100, 400, -1),
            Curtailment(START_S + 2500, START_S + 2600, 100, -16),
        ]
        samples = reader.samples(START_S, START_S + 900)
    assert [(s.grid_kw, s.curtailed) for s in samples] == [(1, False), (4, False), (7, True)]


def test_days_are_local_and_add_up_to_the_month(tmp_path):
    site = factory()
    start_s = parse_time("2026-03-28", site.zone)
    # 10 kW throughout; in one hour the load is 50 kW, of which the battery takes 20.
    steps = [
        step(start_s + HOUR_S * h, *((30.0, 20.0) if h == 30 else (10.0, 0.0)), HOUR_S) for h in range(71)
    ]
    with stored(tmp_path, steps) as reader:
        days, (month,) = read_bills(reader, "day"), read_bills(reader, "month")
        assert current_bill(reader, "day", start_s + 30 * HOUR_S) == days[1]
        assert current_bill(reader, "period", start_s).label == "2026"
        assert current_bill(reader, "day", start_s + 9 * DAY_S) is None
    assert [(day.label, day.measured_s / HOUR_S, day.peak_kw) for day in days] == [
        ("2026-03-28", 24, 10),
        ("2026-03-29", 23, 30),
        ("2026-03-30", 24, 10),
    ]
    assert month.saving_eur == pytest.approx(20 * 0.2 + (50 - 30) * 120 * 71 / 8760)
    assert sum(day.saving_eur for day in days) == pytest.approx(month.saving_eur)


def test_a_monthly_peak_lapses_and_none_is_below_the_stated_one(tmp_path):
    site = factory(
        tariff={"demand_period": "month", "billed_peak_kw": 45, "billed_peak_date": date(2026, 1, 5)}
    )
    february_s = parse_time("2026-02-01", site.zone)
    steps = [step(february_s + offset_s, 30.0, 20.0, 900) for offset_s in (-900, 0)]
    with stored(tmp_path, steps, site) as reader:
        shaved_eur = [b.demand_without_battery_eur - b.demand_eur for b in read_bills(reader, "period")]
    assert shaved_eur == pytest.approx([5 * 10 * 0.25 / (31 * 24), 20 * 10 * 0.25 / (28 * 24)])


@pytest.mark.parametrize(("mode", "battery_kw"), [("active", 4.0), ("shadow", 0.0)])
def test_reserve_energy_is_no_saving(tmp_path, mode, battery_kw):
    """4 kW of response for an hour cuts purchases by 0.80 EUR, in shadow mode only on paper."""
    response = {"fcr_response_kw": 4.0, "fcr_energy_eur": -0.8, "purchase_simulated_eur": 1.2}
    site = factory(control={"mode": mode}, tariff={"demand_eur_per_kw_year": 0})
    with recording(site, tmp_path) as recorder:
        record(recorder, [step(START_S, 10 - battery_kw, battery_kw, HOUR_S, **response)])
    with open_reader(tmp_path) as reader:
        (bill,) = read_bills(reader, "day")
    assert (bill.saving_eur, bill.saving_simulated_eur) == pytest.approx((0, 0))
    assert (bill.fcr_discharge_kwh, bill.fcr_energy_simulated_eur) == pytest.approx((4, -0.8))


def test_a_record_that_cannot_be_read_is_skipped(tmp_path):
    with recording(factory(), tmp_path) as recorder:
        recorder.add_plan(plan(START_S))
        recorder.add_plan(plan(START_S + 1))
        record(recorder, seconds(1))
    with closing(sqlite3.connect(recorder.path)) as connection, connection:
        connection.execute("UPDATE records SET body = '[]' WHERE seq = 1")
    with open_reader(tmp_path) as reader:
        assert list(reader.plans()) == [plan(START_S + 1)]


def test_the_control_process_gets_no_heavy_import_from_here():
    modules = "gateway._store.recorder, gateway._store.bills, gateway._uplink.service"
    check = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", check], check=True, capture_output=True, text=True).stdout
    assert not {"numpy", "sqlite_utils", "pandas"} & set(loaded.split())
