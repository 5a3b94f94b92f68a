"""The soak's processes and the gateway's disk."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeVar

from benchmarks._uplink.rig import proc_number

T = TypeVar("T")
_PATIENCE_S = 120.0
_UNSHARE = ("unshare", "--map-root-user", "--mount")
_INSIDE = "GRIDKEEL_SOAK_OWN_MOUNTS"


class StallError(Exception):
    """Something that must happen did not, although the site's time stood still for it."""


def wait_for(what: str, condition: Callable[[], T | None], pause_s: float = 0.001) -> T:
    began_s = time.monotonic()
    while not (result := condition()):
        if (waited_s := time.monotonic() - began_s) > _PATIENCE_S:
            raise StallError(f"waited {_PATIENCE_S:g} s in vain for {what}")
        time.sleep(max(pause_s, min(waited_s / 10, 0.1)))
    return result


class Usage(NamedTuple):
    memory_mb: float  # The process's own, without pages of files, which come and go.
    files: int
    threads: int


class Process:
    """A program that can be ended and started again."""

    def __init__(self, log: Path, *command: object) -> None:
        self.log, self._command = log, list(map(str, command))
        self._child: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    def start(self) -> None:
        with self.log.open("ab") as log:
            self._child = subprocess.Popen(self._command, stdout=log, stderr=log, process_group=0)

    def send(self, number: signal.Signals) -> None:
        if self._child:
            self._child.send_signal(number)

    def check_alive(self) -> None:
        if self._child and self._child.poll() is not None:
            raise StallError(f"the {self.log.stem} ended by itself, with code {self._child.returncode}")

    def terminate(self) -> int:
        """Ask it to end, and return its exit code."""
        assert self._child
        child = self._child
        child.terminate()
        wait_for(f"the {self.log.stem} to stop", lambda: child.poll() is not None)
        self._child = None
        return child.returncode

    def kill(self) -> None:
        """With its children, as systemd or a power cut would."""
        if self._child:
            with suppress(ProcessLookupError):
                os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()
            self._child = None

    def usage(self) -> Usage:
        assert self.pid
        return Usage(
            proc_number(self.pid, "status", "RssAnon") * 1024 / 1e6,
            len(list(Path(f"/proc/{self.pid}/fd").iterdir())),
            proc_number(self.pid, "status", "Threads"),
        )


def mosquitto(folder: Path, name: str, port: int) -> Process:
    config = folder / f"{name}.conf"
    config.write_text(f"user root\nlistener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
    return Process(folder / f"{name}.log", shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", config)


def enter_own_mounts() -> None:
    """Start again where a mount needs no privilege and is seen by nobody else, if the system allows it."""
    if _INSIDE in os.environ or not shutil.which(_UNSHARE[0]):
        return
    if subprocess.run([*_UNSHARE, "true"], capture_output=True, check=False).returncode == 0:
        os.execvpe(_UNSHARE[0], [*_UNSHARE, sys.executable, *sys.orig_argv[1:]], os.environ | {_INSIDE: "1"})


class Disk:
    """A small tmpfs that ballast fills. Without one, a limit on the gateway's file size fails every write."""

    def __init__(self, path: Path) -> None:
        path.mkdir()
        self.path = path
        mount = ["mount", "-t", "tmpfs", "-o", "size=96m", "none", str(path)]
        self.is_tmpfs = (
            _INSIDE in os.environ and subprocess.run(mount, capture_output=True, check=False).returncode == 0
        )
        self._ballast = path / "ballast"

    def keep(self, is_full: bool, writer: Process) -> None:
        """Call it often: whatever the gateway frees is taken away again."""
        if not self.is_tmpfs:
            if writer.pid:
                most = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
                resource.prlimit(writer.pid, resource.RLIMIT_FSIZE, (0 if is_full else most, most))
        elif is_full:
            with self._ballast.open("ab", buffering=0) as file, suppress(OSError):
                while file.write(bytes(min(shutil.disk_usage(self.path).free, 2**20))):
                    pass
        else:
            self._ballast.unlink(missing_ok=True)

    def close(self, keep_in: Path) -> None:
        if self.is_tmpfs:
            self._ballast.unlink(missing_ok=True)
            shutil.copytree(self.path, keep_in, ignore=shutil.ignore_patterns("*.sock"))
            subprocess.run(["umount", "--lazy", str(self.path)], check=True)
