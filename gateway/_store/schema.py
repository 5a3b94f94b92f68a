"""Tables and views.

Three tables travel to the host, and are called streams. Each numbers its rows with its own `seq`. A row also
names the `run` that wrote it, a random number drawn at every start: a reflashed card, a restored backup or a
power cut can repeat a `seq`, but never the pair.

A later format only appends columns, which hold NULL in older rows. So no migration rewrites a row, and a
gateway and a host of different releases still share the first columns.
"""

from typing import Literal

Role = Literal["gateway", "replay", "host"]
Stream = Literal["steps", "quarters", "records"]

STORE_FORMAT = 2
APPLICATION_ID = int.from_bytes(b"gkel")
LATEST_S = 7_258_118_400  # The year 2200.
MAX_BODY_BYTES = 2_000_000
OWN_SITE_ID = 1  # The only site in a gateway's database.

COSTS = (
    "purchase_eur", "forgone_eur", "purchase_simulated_eur", "forgone_simulated_eur",
    "purchase_without_battery_eur",
)  # fmt: skip
_FIRST_SUMS = (
    "steps", "measured_s", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh",
    "grid_with_setpoint_kwh", "curtailed_s", "fcr_charge_kwh", "fcr_discharge_kwh", "fcr_violation_s",
    *COSTS, "fcr_energy_eur", "fcr_energy_simulated_eur",
)  # fmt: skip
# The columns of a quarter-hour that are no sums, and how its parts combine when several runs wrote to it.
_NOT_SUMMED = {
    "energy_kwh": "avg",
    "export_limit_kw": "min",
    "fcr_kw": "max",
    "curtailed_from_s": "min",
    "curtailed_until_s": "max",
}
FIRST_COLUMNS: dict[Stream, tuple[str, ...]] = {  # Those of format 1.
    "steps": (
        "time_s", "decided_s", "duration_s", "grid_kw", "battery_kw", "setpoint_kw", "grid_with_setpoint_kw",
        "energy_kwh", "reason", "curtailed", "export_limit_kw", "frequency_hz", "fcr_kw", "fcr_response_kw",
        "fcr_violation", *COSTS, "fcr_energy_eur",
    ),
    "quarters": ("time_s", *_FIRST_SUMS, *_NOT_SUMMED),
    "records": ("time_s", "kind", "from_s", "until_s", "bytes", "body"),
}  # fmt: skip
ADDED_COLUMNS: dict[Stream, tuple[str, ...]] = {
    "steps": (
        "pv_kw", "load_kw", "batteries", "generation_limit_kw", "import_limit_kw", "clipped", "export_cap_kw",
        "feed_in_without_battery_eur", "unpriced",
    ),
    "quarters": (
        "import_simulated_kwh", "import_without_battery_kwh", "sold_kwh", "sold_simulated_kwh",
        "sold_without_battery_kwh", "feed_in_without_battery_eur", "grid_charge_kwh", "pv_kwh", "pv_s",
        "load_kwh", "load_s", "clipped_s", "unpriced_s", "estimated_s",
    ),
    "records": (),
}  # fmt: skip
STREAMS = {stream: first + ADDED_COLUMNS[stream] for stream, first in FIRST_COLUMNS.items()}
STEP_COLUMNS, QUARTER_COLUMNS = STREAMS["steps"], STREAMS["quarters"]
STEP_FLAGS = ("curtailed", "fcr_violation", "clipped", "unpriced")
TEXT_COLUMNS = {"reason", "kind", "body", "batteries"}
INTEGER_COLUMNS = {*STEP_FLAGS, "bytes"}

_RESIDUAL_KWH = "import_kwh - export_kwh + discharge_kwh - charge_kwh"
# Format 1 kept only net energy for the two cases that the meter does not show. These are the least that they
# can have imported and exported, and are exact unless the flow turned within the quarter-hour.
_STAND_INS = {
    "import_simulated_kwh": "max(grid_with_setpoint_kwh, 0)",
    "import_without_battery_kwh": f"max({_RESIDUAL_KWH}, import_kwh - charge_kwh, 0)",
    "sold_kwh": "export_kwh",
    "sold_simulated_kwh": "max(-grid_with_setpoint_kwh, 0)",
    "sold_without_battery_kwh": f"max(-({_RESIDUAL_KWH}), export_kwh - discharge_kwh, 0)",
}


def combined(name: str) -> str:
    """SQL for a column of `quarters` over a group of rows."""
    if name in _STAND_INS:
        return f"total(coalesce({name}, {_STAND_INS[name]}))"
    if name == "feed_in_without_battery_eur":  # Format 1 did not keep it, so with such a row it is unknown.
        return f"CASE WHEN count({name}) = count(*) THEN total({name}) END"
    return f"{_NOT_SUMMED.get(name, 'total')}({name})"


def column_type(name: str) -> str:
    return "TEXT" if name in TEXT_COLUMNS else "INTEGER" if name in INTEGER_COLUMNS else "REAL"


_COMMON = """
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE sites (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, profile TEXT NOT NULL, contact_s REAL, status TEXT);
CREATE INDEX steps_by_time ON steps (site_id, time_s);
CREATE UNIQUE INDEX quarters_by_time ON quarters (site_id, time_s, run);
CREATE INDEX records_by_time ON records (site_id, kind, time_s);
"""
_HOST = """
CREATE UNIQUE INDEX steps_once ON steps (site_id, run, seq);
CREATE UNIQUE INDEX records_once ON records (site_id, run, seq);
CREATE TABLE cursors (
    site_id INTEGER, origin INTEGER, lane TEXT, through_seq INTEGER NOT NULL,
    PRIMARY KEY (site_id, origin, lane)) WITHOUT ROWID;
"""


def insert_sql(stream: Stream, verb: str = "INSERT") -> str:
    """A statement that takes site_id, seq, run and then the stream's columns."""
    columns = ("site_id", "seq", "run", *STREAMS[stream])
    return f"{verb} INTO {stream} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


def creation_script(role: Role) -> str:
    tables = "".join(_table(stream, role) for stream in STREAMS)
    created_views = "".join(f"CREATE VIEW {name} AS {select};\n" for name, select in views(role).items())
    return tables + _COMMON + (_HOST if role == "host" else "") + created_views


def _table(stream: Stream, role: Role) -> str:
    # The host's `id` is the order of arrival, which the copy to InfluxDB follows.
    key = "id INTEGER PRIMARY KEY AUTOINCREMENT, seq INTEGER" if role == "host" else "seq INTEGER PRIMARY KEY"
    columns = ", ".join(f"{name} {column_type(name)}" for name in STREAMS[stream])
    return f"CREATE TABLE {stream} ({key}, site_id INTEGER NOT NULL, run INTEGER NOT NULL, {columns});\n"


def _iso(seconds: str) -> str:
    return f"strftime('%Y-%m-%dT%H:%M:%SZ', CAST({seconds} AS INTEGER), 'unixepoch')"


def views(role: Role) -> dict[str, str]:
    """The SELECT of each view, by name."""
    site = "sites.name AS site, " if role == "host" else ""
    join = "JOIN sites ON sites.id = site_id"
    time = f"{_iso('time_s')} AS time"
    parts = ", ".join(f"{combined(name)} AS {name}" for name in QUARTER_COLUMNS[1:])
    sums = ", ".join(f"{combined(name)} AS {name}" for name in QUARTER_COLUMNS[1:] if name not in _NOT_SUMMED)

    def mean_kw(energy_kwh: str, covered_s: str = "measured_s") -> str:
        return f"total({energy_kwh}) / nullif(total({covered_s}), 0) * 3600"

    cells = f"""SELECT {site}{_iso("time_s")} AS issued, json_extract(body, '$.source') AS source,
            {_iso("slot.value")} AS time, series.key AS name,
            json_extract(series.value, '$[' || slot.key || ']') AS value
        FROM records {join}, json_each(body, '$.columns') AS series, json_each(body, '$.time_s') AS slot"""
    planned = ", ".join(
        f"json_extract(step.value, '$.{path}') AS {path.rpartition('.')[2]}"
        for path in (
            "mean_kw", "p10_kw", "p90_kw", "battery_kw", "energy_kwh", "import_eur_per_kwh",
            "export_eur_per_kwh", "corridor.ceiling_kwh", "corridor.import_limit_kw",
            "corridor.export_limit_kw",
        )
    )  # fmt: skip
    for name in ("floor_kwh", "fcr_kw"):  # A corridor's JSON leaves out zeros.
        planned += f", coalesce(json_extract(step.value, '$.corridor.{name}'), 0.0) AS {name}"
    of_battery = ", ".join(
        f"json_extract(battery.value, '$.{name}') AS {name}"
        for name in ("name", "setpoint_kw", "battery_kw", "energy_kwh", "state")
    )
    return {
        "results": f"""SELECT {site}seq, {time}, {", ".join(FIRST_COLUMNS["steps"])}, run,
            {", ".join(ADDED_COLUMNS["steps"])} FROM steps {join}""",
        "battery_results": f"""SELECT {site}seq, {time}, time_s, {of_battery}, run
            FROM steps {join}, json_each(CASE WHEN json_valid(batteries) THEN batteries END) AS battery
            WHERE battery.type = 'object'""",
        "quarter_hours": f"""SELECT {site}{time}, time_s, {mean_kw("import_kwh - export_kwh")} AS grid_kw,
            {mean_kw("discharge_kwh - charge_kwh")} AS battery_kw, {mean_kw(_RESIDUAL_KWH)} AS residual_kw,
            {parts}, {mean_kw("pv_kwh", "pv_s")} AS pv_kw, {mean_kw("load_kwh", "load_s")} AS load_kw
            FROM quarters {join} GROUP BY site_id, time_s""",
        "utc_days": f"""SELECT {site}date(time_s, 'unixepoch') AS day, {sums}
            FROM quarters {join} GROUP BY site_id, day""",
        "events": f"""SELECT {site}seq, {time}, time_s, json_extract(body, '$.level') AS level,
            json_extract(body, '$.name') AS name, json_extract(body, '$.message') AS message
            FROM records {join} WHERE kind = 'event'""",
        "plans": f"""SELECT {site}seq, {time}, time_s, json_extract(body, '$.basis') AS basis,
            json_array_length(body, '$.steps') AS steps, json_extract(body, '$.blocks') AS blocks,
            json_extract(body, '$.notes') AS notes
            FROM records {join} WHERE kind = 'plan'""",
        "plan_steps": f"""SELECT {site}seq AS plan_seq, {_iso("time_s")} AS made,
            {_iso("from_s + 900 * step.key")} AS time, {planned}
            FROM records {join}, json_each(body, '$.steps') AS step WHERE kind = 'plan'""",
        "weather": f"{cells} WHERE kind = 'weather'",
        "prices": f"{cells} WHERE kind = 'prices'",
    }
