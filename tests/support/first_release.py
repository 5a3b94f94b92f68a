"""Release 1.0 itself, installed from this repository's history. It is made once, and kept in build/."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.standin import tool

COMMIT = "8398f5f"
ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "build/release-1.0"


def first_release():
    """The folder with its source, and its environment in .venv."""
    if not (FOLDER / ".venv/bin/gridkeel").exists():
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip("this checkout lacks the history of release 1.0")
        FOLDER.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=FOLDER, check=True)
        tool(sys.executable, "-m", "venv", ".venv", cwd=FOLDER)
        tool(str(FOLDER / ".venv/bin/pip"), "install", "-qc", "constraints.txt", "-e", ".[train]", cwd=FOLDER)
    return FOLDER
