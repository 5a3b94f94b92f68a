"""A gateway's, a replay's or the host's database as a table."""

from pathlib import Path

from gateway._core.text import shown
from gateway._core.time import format_time
from gateway._importer.context import Context
from gateway._importer.series import TimedRows
from gateway._store.reader import open_reader, read_contacts
from gateway._store.tables import power_table, prices_table, weather_table

_READERS = {"power": power_table, "weather": weather_table, "prices": prices_table}


def read_database(path: Path, context: Context) -> TimedRows:
    """Of several sites, `column` names one; otherwise it is the site file's own."""
    if context.kind not in _READERS:
        raise context.error(
            f"a database gives power, weather or prices, but no {context.kind}. Give a CSV file."
        )
    name = next(iter(context.reading.columns), None)
    sites = [contact.site for contact in read_contacts(path)]
    if len(sites) > 1 and name not in sites:
        if name or context.site_name not in sites:
            cause = f"the database holds several sites: {', '.join(map(shown, sites[:20]))}"
            raise context.ask(cause, "column", "SITE")
        name = context.site_name
    with open_reader(path, name if len(sites) > 1 else None) as reader:
        table = _READERS[context.kind](reader, None, None)
        context.describe(f"a gridkeel database of the site {shown(reader.site)}")
    if table is None:
        raise context.error(f"the database holds no {context.kind} yet. Let the gateway record for longer.")
    time_s = table.time_s
    return TimedRows(
        time_s, table.columns, lambda row: f"{path} at {format_time(time_s[row])}", table.duration_s
    )
