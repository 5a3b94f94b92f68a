"""Copying the host's database to InfluxDB 1, 2 or 3. It trails behind, so no acknowledgement waits for it."""

import gzip
import logging
import re
import sqlite3
import threading
from base64 import b64encode
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from typing import Self
from urllib.parse import urlencode, urlsplit

from gateway._core.errors import InputError
from gateway._store.database import open_to_read, read_state
from gateway._store.schema import STREAMS, Stream
from training._fleet.collect.lines import quarter_line, step_line

log = logging.getLogger(__name__)

_BATCH_ROWS = 2000
_IDLE_S = 1.0
_LONGEST_PAUSE_S = 30.0
_LIMIT = re.compile(r"exceed|\blimit\b")
_LINES = {"steps": step_line, "quarters": quarter_line}


class InfluxError(Exception):
    """A write failed, and may work later."""

    def __init__(self, message: str, retry_after_s: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True)
class Influx:
    """Where to write. `name` holds no secret."""

    name: str
    authorization: str | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        url: str,
        environment: Mapping[str, str],
        *,
        database: str | None,
        org: str | None,
        bucket: str | None,
    ) -> Self:
        """Version 1 with a database, version 2 with a bucket."""
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or parts.query or not (url.isascii() and url.isprintable()) or " " in url:
            raise InputError("--influx: this is not a server's URL. Write it as http://localhost:8086.")
        if bool(database) == bool(bucket) or bool(bucket) != bool(org):
            raise InputError(
                "--influx needs either --influx-db (version 1), or --influx-org and --influx-bucket (2)."
            )
        if "@" in parts.netloc:
            raise InputError(
                "--influx: a login here would show in `ps`. Set INFLUX_USERNAME and INFLUX_PASSWORD."
            )
        token = environment.get("INFLUX_TOKEN", "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("INFLUX_TOKEN holds a character that no token has. Copy it again.")
        route = f"write?{urlencode({'db': database})}"
        if bucket:
            route = f"api/v2/write?{urlencode({'org': org, 'bucket': bucket})}"
        authorization = f"Token {token}" if token else None
        if not token and (user := environment.get("INFLUX_USERNAME")):
            login = f"{user}:{environment.get('INFLUX_PASSWORD', '')}"
            authorization = f"Basic {b64encode(login.encode()).decode()}"
        return cls(f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}/{route}", authorization)

    def write(self, lines: list[str]) -> None:
        status, text, retry_after = self._post("\n".join(lines).encode())
        if status == 413 and len(lines) > 1:
            self.write(lines[: len(lines) // 2])
            self.write(lines[len(lines) // 2 :])
        elif _is_too_old(status, text) and "partial write" not in text:
            log.warning("InfluxDB refused old points, which stay in the SQLite database: %s", text)
            self._write_recent(lines)
        else:
            _check_reply(status, text, retry_after)

    def _write_recent(self, lines: list[str]) -> None:
        """InfluxDB Cloud may refuse a whole batch for its oldest point. Find the edge by halving."""
        untaken = sorted(lines, key=lambda line: int(line.rpartition(" ")[2]))
        while len(untaken) > 1:  # The first is always too old.
            older, newer = untaken[: len(untaken) // 2], untaken[len(untaken) // 2 :]
            status, text, retry_after = self._post("\n".join(newer).encode())
            if _is_too_old(status, text):
                untaken = newer
            else:
                _check_reply(status, text, retry_after)
                untaken = older

    def _post(self, body: bytes) -> tuple[int, str, str]:
        """No redirect is followed, so the token goes to this server alone."""
        parts = urlsplit(self.name)
        headers = {"Content-Type": "text/plain; charset=utf-8", "Content-Encoding": "gzip"}
        if self.authorization:
            headers["Authorization"] = self.authorization
        kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        try:
            with closing(kind(parts.netloc, timeout=30)) as http:
                http.request("POST", f"{parts.path}?{parts.query}", gzip.compress(body, 1), headers)
                reply = http.getresponse()
                text = " ".join(reply.read(300).decode(errors="replace").split())
                return reply.status, text, reply.getheader("Retry-After", "")
        except (OSError, HTTPException) as error:
            raise InfluxError(str(error)) from None


def _is_too_old(status: int, text: str) -> bool:
    """By version, the status for this is 400, 403, 422 or 500."""
    return status >= 400 and ("outside of the retention period" in text or "beyond retention policy" in text)


def _check_reply(status: int, text: str, retry_after: str) -> None:
    # A limit on databases, tables, columns or series can be raised, so points that meet one are kept.
    # Version 3 answers 422 for that, and has then stored nothing.
    is_partial = status in (400, 422) and "partial write" in text and not _LIMIT.search(text)
    if is_partial or _is_too_old(status, text):
        # The other points are stored, and these would be refused for ever: most often they are too old.
        log.warning("InfluxDB left out some points, which stay in the SQLite database: %s", text)
    elif status != 204:
        hint = {401: "Check the login or token. ", 404: "Create the database or bucket. "}.get(status, "")
        raise InfluxError(
            f"HTTP {status}. {hint}{text}", float(retry_after) if retry_after.isdecimal() else 0.0
        )


class InfluxCopier:
    """Its place moves only after a write succeeded. It only reads, and has `remember` store that place."""

    def __init__(
        self, path: Path, influx: Influx, remember: Callable[[str, object], None], *, from_start: bool = False
    ) -> None:
        self.error: str | None = None
        self._influx, self._remember = influx, remember
        self._key = f"influx.{influx.name}"
        self._connection = open_to_read(path)
        self._copied: dict[Stream, int] = {} if from_start else read_state(self._connection, self._key, {})
        if from_start:
            remember(self._key, {})
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="influx", daemon=True)

    @property
    def last_step_id(self) -> int:
        return self._copied.get("steps", 0)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(5)

    def copy_some(self) -> bool:
        """Write the next rows, and say whether more are waiting."""
        copied = dict(self._copied)
        lines, has_more = [], False
        stream: Stream
        for stream in ("steps", "quarters"):
            rows = self._connection.execute(
                f"""SELECT {stream}.id, name, seq, run, {", ".join(STREAMS[stream])} FROM {stream}
                CROSS JOIN sites ON sites.id = site_id WHERE {stream}.id > ?
                ORDER BY 1 LIMIT {_BATCH_ROWS}""",
                (copied.get(stream, 0),),
            ).fetchall()
            if rows:
                lines += [_LINES[stream](row[1], row[2], row[3], row[4:]) for row in rows]
                copied[stream] = rows[-1][0]
                has_more |= len(rows) == _BATCH_ROWS
        if lines:
            self._influx.write(lines)
            self._copied = copied
            self._remember(self._key, copied)
        return has_more

    def _run(self) -> None:
        pause_s = 0.0
        while not self._stopping.wait(pause_s):
            try:
                pause_s = 0.0 if self.copy_some() else _IDLE_S
            except (InfluxError, sqlite3.Error) as error:
                if self.error is None:
                    log.warning(
                        "Cannot write to %s: %s. Rows wait in the database.", self._influx.name, error
                    )
                self.error = str(error)
                asked_s = min(getattr(error, "retry_after_s", 0.0), 3600)
                pause_s = max(min(pause_s * 2, _LONGEST_PAUSE_S), _IDLE_S, asked_s)
            else:
                if self.error is not None:
                    log.info("InfluxDB takes rows again.")
                self.error = None
        self._connection.close()
