"""Read a settings file into its sections."""

import re
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from gateway._core.errors import InputError
from gateway._core.holidays import holidays_of
from gateway._core.text import LEGACY_ENCODING, decode, detect_encoding
from gateway._site.reading.toml_text import line_of, log, parse_toml, quoted, warn_of_thousands
from gateway._site.section import Section
from gateway._site.site import SITE_FORMAT, Site

_S = TypeVar("_S", bound=Section)
MAX_SETTINGS_BYTES = 1_000_000


def load_settings(path: Path, kind: type[_S], known_version: int) -> _S:
    """Read a TOML file as `kind`, refusing a `version` above the known one."""
    text = _read_text(path)
    # A newer format may not even parse, so its version is looked for in the text first.
    top = re.split(r"(?m)^[ \t]*\[", text, maxsplit=1)[0]
    if stated := re.search(r"(?m)^[ \t]*version[ \t]*=[ \t]*[\"']?(\d{1,9})", top):
        _check_version(int(stated[1]), known_version, path)
    document = parse_toml(text, path)
    _check_version(document.get("version"), known_version, path)
    warn_of_thousands(text, path)
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError:
        return _mend_or_refuse(document, kind, text, path)


def load_site(path: str | Path) -> Site:
    """Read and check a site file."""
    site = load_settings(Path(path), Site, SITE_FORMAT)
    if site.fcr and site.fcr.price_files:  # The planner and the replay get the site without its folder.
        files = tuple(
            str(Path(path).absolute().parent / Path(name).expanduser()) for name in site.fcr.price_files
        )
        site = replace(site, fcr=replace(site.fcr, price_files=files))
    if name := site.grid.announcements_file:
        file = str(Path(path).absolute().parent / Path(name).expanduser())
        site = replace(site, grid=replace(site.grid, announcements_file=file))
    _load_holidays(site, path)
    if site.risks_export_support and (site.generation_kw or site.tariff.export_is_supported):
        log.warning(
            "Warning: %s: a battery that both charges from the grid and discharges into it forfeits that "
            "year's support for what it feeds in (§19(3) EEG). In [battery], set grid_charging or "
            "grid_discharging to false. If export earns no support, set "
            "[tariff] export_is_supported = false.",
            path,
        )
    return site


def _load_holidays(site: Site, path: str | Path) -> None:
    """Read the calendar now if a window needs it, so that no control step waits for it or fails on it."""
    rule = site.rule
    windows = (*site.tariff.all_windows(), *rule.seasons, *rule.charge_windows, *rule.discharge_windows)
    if not any(window.needs_holidays for window in windows):
        return
    if not site.holiday_calendar and site.place.holidays is None:
        raise InputError(
            f"{path}: a window depends on holidays, and the time zone names no country. "
            'In [site], set holidays to a code such as "DE-HH".'
        )
    try:
        holidays_of(site.holiday_calendar)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    if len(data) > MAX_SETTINGS_BYTES:
        raise InputError(
            f"{path}: the file is over the limit of 1 MB. Give the settings file, which is TOML."
        )
    text = decode(data)
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(f"{path}: this is not plain text. Give the settings file, saved as UTF-8 text.")
    if detect_encoding(data) == LEGACY_ENCODING or "\ufffd" in text:
        odd = [
            f"line {n}, {quoted(line)}"
            for n, line in enumerate(text.split("\n"), 1)
            if not line.partition("#")[0].isascii()
        ]
        if odd:
            log.warning(
                "Warning: %s is not UTF-8, so check %s. If it is wrong, save the file as UTF-8.", path, odd[0]
            )
    return text


def _check_version(version: object, known_version: int, path: Path) -> None:
    if isinstance(version, int | float) and version > known_version:
        raise InputError(
            f"{path}: version {version} is newer than this gridkeel, which reads up to {known_version}. "
            "Upgrade gridkeel."
        )


def _mend_or_refuse(document: dict[str, Any], kind: type[_S], text: str, path: Path) -> _S:
    from gateway._site.reading.explain import MOST_PROBLEMS, SettingsReview

    review = SettingsReview(kind)
    mended = review.check(document, kind, ())
    if not review.problems:
        return msgspec.convert(mended, kind)
    placed = ((line_of(text, keys), message) for keys, message in review.problems[:MOST_PROBLEMS])
    raise InputError(
        "\n".join(f"{path}{f', line {line}' if line else ''}: {message}" for line, message in placed)
    )
