"""What is known about a file besides its content, and how the reader speaks to the user."""

import logging
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import msgspec

from gateway._core.errors import InputError
from gateway._core.table import Kind
from gateway._importer import limits
from gateway._site.files import Reading

log = logging.getLogger("gateway._importer")


class OpenQuestionError(InputError):
    """The file cannot tell something that the setting `key` can."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class Context:
    source: str
    kind: Kind
    reading: Reading = field(default_factory=Reading)
    site_zone: tzinfo | None = None
    site_name: str | None = None
    is_feed: bool = False  # A fetched reply: no setting applies, and its known conventions are not news.
    header_lines: int | None = None  # Set for formats whose rows are entries and not lines.
    # What earlier files of the same series have shown, by key of Reading.
    learnt: dict[str, str] = field(default_factory=dict)
    is_quiet: bool = False  # For a look at series that may not be used.
    said: set[str] = field(default_factory=set)  # The series of one table would each say the same.

    def told(self, **settings: str) -> "Context":
        """With settings that the file's format fixes."""
        return replace(self, reading=msgspec.structs.replace(self.reading, **settings))

    def describe(self, fact: str) -> None:
        """A fact that only `gridkeel import` prints."""
        self._say(logging.DEBUG, f"{self.source}: {fact}")

    def assume(self, assumption: str, key: str | None = None, other: str = "") -> None:
        """A safe assumption, and the setting that overrules it."""
        remedy = f" If not, {self.remedy(key, other)}." if key else ""
        self._say(logging.DEBUG if self.is_feed else logging.INFO, f"{self.source}: {assumption}.{remedy}")

    def warn(self, warning: str) -> None:
        self._say(logging.WARNING, f"Warning: {self.source}: {warning}")

    def _say(self, level: int, message: str) -> None:
        if not self.is_quiet and message not in self.said:
            self.said.add(message)
            log.log(level, "%s", message)

    def check_loss(self, lost_rows: int, rows: int, what: str) -> None:
        """Ask before much of the wanted series turns into gaps."""
        if limits.is_much(lost_rows, rows) and not self.reading.gaps:
            raise self.ask(f"{lost_rows:,} of {rows:,} {what}, and would go unused", "gaps", "leave", "fill")

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def ask(self, cause: str, key: str, *values: str, line: int | None = None) -> OpenQuestionError:
        return OpenQuestionError(
            f"{self.place(line)}: {cause}. To settle it, {self.remedy(key, *values)}.", key
        )

    def place(self, line: int | None) -> str:
        if line is None:
            return self.source
        return f"{self.source}, " + (
            f"entry {line - self.header_lines}" if self.header_lines else f"line {line}"
        )

    def remedy(self, key: str, *values: str) -> str:
        if self.is_feed:
            return "fetch it again, or use another service"
        setting = f"{key} = " + " or ".join(f'"{value}"' for value in values)
        if self.kind == "inflow":
            return f"set {setting} under [files.inflow] in the cascade file"
        flag = f"--{key.replace('_', '-')} " + "|".join(f'"{v}"' if " " in v else v for v in values)
        return f"give `gridkeel import` {flag}, or set {setting} under [files.{self.kind}] in the site file"
