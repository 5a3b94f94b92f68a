"""The pool calculator in a real browser."""

import re
import signal
import subprocess
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect

from gateway._core.errors import InputError
from tests.support.command import GRIDKEEL
from tests.support.pages import chromium, visit
from training._studies.pool.offer import load_offer
from training._studies.pool.report import start_calculator
from training._studies.pool.study import RANGES, PoolStudy
from training._studies.pool.year import make_year


@pytest.fixture(scope="module")
def study():
    return PoolStudy(load_offer(), make_year())


@pytest.fixture(scope="module")
def url(study):
    server = start_calculator(study, study.household(consumption_kwh=4321), "127.0.0.1:0")
    yield server.url
    server.stop()


def test_sliders_and_the_switch_give_the_studys_answers(study, url):
    def summary(**figures):
        return study.run(study.household(consumption_kwh=4321, **figures)).summary

    with chromium() as browser, visit(browser, url, 360) as page:
        verdict = page.locator("#verdict")
        expect(page.get_by_role("slider")).to_have_count(len(RANGES))
        expect(page.locator("#consumption_kwh")).to_have_value("4321")  # Not snapped to a notch.
        expect(verdict).to_contain_text(summary())
        page.locator("#import_eur_per_kwh").press("End")
        assert summary(import_eur_per_kwh=0.32) != summary()
        expect(verdict).to_contain_text(summary(import_eur_per_kwh=0.32))
        expect(page.locator("label[for=import_eur_per_kwh] output")).to_have_text("0.32")
        expect(page.locator("#outcome")).to_contain_text("Flat rate")
        page.get_by_role("switch").click()
        expect(page.locator("#outcome")).to_contain_text("Money without the pool")
        expect(page.locator("#outcome")).not_to_contain_text("Flat rate")


def test_a_household_that_fits_no_tier_sees_its_present_year(study):
    household = study.household(battery_kwh=4)
    server = start_calculator(study, household, "127.0.0.1:0")
    with urllib.request.urlopen(server.url) as response:
        page = response.read().decode()
    server.stop()
    assert "qualifies for no tier" in page and "Energy without the pool" in page


@pytest.mark.parametrize("value", ["", "nan", "-1", "1e99"])
def test_a_bad_figure_is_refused(url, value):
    query = "&".join(f"{name}={value}" for name in RANGES)
    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.urlopen(f"{url}part/result?{query}")


def test_a_taken_or_bad_address_is_named(study, url):
    for listen in (url.removeprefix("http://").rstrip("/"), "8081"):
        with pytest.raises(InputError, match=listen):
            start_calculator(study, study.household(consumption_kwh=4321), listen)


def test_the_command_prints_its_address_and_ends_on_ctrl_c():
    command = [GRIDKEEL, "pool", "--serve", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=_allow_ctrl_c) as process:
        try:
            with urllib.request.urlopen(re.search(r"http://\S+", process.stdout.readline())[0]) as response:
                assert b"Does a battery pool pay?" in response.read()
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def _allow_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # A test run in the background inherits it as ignored.
