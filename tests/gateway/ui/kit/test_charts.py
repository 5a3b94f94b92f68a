"""What the chart scripts draw, measured in a real browser."""

import pytest
from playwright.sync_api import expect

from gateway._ui.kit.chart import Bars, Callout, Chart, Even, LimitLine, Line, figure
from gateway._ui.kit.page import build_page, write_page
from tests.support.pages import chromium, visit

NEW_YEAR_S = 1_704_063_600  # 2024 begins in Berlin.
CLOCKS_BACK_S = 1_729_990_800  # 27 October 2024, when 03:00 becomes 02:00.
QUARTERS = 366 * 96
BARS = [Bars("Energy", [1000.5, 2000], "blue"), Bars("Demand", [500, -700], "orange")]
YEAR = [{20_000: 900, 20_001: -300}.get(index, 10) for index in range(QUARTERS)]
POWER = {"y_label": "Power", "unit": "kW"}
MONEY = {"y_label": "Cost", "unit": "EUR"}
CHARTS = {
    "year": Chart(
        x=Even(NEW_YEAR_S, 900, QUARTERS),
        zone="Europe/Berlin",
        lines=[Line("Grid", YEAR, "blue", stepped=True)],
        limits=[LimitLine("<b>Limit</b>", 1200)],
        **POWER,
    ),
    "stacked": Chart(categories=["Without", "With"], bars=BARS, stacked=True, **MONEY),
    "grouped": Chart(x=Even(NEW_YEAR_S, 86400, 2), zone="Europe/Berlin", bars=BARS, **MONEY),
    "size": Chart(
        x=[0, 100, 200, 400],
        lines=[Line("Value", [0, 50, None, 40], "green", markers=True)],
        callouts=[Callout("Best", 100, 50)],
        **MONEY,
    ),
}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("charts")
    (folder / "own.js").write_text(
        'const setLimit = (limit) => charts.get("size").update({ limits: [limit] });'
    )
    figures = (figure(name, chart) for name, chart in CHARTS.items())
    built = build_page("test", "site", "", *figures, language="de", scripts=[folder / "own.js"])
    write_page(folder / "page.html", built)
    with chromium() as browser, visit(browser, (folder / "page.html").as_uri(), has_touch=True) as page:
        yield page


def extent(page, selector):
    """The box around a drawn shape, in the chart's own units: left, right, bottom, top."""
    return page.locator(selector).evaluate(
        """(shape) => {
            const { x, y } = charts.get(shape.closest("figure").id).plot, box = shape.getBBox();
            const across = [box.x, box.x + box.width], up = [box.y + box.height, box.y];
            return [...across.map(x.valueAt), ...up.map(y.valueAt)];
        }"""
    )


def test_a_year_is_thinned_but_keeps_its_peaks(page):
    assert extent(page, "#year .line path")[2:] == pytest.approx([-300, 900], abs=1)
    assert page.locator("#year .line path").get_attribute("d").count("L") < QUARTERS / 10
    assert extent(page, "#year .limit path")[3] == pytest.approx(1200, abs=1)
    expect(page.locator("#year .limit")).to_have_text("<b>Limit</b>")


def test_time_ticks_follow_the_sites_calendar_and_clock(page):
    labels = page.locator("#year .axis.x text")
    assert labels.all_text_contents()[:3] == ["Jan", "Feb", "Mär"]
    page.evaluate("(s) => zoomTime([s - 6 * 3600, s + 6 * 3600])", CLOCKS_BACK_S)
    assert labels.all_text_contents()[4:8] == ["01:00", "02:00", "02:00", "03:00"]
    page.evaluate("zoomTime(null)")


def test_bars_stack_or_stand_side_by_side(page):
    assert extent(page, "#stacked .bars.orange")[2:] == pytest.approx([-700, 1500.5], abs=2)
    energy, demand = extent(page, "#grouped .bars.blue"), extent(page, "#grouped .bars.orange")
    assert demand[2:] == pytest.approx([-700, 500], abs=2)
    assert NEW_YEAR_S < energy[0] < demand[0] < NEW_YEAR_S + 86400 < demand[1] < NEW_YEAR_S + 2 * 86400


def test_a_tap_shows_values_in_the_pages_language(page):
    page.locator("#stacked .plot-area").tap(position={"x": 50, "y": 50})
    expect(page.locator("#stacked .tip")).to_be_visible()
    expect(page.locator("#stacked .tip")).to_have_text(
        "WithoutEnergy1.000,5 EURDemand500 EURSumme1.500,5 EUR"
    )


def test_markers_skip_gaps_and_a_script_can_redraw(page):
    expect(page.locator("#size .dots circle")).to_have_count(3)
    expect(page.locator("#size .callout")).to_have_text("Best")
    page.evaluate("setLimit({ label: 'Price', value: 80, colour: 'red' })")
    assert extent(page, "#size .limit path")[3] == pytest.approx(80, abs=0.1)


def test_wide_tick_labels_stay_clear_of_the_axis_title(page):
    page.evaluate("charts.get('size').update({ y_range: [-12000, 0] })")
    *labels, title = (text.bounding_box() for text in page.locator("#size .axis.y text").all())
    page.evaluate("charts.get('size').update({ y_range: null })")
    assert title["x"] + title["width"] <= min(label["x"] for label in labels)
