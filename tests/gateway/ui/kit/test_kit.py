"""The pieces that all pages share."""

import json
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway._core.errors import InputError
from gateway._ui.kit.chart import Chart, Line, figure, merge_ranges, rounded
from gateway._ui.kit.markup import tag
from gateway._ui.kit.page import build_page, write_page
from gateway._ui.kit.words import duration, local_range, local_time, number

NASTY = st.lists(
    st.sampled_from(["<", ">", "&", '"', "'", "</script>", "<!--", "&lt;", "a"]), min_size=1
).map("".join)


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@given(NASTY)
def test_text_stays_text_in_elements_attributes_and_charts(text):
    element = Parsed(tag("p", text, title=text))
    assert (element.tags, element.text) == ([("p", {"title": text})], text)
    chart = Parsed(figure("a", Chart(x=[0], y_label="", unit="", lines=[Line(text, [1], "blue")])))
    assert "<" not in chart.text and json.loads(chart.text)["lines"][0]["label"] == text


def test_a_chart_of_gaps_gives_way_to_words():
    chart = Chart(x=[0, 1], y_label="", unit="", lines=[Line("a", [None, None], "blue")])
    assert Parsed(figure("a", chart, "No rows.")).text == "No rows."


def test_numbers_and_times():
    assert [number(value) for value in (12600.4, 54.32, -1.254, -0.001, None, float("inf"))] == [
        "12,600", "54.3", "−1.25", "0", "–", "–",
    ]  # fmt: skip
    assert [duration(seconds).split() for seconds in (90, 900, 9e5)] == [
        ["90", "s"],
        ["15", "min"],
        ["10", "days"],
    ]
    assert local_range(1420066800, 1451602800, ZoneInfo("Europe/Berlin")).startswith(
        "1 Jan 2015 to 31 Dec 2015"
    )


def test_chart_values():
    assert rounded([12600.4, 54.32, float("nan")]) == [12600, 54, None]
    assert rounded([3.14159, 0.0]) == [3.142, 0]
    assert merge_ranges([(0, 1), (1, 3), (2, 2.5), (4, 5)]) == [(0, 3), (4, 5)]


def test_a_report_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"missing.*cannot write"):
        write_page(tmp_path / "missing" / "report.html", build_page("test", "site", ""))


def test_german_numbers_and_times():
    zone = ZoneInfo("Europe/Berlin")
    assert number(-12600.45, 2, language="de") == "−12.600,45"
    assert local_time(1420066800, zone, language="de") == "Do. 01.01.2015, 00:00"
    assert local_range(1420066800, 1451602800, zone, "de").startswith("01.01.2015 bis 31.12.2015")
