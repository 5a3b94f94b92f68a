"""Databases that release 1.0 wrote."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from gateway._store.bills import read_bills
from gateway._store.database import open_to_write
from gateway._store.reader import open_reader
from gateway._store.salvage import salvage_rows
from gateway._store.schema import FIRST_COLUMNS
from tests.support.store import query

RELEASED = Path(__file__).parents[2] / "released/1.0"
FILES = {"gateway": "state/gateway.db", "host": "fleet.db"}


def released(role, folder):
    return Path(shutil.copy(RELEASED / FILES[role], folder))


def layout(path):
    """Every table, view and index, with the names and types of its columns."""
    return query(
        path,
        """SELECT m.type, m.name, c.name, c.type FROM sqlite_master AS m
        LEFT JOIN pragma_table_info(m.name) AS c ORDER BY 2, c.cid""",
    )


def contents(path):
    """All that format 1 holds."""
    columns = {stream: ", ".join(("seq", "run", *names)) for stream, names in FIRST_COLUMNS.items()}
    columns |= {"state": "*", "sites": "*"}
    return [query(path, f"SELECT rowid, {names} FROM {table}") for table, names in columns.items()]


def readings(path):
    with open_reader(path) as reader:
        return list(reader.steps()), list(reader.quarters()), read_bills(reader, "day")


@pytest.mark.parametrize("role", FILES)
def test_a_migration_keeps_every_row_and_gives_the_layout_of_a_new_database(tmp_path, role):
    path = released(role, tmp_path)
    stored, read = path.read_bytes(), readings(path)
    assert path.read_bytes() == stored  # A reader leaves the file alone.
    before = contents(path)
    assert all(before) and all(read)
    for opened in (path, tmp_path / "new.db"):
        open_to_write(opened, role).close()
    assert query(path, "PRAGMA user_version") == [(2,)]
    assert (contents(path), readings(path)) == (before, read)
    assert layout(path) == layout(tmp_path / "new.db")
    assert read[2][0].total_eur is None  # Its feed-in was never stored.


def test_a_migration_that_fails_leaves_format_1_and_can_be_repeated(tmp_path):
    path = released("host", tmp_path)
    query(path, "CREATE VIEW mine AS SELECT seq FROM results")
    query(path, "CREATE INDEX battery_results ON steps (seq)")  # It has the name of a new view.
    before = layout(path)
    with pytest.raises(sqlite3.DatabaseError, match=r"format 2.*battery_results"):
        open_to_write(path, "host")
    assert (layout(path), query(path, "PRAGMA user_version")) == (before, [(1,)])
    query(path, "DROP INDEX battery_results")
    for _ in range(2):  # The second time as after a return to release 1.0.
        query(path, "PRAGMA user_version = 1")
        open_to_write(path, "host").close()
        assert query(path, "PRAGMA user_version") == [(2,)] and query(path, "SELECT * FROM mine")


def test_rows_are_salvaged_from_a_file_of_format_1(tmp_path):
    path = released("gateway", tmp_path)
    quarters = query(path, "SELECT time_s, import_kwh FROM quarters")
    aside = path.with_name("gateway.db.corrupt-1")
    path.rename(aside)
    with closing(open_to_write(path, "gateway")) as connection:
        assert salvage_rows(aside, connection) > len(quarters)
    assert query(path, "SELECT time_s, import_kwh FROM quarters") == quarters


def test_the_process_that_migrates_does_not_load_sqlite_utils(tmp_path):
    code = (
        "import sys, pathlib; from gateway._store.database import open_to_write;"
        "open_to_write(pathlib.Path(sys.argv[1]), 'gateway'); assert 'sqlite_utils' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, path := released("gateway", tmp_path)], check=True)
    assert query(path, "PRAGMA user_version") == [(2,)]
