"""The headline of the real daemon on a troubled plant, in a real browser, on a desktop and a phone.

With GRIDKEEL_PICTURES set to a folder, each page is saved there as a picture.
"""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from firmware_bridge._twin.plant import Fault
from tests.support.pages import chromium, visit
from tests.support.plants import BATTERY_POINTS, PlainDevice
from tests.support.rig import METER, SIGNAL, Rig, live_site
from tests.support.servers import wait_until
from tests.support.sites import factory

pytestmark = pytest.mark.slow
WEB = {"listen": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def check(browser, request):
    def check(rig, verdict, tone, alarms=(), **texts):
        wait_until(lambda: rig.alarms() == set(alarms), f"the alarms {alarms}", 20)
        assert rig.daemon.status().headline == verdict.replace(" kW", "\N{NO-BREAK SPACE}kW")
        for width in (1200, 360):
            with visit(browser, rig.daemon.url, width) as page:
                expect(page.locator(f"#doing.{tone} .verdict")).to_have_text(verdict, timeout=20_000)
                for part, text in texts.items():
                    expect(page.locator(f"#{part}")).to_contain_text(text, timeout=20_000)
                if folder := os.environ.get("GRIDKEEL_PICTURES"):
                    page.screenshot(path=Path(folder, f"{request.node.name}-{width}.png"))

    return check


def test_a_dead_battery(tmp_path, broker, check):
    with Rig(live_site(broker, factory, web=WEB), tmp_path) as rig:
        rig.twin.set_fault(Fault.IGNORE_SETPOINT)
        rig.residual_kw = 20.0
        rig.run(3)
        assert rig.daemon.status().headline.startswith("The battery stands still; it was asked to discharge")
        rig.run(55)
        verdict = "The battery does not follow its setpoint"
        check(
            rig, verdict, "bad", ["battery_not_following"], doing="Check its operating mode", flows="Resting"
        )


def test_a_battery_that_is_gone(tmp_path, broker, check):
    with Rig(live_site(broker, factory, web=WEB), tmp_path) as rig:
        rig.residual_kw = 20.0
        rig.run(5)
        rig.twin.set_fault(Fault.BATTERY_OFFLINE)
        wait_until(lambda: not all(link.connected for link in rig.daemon.status().links))
        for _ in range(90):
            rig.sample(polled=False)
        check(rig, "The battery cannot be reached", "bad", ["link"], flows="Out of service")


def test_a_lost_meter(tmp_path, broker, check):
    with Rig(live_site(broker, factory, web=WEB), tmp_path) as rig:
        rig.residual_kw = 20.0
        rig.run(5)
        rig.pass_time(30)
        check(rig, "The meter gives no usable reading", "bad", ["meter"], flows="No reading")


def test_a_reversed_meter(tmp_path, broker, check):
    sound = live_site(broker, factory)
    site = live_site(
        broker, factory, points={"grid_kw": METER | {"scale": -1}}, bess=sound.links["bess"].url, web=WEB
    )
    with Rig(site, tmp_path, twin_site=sound) as rig:
        rig.residual_kw = 8.0
        rig.run(45)
        verdict = "The meter counts the wrong way round"
        check(rig, verdict, "bad", ["meter_reversed"], doing="Turn its clamps round", flows="Meter reversed")


def test_a_curtailment(tmp_path, broker, check):
    with Rig(live_site(broker, points={"export_limit_kw": SIGNAL}, web=WEB), tmp_path) as rig:
        rig.residual_kw, rig.export_limit_kw = -3780.0, 3780.0
        rig.run(5)
        check(rig, "The grid operator limits export to 3,780 kW", "warn", doing="The battery stands still")


def test_shadow_mode(tmp_path, broker, check):
    with Rig(live_site(broker, factory, control={"mode": "shadow"}, web=WEB), tmp_path) as rig:
        rig.residual_kw = 20.0
        rig.run(5)
        texts = {
            "doing": "Simulated: Covering import",
            "flows": "Simulated",
            "bill": "Would save today",
        }
        check(rig, "Shadow mode: watching only", "quiet", **texts)


def test_a_first_day(tmp_path, broker, check):
    home = {"tariff": {"demand_eur_per_kw_year": 0}, "pv": {"peak_kw": 10}}
    with Rig(live_site(broker, factory, web=WEB, **home), tmp_path) as rig:
        rig.residual_kw = -4.0
        rig.run(8)
        check(rig, "Storing surplus", "good", plan="no forecast model yet")


def test_two_batteries_with_one_failed(tmp_path, broker, check):
    only = live_site(broker, factory)
    plate = {"capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50}
    with ExitStack() as second:
        device = second.enter_context(PlainDevice({0: 0, 1: 0, 2: 500, 10: 0, 11: 0}))
        site = factory(
            battery=None,
            batteries=[
                plate | {"name": "east", "points": BATTERY_POINTS},
                plate
                | {"name": "west", "points": {n: p | {"link": "west"} for n, p in BATTERY_POINTS.items()}},
            ],
            links={
                "scada": {"url": broker.url},
                "bess": {"url": only.links["bess"].url},
                "west": device.link,
            },
            points={"grid_kw": METER},
            control={"mode": "active"},
            web=WEB,
        )
        with Rig(site, tmp_path, twin_site=only) as rig:
            rig.sample(polled=False)
            second.close()
            wait_until(lambda: not all(link.connected for link in rig.daemon.status().links))
            rig.residual_kw = 20.0
            for _ in range(40):
                rig.sample(polled=False)
                wait_until(lambda: rig.loop.bridge.age_s("east.soc") == 0)
            texts = {"doing": "Covering import from the battery", "flows": "Battery east20.0 kWDischarging"}
            check(rig, "The battery cannot be reached: west", "bad", ["link"], **texts)
