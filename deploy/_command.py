"""What the commands that run on a workstation share."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from deploy._installer.system import InstallError
from gateway._core.errors import InputError


def run_tool(*command: str | Path, cwd: Path | None = None) -> str:
    """Run a program, which may be in sbin though the user is not root."""
    program = shutil.which(command[0], path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/sbin"]))
    if program is None:
        raise InputError(f"{command[0]} is not installed. On Debian: apt install mtools e2fsprogs")
    done = subprocess.run(
        [program, *command[1:]],
        stdin=subprocess.DEVNULL,
        cwd=cwd,
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        said = "\n".join((done.stderr.strip() or done.stdout.strip()).splitlines()[-20:])
        raise InputError(said.removeprefix("Error: ") or f"{command[0]} ended with code {done.returncode}.")
    return done.stdout


def tell(text: str) -> None:
    click.echo(text, err=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Bad input exits 2 with its message and no traceback."""
    try:
        yield
    except (InputError, InstallError, OSError) as error:
        tell(f"Error: {error}")
        sys.exit(2)
