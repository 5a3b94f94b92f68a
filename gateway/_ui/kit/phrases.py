"""A page's sentences in each language, kept in a TOML file beside its code.

    saves.en = "It saves {amount} a year."
    saves.de = "Er spart {amount} im Jahr."

`say = Phrasebook(path, "de")` then gives `say("saves", amount=say.amount(1200, "EUR"))`.
"""

import tomllib
from functools import cache
from pathlib import Path
from string import Formatter
from typing import get_args
from zoneinfo import ZoneInfo

from gateway._ui.kit import words
from gateway._ui.kit.words import Language


class Phrasebook:
    """Sentences, numbers and times in one language. All are plain text, which `tag` escapes."""

    def __init__(self, path: Path, language: Language = "en") -> None:
        self.language: Language = language
        self._phrases = _read(path)

    def __call__(self, key: str, /, **values: object) -> str:
        return self.template(key).format(**values)

    def __contains__(self, key: str) -> bool:
        return key in self._phrases

    def template(self, key: str) -> str:
        """A sentence with its {blanks} still open, for a script to fill."""
        return self._phrases[key][self.language]

    def number(self, value: float | None, decimals: int | None = None, signed: bool = False) -> str:
        return words.number(value, decimals, signed, self.language)

    def exact(self, value: float) -> str:
        """A figure that a user stated, with as many decimals as it has, up to five."""
        return self.number(value, len(f"{value:.5f}".rstrip("0").partition(".")[2]))

    def amount(
        self, value: float | None, unit: str, decimals: int | None = None, signed: bool = False
    ) -> str:
        return words.amount(value, unit, decimals, signed, self.language)

    def percent(self, share: float | None, decimals: int = 0) -> str:
        return words.percent(share, decimals, self.language)

    def duration(self, seconds: float) -> str:
        return words.duration(seconds, self.language)

    def date(self, time_s: float, zone: ZoneInfo) -> str:
        return words.local_date(time_s, zone, self.language)

    def time(self, time_s: float, zone: ZoneInfo, seconds: bool = False) -> str:
        return words.local_time(time_s, zone, seconds, self.language)


@cache
def _read(path: Path) -> dict[str, dict[str, str]]:
    """A phrase that lacks a language or a blank fails at once, and not on the day that it is first shown."""
    phrases: dict[str, dict[str, str]] = tomllib.loads(path.read_text(encoding="utf-8"))
    for key, texts in phrases.items():
        blanks = {
            frozenset(part[1] for part in Formatter().parse(text) if part[1]) for text in texts.values()
        }
        if set(texts) != set(get_args(Language)) or len(blanks) > 1:
            raise ValueError(f"{path.name}: {key} needs every language, each with the same blanks")
    return phrases
