"""Two unlike batteries through the real daemon. Each is a twin of its own, and a third is the meter."""

import sqlite3
from contextlib import ExitStack, closing

import pytest

from gateway._core.clock import Clock
from gateway._daemon.clock_trust import MachineClock
from gateway._daemon.daemon import Daemon
from tests.support.plants import BATTERY_POINTS, modbus_url
from tests.support.rig import METER, Bench
from tests.support.servers import wait_until
from tests.support.sites import factory

PLATES = {
    "new": {"capacity_kwh": 60, "max_charge_kw": 20, "max_discharge_kw": 20},
    "old": {"capacity_kwh": 40, "max_charge_kw": 30, "max_discharge_kw": 30},
}


def test_they_share_a_load_and_one_carries_on_when_the_other_is_unplugged(broker, tmp_path):
    clock, scada = Clock(), {"scada": {"url": broker.url}}
    links = {name: {"url": modbus_url(), "poll_s": 0.1, "timeout_s": 0.3} for name in PLATES}
    points = {name: {key: point | {"link": name} for key, point in BATTERY_POINTS.items()} for name in PLATES}
    benches = {
        name: Bench(
            factory(battery=plate, links={name: links[name]}, points=points[name]),
            tmp_path,
            clock,
            watchdog_s=3,
        )
        for name, plate in PLATES.items()
    }
    meter = Bench(factory(links=scada, points={"grid_kw": METER}), tmp_path, clock)
    load_kw = 45

    def grid_kw():
        meter.residual_kw = load_kw - sum(bench.battery_kw for bench in benches.values())
        return meter.residual_kw

    site = factory(
        battery=None,
        links=scada | links,
        points={"grid_kw": METER},
        control={"mode": "active", "meter_delay_s": 1},
        store={"commit_s": 0.1},
        batteries=[plate | {"name": name, "points": points[name]} for name, plate in PLATES.items()],
    )
    grid_kw()
    with ExitStack() as exits:
        for bench in (*benches.values(), meter):
            bench.twin.start()
            exits.callback(bench.twin.stop)
        daemon = exits.enter_context(
            Daemon(site, tmp_path, tmp_path / "state", clock, lambda: MachineClock("ntp"))
        )
        wait_until(lambda: abs(grid_kw()) < 0.1, "the load to be covered")
        assert min(bench.battery_kw for bench in benches.values()) >= 15

        benches["old"].twin.stop()
        load_kw = 12
        wait_until(lambda: abs(grid_kw()) < 0.1 and benches["old"].battery_kw == 0, "the other to take over")
        assert benches["new"].battery_kw == pytest.approx(12, abs=0.1)
        assert {each.name: each.in_service for each in daemon.status().batteries} == {
            "new": True,
            "old": False,
        }
        wait_until(lambda: daemon.status().alarms, "an alarm")
    with closing(sqlite3.connect(tmp_path / "state/gateway.db")) as connection:
        states = set(connection.execute("SELECT name, state FROM battery_results"))
    assert states >= {("new", "in_service"), ("old", "in_service"), ("old", "stale")}
