"""How a format's reader hands its values to the pipeline: as a table of text."""

from dataclasses import replace
from functools import partial

from gateway._core.table import Kind
from gateway._importer.context import Context
from gateway._importer.formats.tabular import read_sheets
from gateway._importer.series import TimedRows
from gateway._importer.sheets.sheet import Sheet, in_chunks


def read_entries(name: str, header: list[str], rows: list[list[str]], context: Context) -> list[TimedRows]:
    """`rows` have decimal points. Messages count them as entries, since they are no lines of the file."""
    if not rows:
        raise context.error(f"the {name} file holds no values. Export it again.")
    sheet = Sheet(partial(in_chunks, [header, *rows]), name, separator=",")
    return read_sheets([sheet], replace(context.told(decimal="point"), header_lines=1))


def expect_kind(kind: Kind, name: str, context: Context) -> None:
    if context.kind != kind:
        raise context.error(f"this {name} holds {kind}, not {context.kind}. Give it as {kind}.")
