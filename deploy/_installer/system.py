"""The machine that is installed to: its folders, its user and its systemd."""

import fcntl
import os
import pwd
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

USER = "gridkeel"
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


class InstallError(Exception):
    """Its message names the cause and the remedy."""


class BusyError(InstallError):
    pass


class System:
    def __init__(self, root: Path = Path("/")) -> None:
        self.root = root
        self.opt = root / "opt/gridkeel"
        self.releases = self.opt / "releases"
        self.current = self.opt / "current"
        self.previous = self.opt / "previous"
        self.etc = root / "etc/gridkeel"
        self.site = self.etc / "site"
        self.state = root / "var/lib/gridkeel"
        self.card = root / "boot/firmware/gridkeel"
        self.units = root / "usr/local/lib/systemd/system"
        self.trial_units = root / "run/systemd/system"  # These outrank `units`, and are gone after a boot.

    def is_booted(self) -> bool:
        """False in a chroot or a container, where nothing can be started."""
        return self.trial_units.is_dir()

    def systemctl(self, *arguments: str) -> str:
        return run("systemctl", *arguments)

    def add_user(self, groups: tuple[str, ...]) -> None:
        lines = [f'u {USER} - "gridkeel" /var/lib/gridkeel', *(f"m {USER} {group}" for group in groups)]
        run("systemd-sysusers", f"--root={self.root}", "--inline", *lines)

    def user_ids(self) -> tuple[int, int]:
        user = pwd.getpwnam(USER)
        return user.pw_uid, user.pw_gid

    def run_as_user(self, *command: str | Path, timeout_s: float = 900) -> str:
        """All that reads the site's files or data runs as the service does."""
        return run(*command, ids=self.user_ids(), timeout_s=timeout_s)

    def make_user_folder(self, path: Path) -> None:
        path.mkdir(mode=0o750, parents=True, exist_ok=True)
        os.chown(path, *self.user_ids())

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.opt.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(self.opt / "lock", os.O_CREAT | os.O_WRONLY, 0o600), "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BusyError("Another gridkeel-admin is at work. Wait until it ends.") from None
            yield


def run(*command: str | Path, ids: tuple[int, int] | None = None, timeout_s: float = 3600) -> str:
    """Return a command's output. It gets none of the caller's settings for Python or pip."""
    user, group = ids if ids and ids[0] != os.geteuid() else (None, None)
    environment = {"PATH": _PATH, "LANG": "C.UTF-8", "PIP_CONFIG_FILE": os.devnull}
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace",
            env=environment, cwd="/", timeout=timeout_s, start_new_session=True,
            user=user, group=group, extra_groups=None if user is None else [],
        )  # fmt: skip
    except subprocess.TimeoutExpired:
        raise InstallError(f"{name} did not end within {timeout_s:.0f} s.") from None
    except OSError as error:
        raise InstallError(f"{command[0]} cannot be run: {error.strerror}.") from None
    if done.returncode:
        said = "\n".join((done.stderr.strip() or done.stdout.strip()).splitlines()[-20:])
        raise InstallError(said.removeprefix("Error: ") or f"{name} ended with code {done.returncode}.")
    return done.stdout


def write_file(path: Path, data: bytes) -> None:
    """Replace a file so that a power cut leaves the old one or the new one. An equal one is left alone."""
    if path.is_file() and path.read_bytes() == data:
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(data)
    flush(draft)
    draft.replace(path)
    flush(path)  # On FAT, the name points at the old file's clusters until the new file is flushed again.
    flush(path.parent)


def point_link(link: Path, target: Path) -> None:
    link.parent.mkdir(parents=True, exist_ok=True)
    draft = link.with_name(f".{link.name}.new")
    draft.unlink(missing_ok=True)
    draft.symlink_to(target)
    draft.replace(link)
    flush(link.parent)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def flush_tree(folder: Path) -> None:
    run("sync", "--file-system", folder)


def remove_tree(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)


def require_space(folder: Path, size_bytes: int, purpose: str) -> None:
    free_bytes = shutil.disk_usage(folder).free
    if free_bytes < size_bytes:
        raise InstallError(
            f"{folder} has {free_bytes / 1e6:.0f} MB free, and {purpose} needs {size_bytes / 1e6:.0f} MB. "
            "Free some space, or use a larger card."
        )


def say(text: str) -> None:
    """A lost terminal must not end an upgrade half-way."""
    try:
        os.write(1, f"{text}\n".encode(errors="replace"))
    except OSError:
        return
