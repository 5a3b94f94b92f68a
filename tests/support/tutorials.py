"""A tutorial's commands, typed into one shell as a reader would."""

import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.command import GRIDKEEL
from tests.support.servers import free_port

_PORTS = ("1883", "1884", "5020", "8080")
_DONE = "@@ exit"


def steps(text):
    """Each command after a `$ ` in a console block, with the lines that it is shown to print."""
    found = []
    for block in re.findall(r"^```console\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command = re.match(r"[^\n]*<<'EOF'\n.*?\nEOF\n|(?:[^\n]*\\\n)*[^\n]*\n", step, re.DOTALL)[0]
            found.append((command, step[len(command) :].splitlines()))
    return found


def _shape(text):
    """Figures, hashes and spacing differ from run to run."""
    return re.sub(r"\s+", " ", re.sub(r"\b[0-9a-f]{8,}\b|[-+]?\d[\d.,]*", "#", text)).strip()


def missing_lines(shown, printed):
    parts = (_shape(part) for line in shown for part in line.split("…"))
    return [part for part in parts if part not in _shape(printed)]


class Shell:
    """The ports that a tutorial names are swapped for free ones, also in the site files that it writes."""

    def __init__(self, process, folder):
        self._process, self._folder, self._ports = (
            process,
            folder,
            {port: str(free_port()) for port in _PORTS},
        )

    def _moved(self, text):
        return re.sub(
            rf"(?:(?<=127.0.0.1:)|(?<=-p ))({'|'.join(_PORTS)})\b", lambda port: self._ports[port[0]], text
        )

    def type(self, command):
        """Returns the exit code and all that was printed."""
        self._process.stdin.write(f"{self._moved(command)}code=$?; echo; echo {_DONE} $code\n")
        self._process.stdin.flush()
        printed = ""
        while not (line := self._process.stdout.readline()).startswith(_DONE):
            assert line, f"the shell ended: {printed}"
            printed += line
        for path in self._folder.rglob("*.toml"):
            if (moved := self._moved(text := path.read_text())) != text:
                path.write_text(moved)
        return int(line.split()[-1]), printed

    def follow(self, command, shown):
        """A reader takes a moment between commands. So one that only looks is repeated until it shows it."""
        only_looks = re.match(r"gridkeel (status|check|fleet|log)\b", command)
        deadline_s = time.monotonic() + (90 if only_looks else 0)
        while True:
            code, printed = self.type(command)
            missing = missing_lines(shown, printed)
            if not (code or missing):
                return printed
            assert time.monotonic() < deadline_s, f"{command}exits {code}, and lacks {missing}:\n{printed}"
            time.sleep(1)


@contextmanager
def shell(folder):
    env = os.environ | {"PATH": f"{Path(GRIDKEEL).parent}:{os.environ['PATH']}:/usr/sbin"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        ["bash"], cwd=folder, env=env, text=True, start_new_session=True, **pipes
    ) as process:
        try:
            yield Shell(process, folder)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
