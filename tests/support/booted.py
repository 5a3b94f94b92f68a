"""A gateway on the emulated board, with the twin outside, behind its serial port."""

import json
import os
import subprocess
import time
from contextlib import contextmanager

import pytest

from tests.support import rivers
from tests.support.cards import SITE
from tests.support.command import GRIDKEEL
from tests.support.servers import wait_until

SUITE = os.environ.get("GRIDKEEL_BOOT")
NEEDS_QEMU = [
    pytest.mark.slow,
    pytest.mark.timeout(5400),
    pytest.mark.skipif(not SUITE, reason="set GRIDKEEL_BOOT to bookworm or trixie"),
]
STATUS = "gridkeel status --state /var/lib/gridkeel --json"
# Emulation is slow, and the twin shares its machine.
PATIENT_SITE = SITE.replace('baud=115200"', 'baud=115200"\ntimeout_s = 20\npoll_s = 2') + (
    '\n[control]\nmode = "active"\nclock = "trusted"\nstale_after_s = 60\n'
    "\n[planning]\ntime_limit_s = 600\n\n[forecast]\ntrees = 20\n"
)


@contextmanager
def running_twin(folder):
    """A plant that exports 20 kW, so that the battery has something to do."""
    (folder / "twin.toml").write_text(PATIENT_SITE.replace("/dev/ttyS0", str(folder / "tty")))
    rivers.write_series(folder / "surplus.csv", "residual_kw", [-20] * 24, 900, int(time.time()))
    command = [GRIDKEEL, "simulate", folder / "twin.toml", "--power", folder / "surplus.csv", "--soc", "0.2"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until((folder / "tty").exists, "the twin's port", 300)
            yield folder / "tty"
        finally:
            process.terminate()


def status(board):
    return json.loads(board.run(STATUS))


def current(board):
    return board.run("readlink /opt/gridkeel/current")


def wait_for_steps(board):
    board.wait("systemctl -q is-active gridkeel")
    wait_until(lambda: status(board)["steps"] >= 3, "control steps", 600)


def first_row(board):
    query = "SELECT * FROM results ORDER BY seq LIMIT 1"
    opened = "sqlite3.connect('file:/var/lib/gridkeel/gateway.db?mode=ro', uri=True)"
    return board.run(f"""python3 -c "import sqlite3; print({opened}.execute('{query}').fetchall()[0])" """)


def unpack_variant(board, line):
    """The same bundle with one more line in its unit, which makes it another release."""
    board.run(
        "rm -rf /var/tmp/new && mkdir /var/tmp/new && cd /var/tmp/new"
        " && tar -xf /dev/vdb --strip-components=1 --warning=no-timestamp"
        f" && sed -i '/^Type=notify/a {line}' units/gridkeel.service"
        " && sed -i '/units.gridkeel.service/d' SHA256SUMS && sha256sum units/gridkeel.service >> SHA256SUMS"
    )
