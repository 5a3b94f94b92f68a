"""MSCONS, NEM12, Green Button, OMIE and nested JSON."""

import json
import logging
import textwrap

import pytest

from gateway._core.errors import InputError
from tests.support.exports import epoch_s, lines, read_text, times
from tests.support.meter_formats import green_button, mscons, nem12

START_S = epoch_s("2024-01-13T14:00")  # Midnight at +10:00.
HOURS = ["2024-01-13T14:00Z", "2024-01-13T15:00Z", "2024-01-13T16:00Z"]


def residual(folder, text, **reading):
    return read_text(folder, text, **reading)["residual_kw"].round(9).tolist()


def test_mscons_leaves_out_reactive_energy_and_unusable_values(tmp_path):
    channels = {"1-1:1.29.0": [5, None, 2, 1], "1-1:5.29.0": [9, 9, 8, 9], "1-1:2.29.0": [1, 0, 3, 0]}
    text = mscons(START_S, 3600, channels)
    assert residual(tmp_path, text) == [4, -1, 1]
    assert residual(tmp_path, "\r\n".join(textwrap.wrap(text, 70, drop_whitespace=False))) == [4, -1, 1]


def test_an_older_mscons_gives_one_start_and_a_period(tmp_path):
    text = (
        "UNB+UNOC:3+1+2+240116:0800+R'UNH+1+MSCONS:D:99A:UN:1.6'LOC+172+CH1'DTM+163:202401131500?+01:303'"
        "DTM+672:15:806'LIN+1'PIA+5+1-1?:1.5.0'QTY+46:1.234:KWT'QTY+46:2'UNT+9+1'UNZ+1+R'"
    )
    table = read_text(tmp_path, text)
    assert (times(table), table["residual_kw"].tolist()) == (
        ["2024-01-13T14:00", "2024-01-13T14:15"],
        [1.234, 2],
    )


def test_nem12_adds_controlled_load_and_leaves_null_intervals(tmp_path):
    text = nem12(START_S, 3600, {"E1": [3] * 24, "E2": [1] * 24, "Q1": [7] * 24, "B1": [0.5] * 24})
    assert residual(tmp_path, text) == [3.5] * 24
    text = nem12(START_S, 1800, {"E1": [3] * 48}).replace("\n900", "\n400,1,46,A,,\n400,47,48,N,,\n900")
    table = read_text(tmp_path, text.partition("\n")[2])
    assert (len(table), table.time_s[0]) == (46, START_S)


def test_green_button_prefers_the_directions_to_their_net(tmp_path):
    assert residual(tmp_path, green_button(START_S, 900, {4: [9, 9], 19: [1, 2], 1: [3, 1]})) == [8, -4]


def omie_report(day, count):
    prices = ";".join(f"{number},005" for number in range(count))
    return lines(
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2024 - 13:20;;{day};Precio del mercado diario;",
        ";" + ";".join(map(str, range(1, count + 1))),
        f"Precio marginal (Cent/kWh);{prices};",
        f"Energía total del mercado Ibérico (MWh);{prices};",
    )


@pytest.mark.parametrize(
    ("day", "count", "first", "step_s"),
    [("31/03/2024", 23, "2024-03-30T23:00", 3600), ("26/10/2025", 100, "2025-10-25T22:00", 900)],
)
def test_omie_counts_its_periods_through_clock_changes(tmp_path, day, count, first, step_s):
    plain = [f"{';'.join(day.split('/')[::-1])};{n + 1};999;{10 * n}.05;" for n in range(count)]
    listed = [f"{day};{n + 1};{10 * n},05" for n in range(count)]
    for text in (
        omie_report(day, count),
        lines("MARGINALPDBC;", *plain, "*"),
        lines("OMIE - Mercado de electricidad;", "Fecha;Periodo;Precio marginal (EUR/MWh)", *listed),
    ):
        table = read_text(tmp_path, text, "prices")
        assert (times(table)[0], table.end_s - table.time_s[0]) == (first, count * step_s)
        assert table["price_eur_per_mwh"] == pytest.approx([10 * n + 0.05 for n in range(count)])


@pytest.mark.parametrize(
    "document",
    [
        {"data": {"homes": [{"consumption": {"nodes": [
            {"from": t, "consumption": v, "consumptionUnit": "kWh", "unitPrice": 0.3}
            for t, v in zip(HOURS, (2, 1, 3), strict=True)]}}]}},
        {"meta": {"unit": "x"}, "result": {"time": HOURS, "power_kw": [2, 1, 3]}},
        {"unit": "kW", "series": list(zip(HOURS, (2, 1, 3), strict=True))},
        {"unit": "kW", "result": dict(zip(HOURS, (2, 1, 3), strict=True))},
        {"results": [{"series": [{"columns": ["time", "kW"],
          "values": list(zip(HOURS, (2, 1, 3), strict=True))}]}]},
        [[{"entity_id": "sensor.p", "state": str(v), "last_changed": t,
           "attributes": {"unit_of_measurement": "kW"}}
          for t, v in zip(HOURS, (2, 1, 3), strict=True)]],
        {"today": [{"at": HOURS[0], "kW": 2}, {"at": HOURS[1], "kW": 1}],
         "later": [{"at": HOURS[2], "kW": 3}]},
        {"import": [{"at": t, "kW": v} for t, v in zip(HOURS, (3, 2, 4), strict=True)],
         "export": [{"at": t, "kW": 1} for t in HOURS]},
        {"series": [{"time": t, "data": {"now": {"kW": v}}} for t, v in zip(HOURS, (2, 1, 3), strict=True)]},
        {"days": [{"date": "2024-01-13", "hours": [{"time": t[11:16], "kW": v}
          for t, v in zip(HOURS, (2, 1, 3), strict=True)]}]},
    ],
)  # fmt: skip
def test_json_of_any_shape(tmp_path, document):
    table = read_text(tmp_path, json.dumps(document), timezone="UTC")
    assert (table.time_s[0], table["residual_kw"].tolist()) == (START_S, [2, 1, 3])


def test_every_json_list_is_accounted_for(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    series = [{"time": time, "kW": 1} for time in HOURS]
    read_text(tmp_path, json.dumps({"sources": [{"id": 1}], "power": series}))
    assert "left out: 'sources'" in caplog.text
    other = [record | {"kW": 2} for record in series]
    text = json.dumps({"north": series, "south": other})
    with pytest.raises(InputError, match="'north', 'south'"):
        read_text(tmp_path, text)
    assert residual(tmp_path, text, column="south") == [2, 2, 2]


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("power", mscons(START_S, 900, {"1-1:1.29.0": [1, 2]}).partition("UNT")[0], "cut short"),
        ("power", mscons(START_S, 900, {"1-1:1.29.0": [1, 2]})[:-30], "cut short"),
        ("power", "UNB+UNOC:3+1+2'UNH+1+UTILMD:D:11A'UNT+2+1'", "type 'UTILMD'"),
        ("power", nem12(START_S, 1800, {"E1": [1] * 47}), "line 3: the day does not have 48 values"),
        ("power", lines("100,NEM13,202406200000,A,B", "250,NMI,11"), "NEM13"),
        ("prices", omie_report("18/06/2024", 23), "23 prices do not fill"),
        ("power", "<kml><Document/></kml>", "format is unknown.*'kml'"),
        ("power", "<!DOCTYPE html><html></html>", "web page"),
        ("power", lines("BEGIN:VCALENDAR", "VERSION:2.0", "END:VCALENDAR"), "format is unknown"),
        ("power", lines("H,meter,7", *(f"D,2024011{n},1,2,3,4,5,6" for n in range(3))), "format is unknown"),
        ("power", '{"a": {"b": [1, 2]}}', "no list of times and values, only 'a.b'"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_is_named(tmp_path, kind, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_text(tmp_path, text, kind, timezone="UTC")
    assert "decimal commas" not in str(caught.value)
