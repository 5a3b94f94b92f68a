"""Rules in the daemon, with its real planner process and a battery on Modbus."""

import pytest

from tests.support.rig import Rig, live_site
from tests.support.servers import wait_until
from tests.support.sites import factory


@pytest.mark.parametrize(
    ("strategy", "rule", "setpoints_kw"),
    [
        ("power-limit", {"export_limit_kw": 30}, {-20: 0, -42: -12, 10: 10}),
        ("proportional", {"discharge_share": 0.5}, {-40: -10, 10: 5}),
        ("time-window", {"charge_windows": [{"until": "06:00"}]}, {-20: -20, 10: 0}),
    ],
)
def test_a_rule_drives_the_battery_from_the_first_start(broker, tmp_path, strategy, rule, setpoints_kw):
    site = live_site(
        broker, factory, control={"meter_delay_s": 0}, planning={"strategy": strategy}, rule=rule
    )
    with Rig(site, tmp_path) as rig:
        rig.sample()
        planning, plans = rig.daemon.services.planning, rig.daemon.services.plans
        wait_until(lambda: planning.error or plans.plan, "a plan")
        assert planning.error is None
        for residual_kw, setpoint_kw in setpoints_kw.items():
            rig.residual_kw = residual_kw
            assert rig.run(6)[-1] == pytest.approx(setpoint_kw, abs=0.1)
