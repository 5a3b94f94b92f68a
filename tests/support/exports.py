"""Small users' files for tests."""

from datetime import UTC, datetime

from gateway._core.time import format_time
from gateway._importer.read import read_table
from gateway._site.files import Reading


def read_text(folder, text, kind="power", site=None, encoding="utf-8", **reading):
    path = folder / "export.csv"
    path.write_bytes(text.encode(encoding) if isinstance(text, str) else text)
    return read_table(path, kind, site, Reading(**reading) if reading else None)


def times(table):
    return [format_time(time_s)[:16] for time_s in table.time_s]


def epoch_s(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def lines(header, *rows):
    return "\n".join([header, *rows]) + "\n"
