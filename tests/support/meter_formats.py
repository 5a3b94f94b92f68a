"""Writers of the formats in which meter data is exchanged. A channel maps its name to a list of kWh."""

import json
from datetime import UTC, datetime, timedelta, timezone


def mscons(start_s, step_s, channels, zone=UTC):
    """Channels go by their OBIS codes. `None` is a value that is marked as unusable."""

    def time(qualifier, time_s):
        text = f"{datetime.fromtimestamp(time_s, zone):%Y%m%d%H%M%z}"[:-2].replace("+", "?+")
        return f"DTM+{qualifier}:{text}:303"

    segments = ["UNH+1+MSCONS:D:04B:UN:2.4c", "DTM+137:202401160800:203", "LOC+172+DE01", time(163, start_s)]
    for number, (code, values) in enumerate(channels.items(), 1):
        segments += [f"LIN+{number}", f"PIA+5+{code.replace(':', '?:')}:SRW"]
        for at, value in enumerate(values):
            segments.append("QTY+20:0" if value is None else f"QTY+220:{value:.3f}".replace(".", ","))
            segments += [time(163, start_s + at * step_s), time(164, start_s + (at + 1) * step_s)]
    body = "'".join([*segments, f"UNT+{len(segments) + 1}+1"])
    return f"UNA:+,? 'UNB+UNOC:3+1:500+2:500+240116:0800+R++TL'{body}'UNZ+1+R'"


def nem12(start_s, step_s, channels):
    """Channels go by their suffixes, and hold whole days from midnight at +10:00."""
    rows, count = ["100,NEM12,202406200000,MDP,RETAIL"], 86400 // step_s
    for suffix, values in channels.items():
        unit = "kVArh" if suffix.startswith("Q") else "KWH"
        rows.append(f"200,NMI1,{''.join(channels)},1,{suffix},N1,SER1,{unit},{step_s // 60},")
        for at in range(0, len(values), count):
            day = datetime.fromtimestamp(start_s + at * step_s, timezone(timedelta(hours=10)))
            rows.append(f"300,{day:%Y%m%d},{','.join(map(str, values[at : at + count]))},A,,,20240620000000,")
    return "\n".join([*rows, "900", ""])


def green_button(start_s, step_s, channels):
    """Channels go by their flow directions. Values are written in mWh, and the types come last."""

    def entry(address, body, *related):
        links = "".join(f'<link rel="related" href="{href}"/>' for href in related)
        name, _, rest = body.partition(">")
        body = f'{name} xmlns="http://naesb.org/espi">{rest}'
        return f'<entry><link rel="self" href="{address}"/>{links}<content>{body}</content></entry>'

    point = "<UsagePoint><ServiceCategory><kind>0</kind></ServiceCategory></UsagePoint>"
    entries, types = [entry("UsagePoint/1", point)], []
    for flow, values in channels.items():
        address = f"UsagePoint/1/MeterReading/{flow}"
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>{step_s}</duration>"
            f"<start>{start_s + at * step_s}</start>"
            f"</timePeriod><value>{round(value * 1e6)}</value></IntervalReading>"
            for at, value in enumerate(values)
        )
        entries.append(entry(address, "<MeterReading></MeterReading>", f"ReadingType/{flow}"))
        entries.append(entry(f"{address}/IntervalBlock/1", f"<IntervalBlock>{readings}</IntervalBlock>"))
        reading_type = (
            "<ReadingType><accumulationBehaviour>4</accumulationBehaviour>"
            f"<flowDirection>{flow}</flowDirection>"
            "<powerOfTenMultiplier>-3</powerOfTenMultiplier><uom>72</uom></ReadingType>"
        )
        types.insert(0, entry(f"ReadingType/{flow}", reading_type))
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries + types)}</feed>'


def nested_json(start_s, step_s, channels):
    """As SolarEdge lists its meters, by their types."""
    meters = [
        {"type": name, "values": [{"date": start_s + at * step_s, "value": v} for at, v in enumerate(values)]}
        for name, values in channels.items()
    ]
    return json.dumps({"energyDetails": {"timeUnit": "HOUR", "unit": "kWh", "meters": meters}})
