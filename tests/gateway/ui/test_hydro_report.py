"""The hydro report, and with it the charts' controls, in a real browser."""

import pytest
from playwright.sync_api import expect

from gateway._hydro.optimise import plan_cascade
from gateway._ui.hydro_report import write_hydro_report
from tests.support.command import gridkeel
from tests.support.pages import AWKWARD_NAME, chart, chromium, visit
from tests.support.rivers import DAY_PRICES, START_S, scenario, write_cascade, write_series


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hydro")
    river = write_cascade(
        folder / "river.toml", {"name": AWKWARD_NAME}, {}, name=AWKWARD_NAME, timezone="Europe/Vienna"
    )
    prices = write_series(folder / "prices.csv", "price_eur_per_mwh", DAY_PRICES)
    gridkeel("hydro", river, "--prices", prices, "--inflow", 50, "--report", folder / "river.html")
    return (folder / "river.html").as_uri()


def test_price_flows_levels_and_energy(browser, report):
    with visit(browser, report, 360, color_scheme="dark") as page:
        expect(page.locator("h1")).to_have_text(AWKWARD_NAME)
        expect(page.locator("td").first).to_have_text(AWKWARD_NAME)
        expect(page.locator(".verdict")).to_contain_text("more than constant flow")
        assert chart(page, "price")["lines"]["Spot price"][:24] == pytest.approx(DAY_PRICES, abs=0.01)
        assert sum(chart(page, "flows")["lines"][AWKWARD_NAME][:24]) == pytest.approx(24 * 50, abs=1)
        assert chart(page, "levels")["lines"]["P1"][0] == -1


def test_charts_zoom_together_and_tell_local_time(browser, report):
    whole = [START_S, START_S + 86400]
    with visit(browser, report) as page:
        box = page.locator("#price .plot-area").bounding_box()
        page.mouse.move(box["x"] + box["width"] * 0.26, box["y"] + 50)
        expect(page.locator("#price .tip")).to_contain_text("07:00")  # 06:00 UTC.
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 50, steps=3)
        page.mouse.up()
        assert chart(page, "levels")["shown"] == pytest.approx([START_S + 22464, START_S + 43200], abs=200)
        page.get_by_label("Later").first.click()
        assert chart(page, "power")["shown"][0] == pytest.approx(START_S + 32832, abs=300)
        page.locator("#power .plot-area").dblclick()
        assert chart(page, "price")["shown"] == whole
        planned = page.locator("#power .line[data-label^=Planned]")
        expect(planned).to_have_count(1)
        page.get_by_role("button", name="Planned").click()
        expect(planned).to_have_count(0)


def test_limits_that_cannot_be_kept_are_listed(tmp_path):
    schedule = plan_cascade(scenario({"min_flow_m3s": 90}))
    write_hydro_report(schedule, tmp_path / "river.html")
    page = (tmp_path / "river.html").read_text(encoding="utf-8")
    assert "Not every limit can be kept" in page and page.count("<li>") == len(schedule.violations) > 0
