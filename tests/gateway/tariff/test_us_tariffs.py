"""US tariffs against the System Advisor Model, whose year has no clock change and starts on a Monday.

PySAM takes 220 MB, so its tests run only after `pip install NREL-PySAM`.
"""

import numpy as np
import pytest

from tests.support.tariffs import WORKING_DAYS, Load, customer

EVENING = {"from": "16:00", "until": "20:00", "days": WORKING_DAYS}
SUMMER = [5, 6, 7, 8, 9, 10]


def schedule(evening):
    return [[1 + (evening and 16 <= hour < 20) for hour in range(24)] for _ in range(12)]


def year(**tariff):
    return Load(customer("America/Phoenix", **tariff), "2018-01-01", "2019-01-01", step_s=3600)


def time_of_use():
    load = year(
        import_eur_per_kwh=0.10,
        windows=[EVENING | {"import_eur_per_kwh": 0.20}],
        standing_eur_per_month=30,
        peaks=[{"period": "month", "eur_per_kw": 10}],
    )
    load.kw += 10
    rates = {
        "ur_ec_tou_mat": [[1, 1, 1e38, 0, 0.10, 0], [2, 1, 1e38, 0, 0.20, 0]],
        "ur_monthly_fixed_charge": 30,
        "ur_dc_flat_mat": [[month, 1, 1e38, 10] for month in range(12)],
    }
    return load, rates


def ratchet():
    load = year(peaks=[{"period": "month", "eur_per_kw": 10, "ratchet": {"share": 0.8, "months": SUMMER}}])
    load.draw("2018-03-05T12:00", 900, 60).draw("2018-07-10T12:00", 500, 60).draw("2018-12-10T12:00", 300, 60)
    rates = {
        "ur_dc_flat_mat": [[month, 1, 1e38, 10] for month in range(12)],
        "ur_enable_billing_demand": 1,
        "ur_billing_demand_lookback_period": 11,
        "ur_billing_demand_lookback_percentages": [[80 * (month in SUMMER), 1] for month in range(1, 13)],
        "ur_billing_demand_minimum": 0,
        "ur_dc_billing_demand_periods": [[1, 1], [2, 1]],
        "ur_yearzero_usage_peaks": [0] * 12,
    }
    return load, rates


def coincident():
    load = year(peaks=[{"period": "month", "eur_per_kw": 8, "windows": [EVENING]}])
    load.draw("2018-07-10T12:00", 500, 60).draw("2018-07-10T17:00", 200, 60)
    return load, {"ur_dc_tou_mat": [[1, 1, 1e38, 0], [2, 1, 1e38, 8]]}


def sam_monthly_usd(load_kw, rates):
    model = pytest.importorskip("PySAM.Utilityrate5").new()
    plain = {
        "ur_metering_option": 4, "rate_escalation": [0], "ur_dc_enable": 1,
        "ur_ec_sched_weekday": schedule(True), "ur_ec_sched_weekend": schedule(False),
        "ur_dc_sched_weekday": schedule(True), "ur_dc_sched_weekend": schedule(False),
        "ur_ec_tou_mat": [[period, 1, 1e38, 0, 0, 0] for period in (1, 2)],
        "ur_dc_tou_mat": [[period, 1, 1e38, 0] for period in (1, 2)],
        "ur_dc_flat_mat": [[month, 1, 1e38, 0] for month in range(12)],
    }  # fmt: skip
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": [0] * 8760, "degradation": [0]},
            "Load": {"load": load_kw.tolist()},
            "ElectricityRates": plain | rates,
        }
    )
    model.execute()
    return model.Outputs.year1_monthly_utility_bill_wo_sys


def test_a_january_of_time_of_use_demand_and_standing_charges():
    assert Load(time_of_use()[0].site, "2018-01-01", "2018-02-01", 10).bill().total_eur == pytest.approx(966)


def test_a_ratchet_bills_a_share_of_the_summers_peak():
    billed_kw = [line.quantity for line in ratchet()[0].bill().lines if line.item == "demand"]
    assert billed_kw == [0, 0, 900, 0, 0, 0, 500, 400, 400, 400, 400, 400]


def test_a_coincident_peak_counts_only_the_stated_hours():
    assert coincident()[0].bill().total_eur == pytest.approx(1600)


@pytest.mark.parametrize("noise_kw", [0, 350])
@pytest.mark.parametrize("case", [time_of_use, ratchet, coincident])
def test_the_year_agrees_with_pysam(case, noise_kw):
    load, rates = case()
    load.kw += np.random.default_rng(0).exponential(noise_kw / 9, 8760)
    assert load.bill().total_eur == pytest.approx(sum(sam_monthly_usd(load.kw, rates)), rel=1e-9)
