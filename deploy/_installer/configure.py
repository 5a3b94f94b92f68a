"""The site file and the files that it names: checked together, and taken together or not at all."""

import hashlib
import os
from pathlib import Path

from .manifest import sha256
from .release import Release
from .system import InstallError, System, flush_tree, point_link, remove_tree, say, write_file

SITE_FILE, MODEL_FILE = "site.toml", "model.signed"
_STATUS_FILE, _LAST_GOOD_FILE = "status.txt", "last-good.toml"
_NOT_SETTINGS = (_STATUS_FILE, _LAST_GOOD_FILE, "install.txt")
MAX_FOLDER_BYTES = 64_000_000
_MAX_FILES = 1000


def take_site(system: System, release: Release, folder: Path) -> str:
    """Check a folder and make a copy of it the one in use. Returns the site's name and mode."""
    files = _read_folder(folder)
    digest = hashlib.sha256(repr([(name, hashlib.sha256(data).digest()) for name, data in files]).encode())
    copy = system.etc / f"site-{digest.hexdigest()[:12]}"
    in_use = system.site.resolve()
    try:
        if copy.resolve() != in_use:
            _write_copy(system, copy, files)
        described = system.run_as_user(*release.probe("site", copy / SITE_FILE)).strip()
    except (InstallError, OSError) as error:
        if copy.resolve() != in_use:
            remove_tree(copy)
        raise InstallError(str(error).replace(f"{copy}/", "")) from None
    if copy.resolve() != in_use:
        point_link(system.site, copy)
        for other in system.etc.glob("site-*"):
            if other.resolve() not in (copy.resolve(), in_use):  # The daemon may still be reading the last.
                remove_tree(other)
    return described


def _read_folder(folder: Path) -> list[tuple[str, bytes]]:
    if not (folder / SITE_FILE).is_file():
        raise InstallError(f"{folder} holds no {SITE_FILE}. Put it there, with no .txt after its name.")
    files: list[tuple[str, bytes]] = []
    size_bytes = 0
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        is_hidden = any(part.startswith(".") for part in name.parts)  # macOS leaves these on a card.
        if is_hidden or not path.is_file() or str(name) in _NOT_SETTINGS or ".tar" in name.suffixes:
            continue
        size_bytes += path.stat().st_size
        if size_bytes > MAX_FOLDER_BYTES or len(files) == _MAX_FILES:
            raise InstallError(
                f"{folder} holds over {MAX_FOLDER_BYTES / 1e6:.0f} MB or {_MAX_FILES} files. "
                f"Leave only {SITE_FILE} and the files that it names."
            )
        if path.name == "signing.key":
            raise InstallError(f"{path} is the secret key. Keep it on the host, and give signing.pub.")
        files.append((str(name), path.read_bytes()))
    return sorted(files)


def _write_copy(system: System, copy: Path, files: list[tuple[str, bytes]]) -> None:
    """It may hold passwords: the service can read it, and nobody else."""
    remove_tree(copy)
    copy.mkdir(mode=0o750, parents=True)
    os.chown(copy, -1, system.user_ids()[1])
    for name, data in files:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        (copy / name).write_bytes(data)
    flush_tree(copy)


def take_model(system: System, release: Release) -> str | None:
    """Install the folder's model once, so that it never displaces one that was pushed later."""
    model, taken = system.site / MODEL_FILE, system.etc / "model.sha256"
    if not model.exists():
        return None
    verdict = f"OK: {MODEL_FILE} was installed."
    if taken.exists() and taken.read_text() == sha256(model):
        return verdict
    try:
        system.run_as_user(
            release.gridkeel, "model", "install", system.site / SITE_FILE, model, "--state", system.state
        )
    except InstallError as error:
        return "FAILED: " + str(error).replace(f"{system.site}/", "")
    write_file(taken, sha256(model).encode())
    return verdict


def take_card(system: System, release: Release) -> bool:
    """Take what is on the boot partition, and say there what came of it. False if something was refused."""
    try:
        lines = [f"OK: {SITE_FILE} is in use: {take_site(system, release, system.card)}."]
        lines += filter(None, [take_model(system, release)])
    except (InstallError, OSError) as error:
        outcome = (
            f"The gateway runs on with the last good one. A copy of that is {_LAST_GOOD_FILE}."
            if system.site.exists()
            else "There is no earlier one, so the gateway is NOT running."
        )
        lines = [f"FAILED: {SITE_FILE} was refused.", outcome, "", str(error)]
    say("\n".join(lines))
    try:
        if system.site.exists():
            write_file(system.card / _LAST_GOOD_FILE, (system.site / SITE_FILE).read_bytes())
        write_file(system.card / _STATUS_FILE, "\n".join([*lines, ""]).encode(errors="replace"))
    except OSError as error:
        say(f"The boot partition cannot be written: {error.strerror}.")
    return not any(line.startswith("FAILED") for line in lines)
