"""From a fault on site to the webhook, the fleet's list and its page."""

import json
import subprocess
import urllib.error
import urllib.request
from contextlib import closing, contextmanager

import pytest

from firmware_bridge._twin.plant import Fault
from gateway._core.clock import Clock
from gateway._core.table import Table
from gateway._store.database import open_to_write, to_json
from gateway._store.entries import Condition, Event, ReportedAlarm
from gateway._store.schema import insert_sql
from tests.support.command import GRIDKEEL, gridkeel
from tests.support.hosts import add_site
from tests.support.pages import AWKWARD_NAME, basic
from tests.support.receivers import Webhook
from tests.support.rig import Rig, live_site
from tests.support.servers import free_port, is_listening, wait_until
from tests.support.sites import factory
from training._fleet.collect.service import Collector
from training._fleet.watch.alerts import FleetWatch
from training._fleet.watch.settings import HostAlerts
from training._fleet.watch.standing import read_standings

HEARD_S = 1_770_000_300


def add(database, name, *codes, heard_s=HEARD_S, **condition):
    alarms = tuple(ReportedAlarm(code, AWKWARD_NAME, "2026-02-02T00:00:00Z") for code in codes)
    power = Table.regular(heard_s - 900, 900, residual_kw=[10])
    add_site(database, name, power, condition=Condition("active", alarms, **condition))


def codes(standings):
    return [(each.site, [alarm.code for alarm in each.alarms]) for each in standings]


def test_a_battery_that_ignores_its_setpoint_reaches_the_webhook_and_the_list(tmp_path, broker):
    database = tmp_path / "host.db"
    collector = Collector(broker.url, database)
    collector.start()
    assert collector.wait_connected(60)
    with Webhook() as hook:
        site = live_site(
            broker, factory, alerts={"url": hook.url}, uplink={"url": broker.url, "interval_s": 0.1}
        )
        with Rig(site, tmp_path) as rig:
            rig.residual_kw = 20.0
            rig.twin.set_fault(Fault.IGNORE_SETPOINT)
            rig.run(50)
            rig.wait_for_alarm("battery_not_following")
            rig.run(20)
            wait_until(lambda: hook.alerts, "the alert")
            wait_until(lambda: any(each.alarms for each in read_standings(database, 0)), "the host to hear")
            (listed,) = json.loads(gridkeel("fleet", "--db", database, "--json").stdout)["sites"]
            text = gridkeel("status", "--state", rig.state_dir).stdout
    collector.stop()
    assert hook.alerts == [("factory", "battery_not_following", "raised")]
    assert [alarm["code"] for alarm in listed["alarms"]] == ["battery_not_following"]
    assert (listed["mode"], listed["soc"]) == ("active", pytest.approx(0.5, abs=0.01))
    assert text.startswith("Now      The battery does not follow its setpoint. The battery stands still")


def test_the_worst_come_first_and_a_slow_uplink_is_not_silent(tmp_path):
    database = tmp_path / "host.db"
    add(database, "a sound")
    add(database, "b warned", "feed")
    add(database, "c failed", "feed", "meter")
    add(database, "d silent", heard_s=HEARD_S - 3600)
    add(database, "e hourly", heard_s=HEARD_S - 3600, interval_s=3600)
    assert codes(read_standings(database, HEARD_S)) == [
        ("d silent", ["silent"]),
        ("c failed", ["meter", "feed"]),
        ("b warned", ["feed"]),
        ("a sound", []),
        ("e hourly", []),
    ]


def test_a_gateway_of_the_first_release_is_judged_by_its_events(tmp_path):
    database = tmp_path / "host.db"
    add_site(database, "old", Table.regular(HEARD_S - 900, 900, residual_kw=[10]))
    told = [
        ("clock", "alarm"),
        ("started", "info"),
        ("link", "alarm"),
        ("meter", "alarm"),
        ("alarm_over", "info"),
    ]
    with closing(open_to_write(database, "host")) as connection:
        for seq, (name, level) in enumerate(told):
            event = Event(time_s=seq, name=name, level=level, message="The alarm link is over.")
            connection.execute(
                insert_sql("records"), (1, seq, 1, seq, "event", None, None, 0, to_json(event))
            )
    assert codes(read_standings(database, HEARD_S)) == [("old", ["meter"])]


class MovedClock(Clock):
    speed, elapsed_s, looks = 100.0, 0.0, 0

    def now_s(self):
        return HEARD_S + self.elapsed_s

    def monotonic_s(self):
        self.looks += 1
        return self.elapsed_s

    def move(self, *steps_s):
        for step_s in steps_s:
            self.elapsed_s, self.looks = self.elapsed_s + step_s, 0
            wait_until(lambda: self.looks >= 4)


def test_the_host_alerts_on_silence_but_blames_no_site_for_its_own_outage(tmp_path):
    database, clock, broker = tmp_path / "host.db", MovedClock(), {"up": False}
    add(database, "north", "meter")
    with Webhook() as hook:
        watch = FleetWatch(HostAlerts(url=hook.url), tmp_path, database, clock, lambda: broker["up"])
        watch.service.start()
        clock.move(3600, 10)
        broker["up"] = True
        clock.move(20, 20)
        assert watch.service.raised == set()
        clock.move(600, 10)
        wait_until(lambda: len(hook.alerts) >= 3)
        watch.service.stop()
    assert hook.alerts == [
        ("host", "broker", "raised"),
        ("host", "broker", "cleared"),
        ("north", "silent", "raised"),
    ]


@contextmanager
def collecting(folder, broker, settings):
    (folder / "host.toml").write_text(settings)
    command = [GRIDKEEL, "collect", "--broker", broker.url, "--db", "host.db", "--settings", "host.toml"]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def test_collect_serves_the_page_behind_its_password(tmp_path, broker):
    port = free_port()
    add(tmp_path / "host.db", AWKWARD_NAME, "meter")
    (tmp_path / "secret").write_text("right\n")
    with collecting(tmp_path, broker, f'[web]\nlisten = "127.0.0.1:{port}"\npassword_file = "secret"\n'):
        wait_until(lambda: is_listening(port))
        url = f"http://127.0.0.1:{port}/part/fleet"
        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.urlopen(url)
        with urllib.request.urlopen(
            urllib.request.Request(url, headers={"Authorization": basic("right")})
        ) as reply:
            html = reply.read().decode()
    assert "Sites that need attention: 1 of 1" in html and "&lt;script&gt;" in html and "<script" not in html


def test_the_page_needs_a_password(tmp_path, broker):
    (tmp_path / "host.toml").write_text('[web]\nlisten = "127.0.0.1:0"\n')
    options = ("--broker", broker.url, "--db", "host.db", "--settings", "host.toml")
    assert "password_file" in gridkeel("collect", *options, cwd=tmp_path, code=2).stderr
