import json
import tomllib

import pytest

from gateway._commission import discovery
from tests.support.command import gridkeel
from tests.support.homes import BATTERIES, METERS, served
from tests.support.mocks import batteries, modbus
from tests.support.mocks.house import House
from tests.support.servers import free_port

NAMED = {"huawei-sun2000", "sungrow-sh", "solaredge", "kostal-plenticore"}  # The mocks that have an identity.


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setitem(discovery._GENTLE, "connect_wait_s", 0)
    monkeypatch.setitem(discovery._GENTLE, "request_gap_s", 0)


@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize("profile", [*BATTERIES, *METERS])
def test_it_names_a_device_by_its_identity_and_otherwise_only_guesses(profile, is_strict):
    house = House(load_w=700)
    mock = BATTERIES[profile](house) if profile in BATTERIES else METERS[profile](batteries.GoodWe(house))
    mock.deaf_s, mock.gap_s, mock.is_strict = 0, 0, is_strict
    with served(mock) as url:
        result = discovery.discover(url, 1)
    assert result.profile == (profile if profile in NAMED else None)
    assert [candidate.profile for candidate in result.candidates] == [profile]
    assert getattr(mock, "writes", []) == []


def test_a_device_of_zeros_fits_nothing():
    with served(modbus.Device()) as url:
        assert discovery.discover(url, 1).candidates == []


@pytest.mark.slow
def test_it_prints_lines_for_the_site_file_at_a_slow_devices_pace():
    mock = batteries.Huawei(House())
    with served(mock) as url:
        done = gridkeel("discover", url.removeprefix("modbus-tcp://"))
    assert tomllib.loads(done.stdout) == {
        "links": {"battery": {"url": f"{url}?unit=1"}},
        "devices": {"battery": {"profile": "huawei-sun2000", "link": "battery"}},
    }
    assert "SUN2000-10KTL-M1" in done.stderr
    assert mock.dropped == 0


def test_it_says_when_it_only_guesses():
    with served(METERS["tasmota"](batteries.GoodWe(House(load_w=700)))) as url:
        done = gridkeel("discover", url)
    assert "Cannot tell" in done.stderr
    assert "(a guess)" in done.stdout


def test_nothing_there_and_bad_addresses():
    result = json.loads(gridkeel("discover", f"127.0.0.1:{free_port()}", "--json", code=1).stdout)
    assert ["refused" in problem for problem in result["problems"]] == [True, True]
    assert "needs a host" in gridkeel("discover", "127.0.0.1/24", code=2).stderr
