"""What the headline, the alarms, the tiles and the plan say."""

import re
from pathlib import Path

import pytest

import gateway
from gateway._control.corridor import Corridor, Plan, PlanStep
from gateway._control.reason import Reason
from gateway._core.time import format_time
from gateway._daemon.alarms import Alarms
from gateway._ui.alarms import alarm_remedy
from gateway._ui.dashboard.flows import flows
from gateway._ui.dashboard.now import bill_tiles
from gateway._ui.dashboard.plan_words import plan_card
from gateway._ui.dashboard.wording import Wording
from gateway._ui.headline import headline_of
from gateway._ui.status import BatteryStatus, Peak, Savings, Status
from tests.support.rig import START_S, HandClock
from tests.support.sites import factory, wind_farm

HOME = factory(tariff={"demand_eur_per_kw_year": 0}, pv={"peak_kw": 10}, grid={"import_limit_kw": 40})


def status(**fields):
    batteries = (BatteryStatus(name="", rated_kw=50, battery_kw=fields.get("battery_kw")),)
    return Status(
        **{"site": "s", "time": format_time(START_S), "mode": "active", "batteries": batteries} | fields
    )


def text(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html).split())


@pytest.mark.parametrize(
    ("setpoint_kw", "battery_kw", "words", "tone"),
    [
        (20, 19, "Covering import from the battery", "good"),
        (20, 0.2, "The battery stands still; it was asked to discharge at 20.0 kW", "quiet"),
        (20, -5, "The battery is charging at 5.00 kW; it was asked to discharge at 20.0 kW", "quiet"),
        (0, 5, "The battery is discharging at 5.00 kW, under its own control", "quiet"),
        (20, None, "The battery's power is unknown", "quiet"),
    ],
)
def test_the_headline_rests_on_what_is_measured(setpoint_kw, battery_kw, words, tone):
    headline = headline_of(status(reason="covering_import", setpoint_kw=setpoint_kw, battery_kw=battery_kw))
    assert (text(headline.text), headline.tone) == (words, tone)


@pytest.mark.parametrize("reason", Reason)
def test_every_reason_has_its_words_in_both_languages(reason):
    shadow = status(mode="shadow", reason=reason)
    assert headline_of(shadow).activity == f"Simulated: {reason.words}"
    assert reason.value not in headline_of(shadow, "de").activity


def test_every_alarm_of_the_daemon_has_a_remedy():
    source = "".join(path.read_text() for path in Path(gateway.__file__).parent.glob("_daemon/*.py"))
    codes = set(re.findall(r'(?:_Finding\(\s*|yield |alarms\[|_attempt\()"(\w+)"', source))
    codes |= set(
        re.findall(r'^ +"(\w+)": ', source.partition("def _service_alarms")[2].partition("return")[0], re.M)
    )
    assert len(codes) > 20 and [code for code in codes if not alarm_remedy(code, "de")] == []


def test_the_gravest_alarm_is_first_and_one_that_returns_has_its_new_time():
    clock, events = HandClock(), []
    alarms = Alarms(clock, lambda name, *_: events.append(name))
    for clock.elapsed_s, codes in ((0, ["feed", "meter"]), (10, ["feed"]), (20, ["feed", "meter"])):
        alarms.update(dict.fromkeys(codes, "Wrong."))
    since = [(alarm.code, alarm.since) for alarm in alarms.standing]
    assert since == [("meter", format_time(START_S + 20)), ("feed", format_time(START_S))]
    assert events == ["meter", "feed"]


def test_a_home_has_no_peak_tiles():
    tiles = text(bill_tiles(HOME, Wording(HOME), status(peak=Peak(limit_kw=40))))
    assert "Saved today" in tiles and "Peak" not in tiles and "quarter" not in tiles


def test_a_day_that_saves_more_than_its_year_is_explained():
    tiles = text(bill_tiles(HOME, Wording(HOME), status(savings=Savings(today_eur=52.0, period_eur=40.0))))
    assert "Less than today&#x27;s: charging on the days before cost 12.00 EUR" in tiles


def test_generation_and_load_are_told_apart_only_where_one_is_measured():
    measured = {"grid_kw": -1.0, "battery_kw": -3.0, "residual_kw": -4.0}
    assert "Load and PV 4.00 kW Surplus" in text(flows(HOME, Wording(HOME), status(**measured)))
    apart = text(flows(HOME, Wording(HOME), status(pv_kw=6.0, **measured)))
    assert "Generation 6.00 kW Generating Load 2.00 kW Consuming" in apart


@pytest.mark.parametrize(
    ("language", "lines"),
    [
        (
            "en",
            [
                "Today Charging from the grid 02:00 to 05:00 at 12.0 ct 30.0 kWh",
                "Selling to the grid 23:00 to 01:00 (Tomorrow) at 9.0 ct",
            ],
        ),
        ("de", ["Heute Laden aus dem Netz von 02:00 bis 05:00 bei 12,0 ct 30,0 kWh"]),
    ],
)
def test_the_plan_in_words_and_local_time(language, lines):
    def step(hour):
        battery_kw = -10 if 2 <= hour < 5 else 20 if 23 <= hour < 25 else 0
        price = 0.12 if battery_kw < 0 else 0.3
        prices = {"import_eur_per_kwh": price, "export_eur_per_kwh": 0.3 * price}
        return PlanStep(corridor=Corridor(), mean_kw=1, battery_kw=battery_kw, **prices)

    site = factory(web={"language": language})  # In Zurich the plan starts at 01:00.
    plan = Plan(
        made_s=START_S, start_s=START_S, basis="model", steps=tuple(step(1 + n / 4) for n in range(192))
    )
    words = text(plan_card(site, Wording(site), status(reason="balanced"), plan))
    assert [line for line in lines if line not in words] == []


def test_a_wind_farms_plan_names_its_possible_lulls():
    steps = tuple(
        PlanStep(corridor=Corridor(), mean_kw=-400, p90_kw=50 if 8 <= n < 20 else -100, energy_kwh=600)
        for n in range(96)
    )
    plan, site = Plan(made_s=START_S, start_s=START_S, basis="model", steps=steps), wind_farm()
    assert "Standing by for possible import 03:00 to 06:00" in text(
        plan_card(site, Wording(site), status(), plan)
    )
