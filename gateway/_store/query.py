"""A user's own SQL, for `gridkeel log --sql`. The control process never imports this."""

import sqlite3
from collections.abc import Iterator
from itertools import chain

from sqlite_utils import Database

from gateway._core.errors import InputError
from gateway._store.database import is_damage
from gateway._store.listing import Listing, Row


def list_query(connection: sqlite3.Connection, sql: str) -> Listing:
    """The rows of one statement. It can change neither the database nor any other file."""
    database = Database(connection, execute_plugins=False)
    database.execute("PRAGMA query_only = ON")
    # A read-only connection could still create files, through ATTACH and VACUUM INTO.
    connection.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
    rows = _rows(database, sql)
    columns = next(rows, ())
    return Listing(columns, columns, rows, time_columns=())


def _rows(database: Database, sql: str) -> Iterator[Row]:
    """The column names, then the values of each row; nothing if no row matches."""
    try:
        found = database.query(sql)
        if (first := next(found, None)) is not None:
            yield list(first)
            for row in chain([first], found):
                yield [value.hex() if isinstance(value, bytes) else value for value in row.values()]
    except (sqlite3.Error, ValueError) as error:
        if is_damage(error):
            raise
        cause = error if isinstance(error, sqlite3.Error) else "this returns no rows"
        views = ", ".join(database.view_names())
        raise InputError(
            f"--sql: {str(cause).rstrip('.')}. Give one SELECT. The views are: {views}."
        ) from None
