"""Made-up replies in the services' formats."""

import json

START_S = 1705104000  # 2024-01-13T00:00Z


def open_meteo(**changes):
    hourly = {
        "time": ["2024-01-13T01:00", "2024-01-13T02:00", "2024-01-13T03:00"],
        "wind_speed_100m": [36, 18, None],
        "shortwave_radiation": [0, 100, 200.125],
        "apparent_temperature": [1, 2, 3],
    }
    units = {"time": "iso8601", "wind_speed_100m": "km/h", "shortwave_radiation": "W/m²"}
    reply = {"latitude": 50, "utc_offset_seconds": 3600, "hourly_units": units, "hourly": hourly | changes}
    return json.dumps(reply).encode()


def visual_crossing(temp=10.0, dew=4.8):
    hour = {"temp": temp, "dew": dew, "humidity": 70, "windspeed": 36, "winddir": 90, "windgust": None}
    hours = [hour | {"datetimeEpoch": START_S + 3600 * n} for n in range(2)]
    return json.dumps({"days": [{"datetimeEpoch": START_S, "temp": 99, "hours": hours}]}).encode()


def awattar(*slots):
    keys = ("start_timestamp", "end_timestamp", "marketprice", "unit")
    rows = [
        (1000 * (START_S + start_s), 1000 * (START_S + end_s), eur, "Eur/MWh")
        for start_s, end_s, eur in slots
    ]
    return json.dumps(
        {"object": "list", "data": [dict(zip(keys, row, strict=True)) for row in rows]}
    ).encode()


def energy_charts(*prices):
    seconds = [START_S + 900 * n for n in range(len(prices))]
    return json.dumps({"unix_seconds": seconds, "price": prices, "unit": "EUR / megawatt_hour"}).encode()


def entsoe(*series):
    """Each series is (sequence, minutes a step, first hour, last hour, {position: price})."""
    sequence_tag = "classificationSequence_AttributeInstanceComponent.position"
    body = "".join(
        f"<TimeSeries><{sequence_tag}>{sequence}</{sequence_tag}><curveType>A03</curveType><Period><timeInterval>"
        f"<start>2024-01-13T{start:02}:00Z</start><end>2024-01-13T{end:02}:00Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>"
        + "".join(
            f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>"
            for n, p in points.items()
        )
        + "</Period></TimeSeries>"
        for sequence, minutes, start, end, points in series
    )
    tag = "Publication_MarketDocument"
    return f'<?xml version="1.0"?><{tag} xmlns="urn:x">{body}</{tag}>'.encode()


def acknowledgement(text):
    tag = "Acknowledgement_MarketDocument"
    return f'<{tag} xmlns="urn:x"><Reason><code>999</code><text>{text}</text></Reason></{tag}>'.encode()
