"""Tables and views.

Three tables travel to the host, and are called streams. Each numbers its rows with its own `seq`. A row also
names the `run` that wrote it, a random number drawn at every start: a reflashed card, a restored backup or a
power cut can repeat a `seq`, but never the pair.
"""

from typing import Literal

Role = Literal["gateway", "replay", "host"]
Stream = Literal["steps", "quarters", "records"]

STORE_FORMAT = 1
APPLICATION_ID = int.from_bytes(b"gkel")
LATEST_S = 7_258_118_400  # The year 2200.
MAX_BODY_BYTES = 2_000_000
OWN_SITE_ID = 1  # The only site in a gateway's database.

COSTS = (
    "purchase_eur", "forgone_eur", "purchase_simulated_eur", "forgone_simulated_eur",
    "purchase_without_battery_eur",
)  # fmt: skip
STEP_COLUMNS = (
    "time_s", "decided_s", "duration_s", "grid_kw", "battery_kw", "setpoint_kw", "grid_with_setpoint_kw",
    "energy_kwh", "reason", "curtailed", "export_limit_kw", "frequency_hz", "fcr_kw", "fcr_response_kw",
    "fcr_violation", *COSTS, "fcr_energy_eur",
)  # fmt: skip
QUARTER_SUMS = (
    "steps", "measured_s", "import_kwh", "export_kwh", "charge_kwh", "discharge_kwh",
    "grid_with_setpoint_kwh", "curtailed_s", "fcr_charge_kwh", "fcr_discharge_kwh", "fcr_violation_s",
    *COSTS, "fcr_energy_eur", "fcr_energy_simulated_eur",
)  # fmt: skip
# How the parts of one quarter-hour combine, when several runs wrote to it.
QUARTER_PARTS = dict.fromkeys(QUARTER_SUMS, "total") | {
    "energy_kwh": "avg",
    "export_limit_kw": "min",
    "fcr_kw": "max",
    "curtailed_from_s": "min",
    "curtailed_until_s": "max",
}
QUARTER_COLUMNS = ("time_s", *QUARTER_PARTS)
RECORD_COLUMNS = ("time_s", "kind", "from_s", "until_s", "bytes", "body")
STREAMS: dict[Stream, tuple[str, ...]] = {
    "steps": STEP_COLUMNS,
    "quarters": QUARTER_COLUMNS,
    "records": RECORD_COLUMNS,
}
TEXT_COLUMNS = {"reason", "kind", "body"}
INTEGER_COLUMNS = {"curtailed", "fcr_violation", "bytes"}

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
    return tables + _COMMON + (_HOST if role == "host" else "") + _views(role)


def _table(stream: Stream, role: Role) -> str:
    # The host's `id` is the order of arrival, which the copy to InfluxDB follows.
    key = "id INTEGER PRIMARY KEY AUTOINCREMENT, seq INTEGER" if role == "host" else "seq INTEGER PRIMARY KEY"
    columns = ", ".join(
        f"{name} {'TEXT' if name in TEXT_COLUMNS else 'INTEGER' if name in INTEGER_COLUMNS else 'REAL'}"
        for name in STREAMS[stream]
    )
    return f"CREATE TABLE {stream} ({key}, site_id INTEGER NOT NULL, run INTEGER NOT NULL, {columns});\n"


def _iso(seconds: str) -> str:
    return f"strftime('%Y-%m-%dT%H:%M:%SZ', CAST({seconds} AS INTEGER), 'unixepoch')"


def _views(role: Role) -> str:
    site = "sites.name AS site, " if role == "host" else ""
    join = "JOIN sites ON sites.id = site_id"
    time = f"{_iso('time_s')} AS time"
    hours = "nullif(total(measured_s), 0) * 3600"
    parts = ", ".join(f"{combine}({name}) AS {name}" for name, combine in QUARTER_PARTS.items())
    sums = ", ".join(f"total({name}) AS {name}" for name in QUARTER_SUMS)
    cells = f"""
        SELECT {site}{_iso("time_s")} AS issued, json_extract(body, '$.source') AS source,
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
    return f"""
    CREATE VIEW results AS SELECT {site}seq, {time}, {", ".join(STEP_COLUMNS)}, run FROM steps {join};
    CREATE VIEW quarter_hours AS
        SELECT {site}{time}, time_s, total(import_kwh - export_kwh) / {hours} AS grid_kw,
            total(discharge_kwh - charge_kwh) / {hours} AS battery_kw,
            total(import_kwh - export_kwh + discharge_kwh - charge_kwh) / {hours} AS residual_kw, {parts}
        FROM quarters {join} GROUP BY site_id, time_s;
    CREATE VIEW utc_days AS
        SELECT {site}date(time_s, 'unixepoch') AS day, {sums} FROM quarters {join} GROUP BY site_id, day;
    CREATE VIEW events AS
        SELECT {site}seq, {time}, time_s, json_extract(body, '$.level') AS level,
            json_extract(body, '$.name') AS name, json_extract(body, '$.message') AS message
        FROM records {join} WHERE kind = 'event';
    CREATE VIEW plans AS
        SELECT {site}seq, {time}, time_s, json_extract(body, '$.basis') AS basis,
            json_array_length(body, '$.steps') AS steps, json_extract(body, '$.blocks') AS blocks,
            json_extract(body, '$.notes') AS notes
        FROM records {join} WHERE kind = 'plan';
    CREATE VIEW plan_steps AS
        SELECT {site}seq AS plan_seq, {_iso("time_s")} AS made, {_iso("from_s + 900 * step.key")} AS time,
            {planned}
        FROM records {join}, json_each(body, '$.steps') AS step WHERE kind = 'plan';
    CREATE VIEW weather AS {cells} WHERE kind = 'weather';
    CREATE VIEW prices AS {cells} WHERE kind = 'prices';
    """
