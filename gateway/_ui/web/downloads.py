"""The database as CSV files, with the columns of `gridkeel log --csv`."""

import io
import threading
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

from gateway._core.errors import InputError
from gateway._core.time import DAY_S, parse_time
from gateway._site.site import Site
from gateway._store.listing import Selection, list_bills, list_rows
from gateway._store.reader import open_reader
from gateway._ui.row_output import RowPrinter
from gateway._ui.web.server import Download

# How many days each file covers at most. They are made in the control process, so none is unbounded.
LONGEST_DAYS = {"steps": 1, "quarters": 366, "events": 3660, "bills": 3660}
_ROWS_AT_ONCE = 100


class Downloads:
    def __init__(self, site: Site, state_dir: Path) -> None:
        self._site, self._state_dir = site, state_dir
        self._busy = threading.Lock()  # One at a time, which leaves the server's other thread to the page.

    def csv(self, kind: str, query: Mapping[str, str], now_s: float) -> Download:
        """`from` and `until` are as on the command line. With neither, the file ends now."""
        longest_s = LONGEST_DAYS[kind] * DAY_S
        given = {
            key: parse_time(query[key], self._site.zone, key) for key in ("from", "until") if key in query
        }
        until_s = given.get("until", given["from"] + longest_s if "from" in given else now_s + 1)
        from_s = given.get("from", until_s - longest_s)
        if not 0 < until_s - from_s <= longest_s + 3600:  # A local day may have 25 hours.
            raise InputError(f"from must be before until, and at most {LONGEST_DAYS[kind]} days before it.")
        chunks = self._chunks(kind, Selection(kind=kind, from_s=max(from_s, 0), until_s=until_s))
        next(chunks)  # Any refusal comes now, while it can still be the answer.
        return Download(f"{kind}.csv", chunks)

    def _chunks(self, kind: str, selection: Selection) -> Iterator[bytes]:
        if not self._busy.acquire(blocking=False):
            raise InputError("Another download is running. Try again once it has ended.")
        try:
            with open_reader(self._state_dir, self._site.name) as reader:
                listing = (
                    list_bills(reader, "day", selection) if kind == "bills" else list_rows(reader, selection)
                )
                yield b""
                text, rows = io.StringIO(), iter(listing.rows)
                printer = RowPrinter("csv", {}, text)
                while True:
                    printer.echo(listing._replace(rows=islice(rows, _ROWS_AT_ONCE)))
                    if not text.tell():
                        return
                    yield text.getvalue().encode()
                    text.seek(0)
                    text.truncate()
        finally:
            self._busy.release()
