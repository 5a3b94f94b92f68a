"""Run the installed command as a user would."""

import subprocess
import sys
from pathlib import Path

GRIDKEEL = str(Path(sys.executable).with_name("gridkeel"))


def gridkeel(*arguments, code=0, **options):
    """Run to the end, and check the exit code and that no traceback was printed."""
    done = subprocess.run([GRIDKEEL, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
