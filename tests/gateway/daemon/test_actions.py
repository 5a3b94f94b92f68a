"""An operator's actions, against the twin."""

import json
import sqlite3
from contextlib import closing

import pytest

from gateway._core.errors import InputError
from gateway._ui.actions import Action
from tests.support.command import gridkeel
from tests.support.rig import Rig, live_site
from tests.support.servers import wait_until
from tests.support.sites import factory


def act(rig, action, **values):
    rig.daemon.services.operator.act(Action(action=action, **values), "a test")


def events(rig):
    with closing(sqlite3.connect(rig.state_dir / "gateway.db")) as connection:
        return connection.execute("SELECT name, message FROM events ORDER BY seq").fetchall()


def test_a_manual_charge_from_the_command_line_expires_by_itself(tmp_path, broker):
    with Rig(live_site(broker, factory), tmp_path) as rig:
        rig.residual_kw = 5.0
        rig.run(3)
        state = ("--state", rig.state_dir)
        assert (
            "at up to 10 kW"
            in gridkeel("manual", "charge", "--power-kw", 10, "--minutes", 0.5, *state).stdout
        )
        assert rig.run(8)[-1] == pytest.approx(-10)
        status = json.loads(gridkeel("status", "--json", *state).stdout)
        assert status["reason"] == "manual" and status["headline"].startswith("Manual charge until")
        assert rig.run(30)[-1] == pytest.approx(5, abs=0.1)
        rig.wait_for(manual=None)
    assert [message for name, message in events(rig) if name.startswith("manual")] == [
        "Manual charge at 10 kW for 0.5 min, from the command line.",
        "The manual charge is over: its time is up.",
    ]


def test_a_pause_a_resume_and_a_restart_each_end_it(tmp_path, broker):
    with Rig(live_site(broker, factory), tmp_path) as rig:
        rig.residual_kw = 5.0
        act(rig, "hold")
        assert rig.run(3)[-1] == 0
        gridkeel("resume", "--state", rig.state_dir)
        assert rig.run(8)[-1] == pytest.approx(5, abs=0.1)
        act(rig, "discharge")
        act(rig, "pause")
        with pytest.raises(InputError, match="Resume it first"):
            act(rig, "charge")
        act(rig, "resume")
        assert rig.daemon.status().manual is None
        act(rig, "charge")
        rig.stop()
        rig.start()
        assert rig.daemon.status().manual is None
    told = [name for name, _ in events(rig) if name.startswith(("manual", "pause", "resume", "action"))]
    assert told == [
        *("manual", "manual_over", "manual", "paused", "manual_over"),
        *("action_refused", "resumed", "manual", "manual_over"),
    ]


def test_a_lost_meter_stops_a_manual_action(tmp_path, broker):
    with Rig(live_site(broker, factory), tmp_path) as rig:
        act(rig, "discharge", power_kw=10)
        assert rig.run(5)[-1] == pytest.approx(10)
        rig.pass_time(60)
        wait_until(lambda: rig.battery_kw == 0, "the battery to stop")


def test_shadow_mode_and_bad_values_are_refused(tmp_path, broker):
    with Rig(live_site(broker, factory, control={"mode": "shadow"}), tmp_path) as rig:
        assert "shadow mode" in gridkeel("manual", "hold", "--state", rig.state_dir, code=2).stderr
    assert "no gateway is running" in gridkeel("manual", "hold", "--state", rig.state_dir, code=2).stderr
    assert "above 0" in gridkeel("manual", "charge", "--power-kw", "nan", "--state", tmp_path, code=2).stderr
