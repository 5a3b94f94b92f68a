import numpy as np
import pytest

from gateway._core.errors import InputError
from gateway._importer.formats.no_data import NoDataError
from gateway._importer.formats.replies import parse_reply
from tests.support.exports import read_text
from tests.support.replies import (
    START_S,
    acknowledgement,
    awattar,
    energy_charts,
    entsoe,
    open_meteo,
    visual_crossing,
)


def prices(data):
    table = parse_reply(data, "prices", "feed")
    return list(zip(table.time_s - START_S, table.duration_s, table["price_eur_per_mwh"], strict=True))


def test_open_meteo_wind_is_converted_and_radiation_moves_to_its_hour():
    table = parse_reply(open_meteo(), "weather", "feed")
    assert table.time_s[0] == START_S
    assert {name: v.tolist() for name, v in table.columns.items()} == {
        "wind_100m_mps": [10, 5],
        "irradiance_wm2": [100, 200.125],
    }


def test_open_meteo_csv_keeps_one_offset_through_a_clock_change(tmp_path):
    rows = "".join(f"2024-03-31T0{hour}:00,{hour}\n" for hour in range(1, 4))
    text = f"latitude,utc_offset_seconds,timezone\n50,3600,Europe/Berlin\n\ntime,temperature_2m (°C)\n{rows}"
    assert np.diff(read_text(tmp_path, text, "weather").time_s).tolist() == [3600, 3600]


@pytest.mark.parametrize(("temp", "dew", "mps"), [(10, 4.8, 10), (50, 40.6, 16.09344), (283.15, 277.95, 36)])
def test_visual_crossing_shows_its_unit_group_by_its_temperatures(temp, dew, mps):
    table = parse_reply(visual_crossing(temp, dew), "weather", "feed")
    first = {name: values[0] for name, values in table.columns.items()}
    assert first == pytest.approx({"wind_10m_mps": mps, "wind_10m_deg": 90, "temperature_c": 10})


def test_price_slots_are_half_open_and_never_doubled():
    assert prices(awattar((0, 3599, -5.125), (3600, 7199, 2), (3600, 7199, 2))) == [
        (0, 3600, -5.125),
        (3600, 3600, 2),
    ]
    assert prices(energy_charts(1, None, 3)) == [(0, 900, 1), (1800, 900, 3)]
    with pytest.raises(InputError, match=r"conflict for 2024-01-13T00:00:00Z: 1 \(feed, entry 1\) and 2 "):
        prices(awattar((0, 3600, 1), (0, 3600, 2)))


def test_entsoe_repeats_omitted_points_and_prefers_the_coupled_auction():
    reply = entsoe((2, 30, 0, 4, {1: 99}), (1, 60, 0, 3, {1: 10, 2: 20}))
    assert prices(reply) == [
        (0, 3600, 10),
        (3600, 3600, 20),
        (7200, 3600, 20),
        (10800, 1800, 99),
        (12600, 1800, 99),
    ]
    with pytest.raises(InputError, match=r"conflict.*series 1.*series 2"):
        prices(entsoe((1, 60, 0, 1, {1: 10}), (1, 60, 0, 1, {1: 11})))


def test_entsoe_intraday_auctions_are_left_out():
    market = b"<TimeSeries><contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"
    reply = entsoe((1, 30, 0, 1, {1: 99}), (1, 60, 0, 1, {1: 10})).replace(b"<TimeSeries>", market, 1)
    assert prices(reply) == [(0, 3600, 10)]


@pytest.mark.parametrize(
    "reply",
    [
        b"",
        b"{}",
        awattar(),
        energy_charts(),
        energy_charts(None),
        entsoe(),
        acknowledgement("No matching data found"),
    ],
)
def test_no_data_is_told_apart(reply):
    with pytest.raises(NoDataError):
        prices(reply)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b'{"error": true, "reason": "Too many"}', "Too many"),
        (acknowledgement("Bad token"), "Bad token"),
        (b"<html><body>502</body></html>", "not ENTSO-E"),
        (b"No account found", "not valid JSON"),
        (open_meteo(), "holds weather"),
        (b'{"unix_seconds": [1705104000], "price": [1, 2]}', "differ in length"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "plain XML"),
        (b"[" * 100_000, "not valid JSON"),
        (entsoe((1, 60, 0, 1, {2: 10})), "position 2"),
        (entsoe((1, 1, 0, 1, {1: 1})).replace(b"<end>20", b"<end>21"), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_are_not_no_data(reply, cause):
    with pytest.raises(InputError, match=cause) as caught:
        prices(reply)
    assert not isinstance(caught.value, NoDataError)


def test_plain_json_records_are_a_table(tmp_path):
    text = '[{"time": "2024-01-13T00:00Z", "load_w": 1500}, {"time": "2024-01-13T01:00Z", "load_w": 2000}]'
    assert read_text(tmp_path, text, encoding="utf-16")["residual_kw"].tolist() == [1.5, 2]


def test_a_variable_that_open_meteo_lacks_is_left_out():
    reply = open_meteo(wind_speed_100m=[None] * 3).replace(b"km/h", b"undefined")
    assert list(parse_reply(reply, "weather", "feed").columns) == ["irradiance_wm2"]
