"""Bringing a database of an older format up to date. It runs in a child, which alone imports sqlite-utils."""

import sqlite3
from contextlib import closing

from sqlite_utils import Database

from gateway._store.database import MigrationReply, MigrationRequest, error_code, format_of
from gateway._store.schema import ADDED_COLUMNS, STORE_FORMAT, Role, column_type, views


def migrate(request: MigrationRequest) -> MigrationReply:
    """All or nothing. It rewrites no row, so it takes a moment and next to no space, whatever the size."""
    try:
        with closing(sqlite3.connect(request.path, isolation_level=None)) as connection:
            database = Database(connection, execute_plugins=False)
            database.execute("PRAGMA synchronous = FULL")
            with database.atomic():
                if format_of(connection) < STORE_FORMAT:
                    _add_columns(database)
                    _replace_views(database, request.role)
                    database.execute(f"PRAGMA user_version = {STORE_FORMAT}")
    except sqlite3.Error as error:
        return MigrationReply(str(error), error_code(error))
    return MigrationReply()


def _add_columns(database: Database) -> None:
    for stream, names in ADDED_COLUMNS.items():
        table = database.table(stream)
        for name in names:
            if name not in table.columns_dict:  # It is there if the file was handed back to an older release.
                table.add_column(name, column_type(name))


def _replace_views(database: Database, role: Role) -> None:
    """Views and tables that a user added stay as they are."""
    for name, select in views(role).items():
        database.create_view(name, select, replace=True)
