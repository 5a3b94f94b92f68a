import numpy as np

from gateway._planning.horizon import Horizon
from gateway._planning.optimiser.schedule import solve_schedule
from gateway._planning.optimiser.shaving import limits_stand
from gateway._planning.peak.limits import PeakLimits, TermLimit
from tests.support.sites import factory


def test_where_the_lp_is_skipped_it_would_have_raised_no_limit():
    random, steps, ones = np.random.default_rng(0), np.arange(12), np.ones(12)
    skipped = raised = 0
    for _ in range(200):
        battery = {"grid_charging": bool(random.integers(2)), "self_discharge_per_month": 0.3}
        site, limit_kw = factory(battery=battery), random.uniform(10, 70)
        buy = 0.2 + random.integers(2) * random.uniform(-0.3, 0.6, 12)
        horizon = Horizon(ones, buy, buy - 0.1, 0 * ones, 100 * ones, 0 * ones, np.inf * ones, ones < 0)
        residual_kw, energy_kwh = random.uniform(-20, 90, 12), random.uniform(0, 100)
        term = TermLimit(limit_kw * ones, ones, steps, 0 * steps, random.choice([0.1, 3, 120]))
        schedule = solve_schedule(
            site, horizon, residual_kw, energy_kwh=energy_kwh, charge_allowed=False, peaks=[term]
        )
        is_raised = schedule.grid_kw.max() > limit_kw + 1e-6
        stands = limits_stand(
            site, horizon, residual_kw, PeakLimits((term,), 0.0, 0 * residual_kw), energy_kwh, False
        )
        assert not (stands and is_raised)
        skipped, raised = skipped + stands, raised + is_raised
    assert min(skipped, raised) > 30
