"""A collector's database, filled with weeks of history at once."""

from contextlib import closing

import numpy as np
from msgspec.structs import astuple

from gateway._store.database import open_to_write, to_json, transaction
from gateway._store.entries import Issue, Profile, Status
from gateway._store.rollup import Quarter
from gateway._store.schema import insert_sql


def add_site(database, name, power, weather=None, plans=(), role="host", **status):
    """Store quarter-hours, a weather issue for each day, plans, and the site's last word."""
    with closing(open_to_write(database, role)) as connection, transaction(connection):
        site_id = connection.execute(
            "INSERT INTO sites (name, profile, contact_s, status) VALUES (?, ?, ?, ?)",
            (name, to_json(Profile()), power.end_s, to_json(Status(**status))),
        ).lastrowid
        edges_s = np.arange(power.time_s[0], power.end_s + 1, 900)
        quarters = (
            Quarter(time_s, steps=900, measured_s=900, import_kwh=max(kw, 0) / 4, export_kwh=max(-kw, 0) / 4)
            for time_s, kw in zip(
                edges_s.tolist(), power.means("residual_kw", edges_s).tolist(), strict=False
            )
            if np.isfinite(kw)
        )
        connection.executemany(
            insert_sql("quarters"), ((site_id, seq, 1, *astuple(row)) for seq, row in enumerate(quarters, 1))
        )
        records = [(plan.made_s, "plan", plan.start_s, plan.end_s, plan) for plan in plans]
        for day_s in range(int(power.time_s[0]), power.end_s, 86400) if weather else ():
            part = weather.between(day_s, day_s + 2 * 86400)
            issue = Issue(
                issued_s=day_s, time_s=part.time_s, duration_s=part.duration_s, columns=part.columns
            )
            records.append((day_s, "weather", day_s, part.end_s, issue))
        for seq, (*head, body) in enumerate(records, 1):
            connection.execute(insert_sql("records"), (site_id, seq, 1, *head, 0, to_json(body)))


def report_model(database, name, sha256, version=None):
    with closing(open_to_write(database, "host")) as connection:
        connection.execute(
            "UPDATE sites SET status = ? WHERE name = ?",
            (to_json(Status(model_sha256=sha256, model_version=version)), name),
        )
