"""The one reader behind every command."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Protocol

from gateway._core.table import Kind, Table
from gateway._core.text import decode
from gateway._importer import limits
from gateway._importer.context import Context, OpenQuestionError
from gateway._importer.finish import NoValuesError, finished, warn_of_night_export, warn_of_sign
from gateway._importer.formats.clean import read_clean
from gateway._importer.series import TimedRows, in_order, joined, with_lengths
from gateway._importer.source import Source, open_source
from gateway._site.files import Files, Reading
from gateway._site.site import Site

_DATABASE_IN_STATE = "gateway.db"


class FileSettings(Protocol):
    """A site or a cascade."""

    @property
    def zone(self) -> tzinfo: ...

    @property
    def files(self) -> Files: ...


def read_table(
    paths: str | Path | Sequence[str | Path],
    kind: Kind,
    site: FileSettings | None = None,
    reading: Reading | None = None,
) -> Table:
    """Read one series from one or several files. `reading` stands in for the site's [files] keys."""
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    reading = reading or (getattr(site.files, kind) if site else Reading())
    name = str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    context = Context(name, kind, reading, site.zone if site else None, getattr(site, "name", None))
    parts: dict[int, list[TimedRows]] = {}
    for last_try in (len(files) == 1, True):
        for number, path in enumerate(files):
            try:
                parts[number] = parts.get(number) or _read_file(path, replace(context, source=str(path)))
            except OpenQuestionError as question:
                # Another file of the series may yet show the day order or the zone.
                if last_try or question.key not in ("day_order", "timezone"):
                    raise
    try:
        table = finished(
            joined([rows for number in sorted(parts) for rows in parts[number]], context), context
        )
    except NoValuesError:
        raise context.error("no row has a value. Export the file again, or choose another column.") from None
    if kind == "power":
        warn_of_sign(
            table["residual_kw"],
            site.wind.rated_kw if isinstance(site, Site) and site.wind else None,
            context,
        )
        if isinstance(site, Site) and site.pv and not site.wind:
            warn_of_night_export(table, context)
    return table


def _read_file(path: Path, context: Context) -> list[TimedRows]:
    """Each format's reader is imported on demand: a plan from clean files must start fast and stay small."""
    if (path / _DATABASE_IN_STATE).is_file():
        path /= _DATABASE_IN_STATE
    source = open_source(path)
    form = source.format()
    if form == "text":
        source.check_rows()
        if rows := read_clean(source, context):
            return [with_lengths(in_order(rows, context), context)]
    if form == "database":
        from gateway._importer.formats.databases import read_database

        return [read_database(path, context)]
    if form == "document":
        from gateway._importer.formats.replies import read_document

        return read_document(source.whole(limits.MAX_DOCUMENT_BYTES), context)
    if form == "edifact":
        from gateway._importer.formats.mscons import read_mscons

        return read_mscons(decode(source.whole(limits.MAX_DOCUMENT_BYTES)), context)
    return _read_grids(source, context)


def _read_grids(source: Source, context: Context) -> list[TimedRows]:
    """A CSV file or a workbook."""
    from gateway._importer.formats.nem12 import opens_nem, read_nem12
    from gateway._importer.formats.omie import opens_omie, read_omie
    from gateway._importer.formats.tabular import read_sheets
    from gateway._importer.sheets.delimited import sheets_of
    from gateway._importer.sheets.matrix import unfolded

    sheets = sheets_of(source)
    for opens, read in ((opens_nem, read_nem12), (opens_omie, read_omie)):
        if own := [found for sheet in sheets if (found := sheet.from_row(opens))]:
            return [rows for sheet in own for rows in read(sheet, context)]
    return read_sheets([unfolded(sheet, context) for sheet in sheets], context)
