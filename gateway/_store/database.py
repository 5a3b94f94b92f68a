"""Opening a database, after checking that it is ours and not from a newer release."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from gateway._core.child import ChildError, LimitedChild
from gateway._core.errors import InputError
from gateway._store.schema import ADDED_COLUMNS, APPLICATION_ID, STORE_FORMAT, Role, creation_script

DATABASE_NAME = "gateway.db"
# Every commit rewrites about ten pages, whatever their size: small pages spare the card.
_PAGE_BYTES: dict[Role, int] = {"gateway": 512, "replay": 4096, "host": 4096}
_WHOSE = {"gateway": "a running site's database", "replay": "a replay", "host": "a collector's database"}
_MIGRATION_LIMIT_S = 60


class MigrationRequest(Struct, frozen=True):
    path: str
    role: Role


class MigrationReply(Struct, frozen=True):
    error: str | None = None
    error_code: int = 0  # SQLite's.


def random_id() -> int:
    """An id for a run or a database: 47 bits fit SQLite's six-byte integer and JSON's exact range."""
    return int.from_bytes(os.urandom(6)) >> 1


def is_damage(error: Exception) -> bool:
    return error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_disk_full(error: Exception) -> bool:
    return error_code(error) == sqlite3.SQLITE_FULL


def error_code(error: Exception) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def open_to_read(path: Path, *, frozen: bool = False) -> sqlite3.Connection:
    """A connection that cannot write, and never holds up the writer."""
    # Without a log file nobody is writing, and where none can be made SQLite must be told so.
    frozen |= not os.access(path.parent, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' * frozen}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)


def open_to_write(path: Path, role: Role) -> sqlite3.Connection:
    """Open, migrate or create a database. InputError if it is another kind; sqlite3.Error if damaged."""
    found, stored_format = None, STORE_FORMAT
    if path.exists():
        with closing(open_to_read(path)) as probe:
            found, stored_format = role_of(probe, path), format_of(probe)
    if found not in (None, role):
        raise InputError(f"{path}: this holds {_WHOSE[found]}, and the two must not mix. Use another path.")
    if found and stored_format < STORE_FORMAT:
        _migrate(path, role)
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    try:
        connection.executescript(
            f"PRAGMA page_size = {_PAGE_BYTES[role]}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = 1100000;"
        )
        if found is None:
            connection.executescript(
                f"""BEGIN IMMEDIATE; {creation_script(role)}
                INSERT INTO state VALUES ('store.role', '"{role}"'), ('store.origin', '{random_id()}');
                PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {STORE_FORMAT}; COMMIT;"""
            )
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _migrate(path: Path, role: Role) -> None:
    request = MigrationRequest(str(path.absolute()), role)
    try:
        child = LimitedChild(_MIGRATION_LIMIT_S)
        reply = child.call("gateway._store.migrations:migrate", request, MigrationReply)
    except ChildError as failure:
        reply = MigrationReply(f"its process {failure}")
    if reply.error is not None:
        error = sqlite3.DatabaseError(f"it cannot be brought to format {STORE_FORMAT}: {reply.error}")
        error.sqlite_errorcode = reply.error_code  # So that damage is still seen as damage.
        raise error


def read_as_current(connection: sqlite3.Connection) -> None:
    """Let this connection read an older format as if it were migrated. The file stays as it is."""
    if format_of(connection) >= STORE_FORMAT:
        return
    connection.execute("PRAGMA temp_store = MEMORY")
    for stream, added in ADDED_COLUMNS.items():
        stored = {row[1] for row in connection.execute(f"PRAGMA main.table_info({stream})")}
        if missing := ", ".join(f"NULL AS {name}" for name in added if name not in stored):
            # A temporary view hides the table of the same name.
            connection.execute(
                f"CREATE TEMP VIEW {stream} AS SELECT rowid AS rowid, *, {missing} FROM main.{stream}"
            )


def format_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def role_of(connection: sqlite3.Connection, path: Path) -> Role | None:
    """Who writes this database; None if it is still empty."""
    tables, application_id, version = connection.execute(
        "SELECT (SELECT count(*) FROM sqlite_master), * FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not tables:
        return None
    if application_id != APPLICATION_ID:
        raise InputError(f"{path}: this is not a gridkeel database. Use another path.")
    if version > STORE_FORMAT:
        raise InputError(
            f"{path}: its format is {version}, and this release reads up to {STORE_FORMAT}. Upgrade gridkeel."
        )
    role: Role = read_state(connection, "store.role", "gateway")
    return role


def read_state(connection: sqlite3.Connection, key: str, default: Any = None) -> Any:
    row = connection.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
    try:
        return default if row is None else msgspec.json.decode(row[0])
    except (msgspec.DecodeError, TypeError):
        return default


def write_state(connection: sqlite3.Connection, key: str, value: object) -> None:
    connection.execute(
        "INSERT INTO state VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value",
        (key, to_json(value)),
    )


def to_json(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=_plain_number).decode()


def _plain_number(value: Any) -> Any:
    """Planners hand over numpy's numbers now and then."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"{type(value).__name__} cannot be stored")
    return value.tolist()


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """For commands: turn SQLite's errors into a message with a remedy."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        remedy = "Check the path, its permissions and the free space."
        if is_damage(error):
            remedy = "Check the path; restore a damaged file from a backup or with sqlite3's .recover."
        raise InputError(f"{path}: {error}. {remedy}") from None
