"""The options that name users' files, shared by every command that reads a table."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gateway._core.table import Kind, Table
from gateway._importer.read import FileSettings, read_table

Command = Callable[..., None]


class TableFiles:
    """The files given on the command line, read on demand."""

    def __init__(self, paths: dict[Kind, tuple[Path, ...]]) -> None:
        self._paths = paths

    def optional(self, kind: Kind, site: FileSettings | None) -> Table | None:
        return self.read(kind, site) if self._paths.get(kind) else None

    def read(self, kind: Kind, site: FileSettings | None) -> Table:
        return read_table(self._paths[kind], kind, site)


def table_options(*kinds: Kind, required: tuple[Kind, ...] = ()) -> Callable[[Command], Command]:
    """Add --power, --weather and so on to a command, which receives them as `tables: TableFiles`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_tables(**arguments: Any) -> None:
            tables = TableFiles({kind: arguments.pop(kind) for kind in kinds})
            command(tables=tables, **arguments)

        decorated: Command = with_tables
        for kind in reversed(kinds):
            decorated = click.option(
                f"--{kind}",
                multiple=True,
                required=kind in required,
                type=click.Path(path_type=Path),
                help=f"A {kind} file; repeat it for a series in several files.",
            )(decorated)
        return decorated

    return decorate
