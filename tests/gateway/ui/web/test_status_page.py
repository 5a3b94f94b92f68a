"""The gateway's page in a real browser."""

from contextlib import closing

import pytest
from playwright.sync_api import expect

from gateway._core.time import DAY_S, format_time
from gateway._ui.actions import Action
from gateway._ui.status import Alarm, FeedStatus, LinkStatus, ModelStatus, Peak
from tests.support.pages import AWKWARD_NAME, NOW_S, Gateway, chart, chromium, visit
from tests.support.receivers import Webhook
from tests.support.servers import free_port, wait_until


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.mark.parametrize(("width", "scheme"), [(1200, "light"), (360, "dark")])
def test_a_day_and_its_plan_at_a_glance(browser, tmp_path, width, scheme):
    with Gateway(tmp_path) as gateway:
        gateway.run_a_day()
        with visit(browser, gateway.url, width, color_scheme=scheme) as page:
            expect(page.locator("#doing")).to_contain_text("Discharging to hold the import limit")
            expect(page.locator("#doing")).to_contain_text("15 Jun 2024, 12:05")  # The site's time.
            expect(page.locator("#flows")).to_contain_text("Battery15.0 kWDischarging")
            expect(page.locator("#bill")).to_contain_text("within the limit of 40.0 kW")
            expect(page.locator("#bill")).to_contain_text("412.25 EUR")
            expect(page.locator("#plan")).to_contain_text("Holding import at 40.0 kW until")
            power, soc = chart(page, "power"), chart(page, "soc")
            page.get_by_role("link", name="Days").click()
            expect(page.locator("#day-table tbody tr")).to_have_count(2)
            assert chart(page, "day-chart")["categories"] == ["14 Jun", "15 Jun"]
            page.get_by_role("link", name="Installer").click()
            expect(page.locator("#health")).to_contain_text("Backlog: 1,234 rows")
    assert power["shown"] == pytest.approx([NOW_S - DAY_S, NOW_S + 3 * DAY_S], abs=900)
    assert max(kw for kw in power["lines"]["Grid"] if kw is not None) == 40
    assert {spans["label"]: spans["ranges"] for spans in power["spans"]} == {
        "Reserve block": [[NOW_S - 300 + 12 * 3600, NOW_S - 300 + 16 * 3600]],
        "Curtailed": [[NOW_S - 7200, NOW_S - 3600]],
    }
    assert power["bands"][0]["high"][100] - power["bands"][0]["low"][100] == pytest.approx(16, abs=0.01)
    assert (soc["bands"][0]["low"][-1], soc["bands"][0]["high"][-1]) == (30, 100)


def test_values_change_live_and_charts_start_by_themselves(browser, tmp_path):
    with Gateway(tmp_path, speed=100) as gateway, visit(browser, gateway.url) as page:
        expect(page.locator("#flows")).to_contain_text("No reading")
        expect(page.locator("#power")).to_contain_text("Nothing is recorded or planned yet")
        gateway.run_a_day()
        gateway.set(grid_kw=-1234.0, peak=Peak(quarter_kw=50, limit_kw=40))
        expect(page.locator("#flows")).to_contain_text("1,234 kWExporting")
        expect(page.locator("#bill")).to_contain_text("over the limit")
        chart(page, "soc")
        page.get_by_label("Zoom in").click()
        zoomed = chart(page, "power")["shown"]
        gateway.set(time=format_time(NOW_S + 60))
        wait_until(lambda: chart(page, "power")["now"] == NOW_S + 60, "the chart to move on")
        assert chart(page, "power")["shown"] == zoomed


def test_it_says_when_it_is_stale_and_recovers(browser, tmp_path):
    listen = f"127.0.0.1:{free_port()}"
    with Gateway(tmp_path, listen=listen) as gateway, visit(browser, gateway.url, may_fail=True) as page:
        gateway.clock.time_s += 600
        expect(page.locator("#doing")).to_contain_text("Stale: the controller has not reported for 10 min")
        gateway.service.stop()
        expect(page.get_by_role("alert")).to_contain_text("Stale")
        with Gateway(tmp_path, listen=listen):
            expect(page.locator("#stale")).to_be_hidden()
            expect(page.locator("#doing")).not_to_contain_text("Stale")


def test_names_and_errors_are_shown_as_text(browser, tmp_path):
    with Gateway(tmp_path, AWKWARD_NAME) as gateway:
        gateway.set(
            alarms=(Alarm(code="x", message=AWKWARD_NAME, since=format_time(NOW_S)),),
            links=(LinkStatus(name=AWKWARD_NAME, connected=False, error=AWKWARD_NAME),),
            feeds=(FeedStatus(name="weather", source="file", age_s=7200, error="no answer"),),
            model=ModelStatus(sha256="ab" * 32, version=3),
        )
        with visit(browser, f"{gateway.url}#installer", 360) as page:
            expect(page.locator("h1")).to_have_text(AWKWARD_NAME)
            expect(page.locator("#doing li")).to_contain_text(AWKWARD_NAME)
            expect(page.locator("#health")).to_contain_text(f"Link {AWKWARD_NAME}")
            expect(page.locator("#health")).to_contain_text("CachedFrom file, 2 h ago. No answer.")
            expect(page.locator("#health")).to_contain_text("Version 3")
            assert page.title().startswith(AWKWARD_NAME)


def test_a_browser_with_the_password_gets_updates(browser, tmp_path):
    (tmp_path / "secret").write_text("open sesame\n")
    login = {"username": "anyone", "password": "open sesame"}
    with (
        Gateway(tmp_path, password_file="secret") as gateway,
        visit(browser, gateway.url, http_credentials=login) as page,
    ):
        expect(page.locator("#flows")).to_contain_text("No reading")


def test_the_buttons_act_and_another_sites_page_cannot(browser, tmp_path):
    (tmp_path / "secret").write_text("open sesame\n")
    login = {"username": "anyone", "password": "open sesame"}
    with Gateway(tmp_path, password_file="secret", actions=True, language="de") as gateway:
        with visit(browser, gateway.url, 360, http_credentials=login) as page:
            page.get_by_label("Leistung (kW)").fill("2.5")
            page.get_by_role("button", name="Laden", exact=True).click()
            expect(page.get_by_role("status")).to_have_text("Erledigt.")
        assert [action for action, _ in gateway.actions] == [
            Action(action="charge", power_kw=2.5, duration_min=60)
        ]

        with Webhook() as other_site, closing(browser.new_context(http_credentials=login)) as context:
            page = context.new_page()
            page.goto(gateway.url)  # Now the browser remembers the password.
            page.goto(other_site.url)
            with page.expect_response(f"{gateway.url}api/action") as answer:
                page.evaluate(
                    """(url) => fetch(url, {
                        method: "POST", mode: "no-cors", credentials: "include", body: '{"action": "pause"}'
                    }).catch(() => {})""",
                    f"{gateway.url}api/action",
                )
            assert answer.value.status in (401, 403) and len(gateway.actions) == 1
