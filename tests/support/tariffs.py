"""Tariffs and bills for tests."""

import numpy as np

from gateway._core.table import Table
from gateway._core.time import DAY_S, parse_time
from gateway._tariff.statement import itemised_bill
from tests.support.sites import factory

WORKING_DAYS = ["mon", "tue", "wed", "thu", "fri"]
# Stadtwerke Malchow, medium voltage, 2025.
TIERS = {
    "below": {"eur_per_kw_year": 21.49, "eur_per_kwh": 0.05},
    "above": {"eur_per_kw_year": 119.08, "eur_per_kwh": 0.0109},
}


def customer(zone="Europe/Berlin", sections=None, **tariff):
    """A site whose tariff has only the given keys. Energy is free unless they say otherwise."""
    free = {"import_eur_per_kwh": 0.0, "export_eur_per_kwh": 0.0, "demand_eur_per_kw_year": 0.0}
    return factory(**{"site": {"timezone": zone}, "tariff": free | tariff} | (sections or {}))


class Load:
    """Grid power over [start, until) in local time: `kw` throughout, and then what `draw` sets."""

    def __init__(self, site, start, until, kw=0.0, step_s=900):
        self.site, self.step_s = site, step_s
        self.time_s = np.arange(parse_time(start, site.zone), parse_time(until, site.zone), step_s)
        self.kw = np.resize(np.array(kw, dtype=float), len(self.time_s))

    def draw(self, at, kw, minutes=15):
        start_s = parse_time(at, self.site.zone)
        self.kw[(self.time_s >= start_s) & (self.time_s < start_s + 60 * minutes)] = kw
        return self

    def bill(self, spot_eur_per_mwh=0.0):
        start_s, spot = int(self.time_s[0]), np.resize(spot_eur_per_mwh, len(self.time_s))
        power = Table.regular(start_s, self.step_s, residual_kw=self.kw)
        return itemised_bill(self.site, power, Table.regular(start_s, self.step_s, price_eur_per_mwh=spot))


def random_window(rng):
    start, until = rng.choice(96, 2, replace=False)
    return {
        "from": f"{start // 4:02}:{start % 4 * 15:02}",
        "until": f"{until // 4:02}:{until % 4 * 15:02}",
        "days": rng.choice([*WORKING_DAYS, "sat", "sun"], rng.integers(3, 8), replace=False).tolist(),
        "months": (rng.choice(12, rng.integers(8, 13), replace=False) + 1).tolist(),
    }


def random_tariff(rng, *, audited=False):
    """Keys of [tariff]. `audited` keeps to those that the independent auditor models."""

    def maybe(**keys):
        return keys if rng.random() < 0.5 else {}

    def extra(**keys):
        return {} if audited else maybe(**keys)

    def window(**keys):
        return random_window(rng) | keys | extra(except_holidays=True)

    def peak():
        period = str(rng.choice(["month", "month", "year"]))
        price = (
            extra(steps=[{"from_kw": kw, "eur": 9.0 * kw + 5} for kw in (0, 20, 45, 60)])
            or extra(blocks=[{"from_kw": kw, "eur_per_kw": 9 - kw / 10} for kw in (0, 20, 45)])
            or {"eur_per_kw": rng.uniform(1, 15)}
        )
        return (
            {"period": period, "interval_min": int(rng.choice([15, 30, 60])), "top": int(rng.integers(1, 5))}
            | price
            | maybe(floor_kw=rng.uniform(0, 70))
            | maybe(windows=[window(**extra(weight=0.5)) for _ in range(rng.integers(1, 3))])
            | (extra(ratchet={"share": 0.9, "lookback_months": 2}) if period == "month" else {})
        )

    cheap = {"import_eur_per_kwh": 0.02, "export_eur_per_kwh": 0.11}
    tariff = (
        {"import_eur_per_kwh": rng.uniform(0.05, 0.3), "export_eur_per_kwh": rng.uniform(0, 0.1)}
        | maybe(import_follows_spot=True, import_spot_factor=1.19)
        | maybe(export_follows_spot=True, export_spot_factor=0.9)
        | maybe(spot_interval_min=int(rng.choice([30, 60])))
        | maybe(export_unpaid_at_negative_spot=True)
        | maybe(windows=[window(import_eur_per_kwh=0.33), window(**cheap)])
        | maybe(demand_eur_per_kw_year=rng.uniform(20, 150), demand_period=str(rng.choice(["month", "year"])))
        | maybe(full_load_hours=TIERS | {"threshold_h": rng.uniform(500, 3000)})
        | {"peaks": [peak() for _ in range(rng.integers(0, 4))]}
        | extra(standing_eur_per_month=12.5)
        | extra(import_cap_eur_per_kwh=0.35, export_floor_eur_per_kwh=0.0)
    )  # fmt: skip
    if "full_load_hours" in tariff:
        atypical = {"windows": [window()], "least_reduction_share": 0.1, "least_reduction_kw": 2}
        tariff |= extra(atypical_use=atypical | {"least_saving_eur": 50} | maybe(upper_tier=True))
        tariff |= extra(intensive_use={"above_kwh": 50_000, "fee_shares": [[1000, 0.5], [1500, 0.2]]})
    return tariff


def random_site(rng, *, audited=False):
    """A battery under the plain rule, with a random tariff and at times a limit on export."""
    sections = {
        "planning": {"strategy": "self-consumption"},
        "grid": {"export_limit_kw": 15} if rng.random() < 0.5 else {},
        "control": {"curtail_generation": bool(rng.random() < 0.3)},
    }
    zone = str(rng.choice(["Europe/Berlin", "America/New_York", "UTC" if audited else "Asia/Kolkata"]))
    return customer(zone, sections, **random_tariff(rng, audited=audited))


def random_history(rng, site, start=None, *, whole_hours=False):
    """Power with a gap, and prices. They cross the end of a month, and often a change of the clocks."""
    step_s, days = [(300, 9), (900, 20), (900 if whole_hours else 600, 40)][rng.integers(3)]
    start_s = parse_time(start or f"2024-{rng.choice(['02-25', '03-25', '10-26'])}", site.zone)
    start_s += (3600 if whole_hours else 900) * int(rng.integers(24))
    hours = np.arange(0, days * DAY_S, step_s) / 3600
    kw = 15 + 40 * np.sin(hours / 24 * 2 * np.pi) + rng.normal(0, 25, len(hours))
    power = Table.regular(start_s, step_s, residual_kw=kw).take(
        (hours < 50) | (hours >= 50 + rng.integers(30))
    )
    return power, Table.regular(start_s - DAY_S, 900, price_eur_per_mwh=rng.normal(50, 70, 96 * (days + 2)))
