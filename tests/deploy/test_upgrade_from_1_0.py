"""A card made by release 1.0 is upgraded to this one, on an emulated ARM board. Tests run in order.

GRIDKEEL_BOOT=bookworm pytest -m slow -s tests/deploy/test_upgrade_from_1_0.py
"""

import hashlib
import sys

import pytest

from gateway import __version__
from tests.support import rivers
from tests.support.board import CONSOLE_UNIT, Board
from tests.support.booted import (
    NEEDS_QEMU,
    PATIENT_SITE,
    STATUS,
    SUITE,
    first_row,
    running_twin,
    status,
    unpack_variant,
    wait_for_steps,
)
from tests.support.first_release import ROOT, first_release
from tests.support.models import factory_history
from tests.support.standin import debian_root, make_base_image, tool

pytestmark = NEEDS_QEMU
PYTHON = {"bookworm": "3.11", "trixie": "3.13"}.get(SUITE)
CARD = "/boot/firmware/gridkeel"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("upgrade")


@pytest.fixture(scope="module")
def board(folder):
    old = first_release()
    python, gridkeel = str(old / ".venv/bin/python"), str(old / ".venv/bin/gridkeel")
    (folder / "site.toml").write_text(PATIENT_SITE)
    power = factory_history()
    rivers.write_series(folder / "power.csv", "residual_kw", power["residual_kw"], 900, int(power.time_s[0]))
    tool(gridkeel, "keygen", "--out", ".", cwd=folder)
    tool(gridkeel, "train", "site.toml", "--power", "power.csv", "--out", "site.model", cwd=folder)
    root = debian_root(SUITE)
    (root / "etc/systemd/system/console.service").write_text(CONSOLE_UNIT)
    tool(
        python, "-m", "deploy.image", make_base_image(root, folder / "base.img"),
        "--site", folder / "site.toml", "--trusted-key", folder / "signing.pub", "--out", folder / "card.img",
        "--model", folder / "site.model", "--signing-key", folder / "signing.key", cwd=old,
    )  # fmt: skip
    (folder / "base.img").unlink()
    bundle = tool(sys.executable, "-m", "deploy.bundle", "--python", PYTHON, "--out", folder, cwd=ROOT)
    with running_twin(folder) as port:
        board = Board(folder / "card.img", root, port, bundle.strip())
        try:
            board.power_on()
            yield board
        finally:
            board.cut_power()


def assert_at_work(board, folder, version):
    wait_for_steps(board)
    board.wait(f"sleep 30; {STATUS} | grep -q fresh_plan")  # Each call takes the one core from the planner.
    found = status(board)
    assert (found["version"], found["plan"]["basis"], found["store"]["error"]) == (version, "model", None)
    assert found["model"]["sha256"] == hashlib.sha256((folder / "site.model").read_bytes()).hexdigest()


def test_the_first_release_runs(board, folder):
    board.wait(f"grep -qsE '^(OK|FAILED)' {CARD}/install.txt", 3000)
    assert_at_work(board, folder, "1.0.0")
    board.wait("[ $(gridkeel log --state /var/lib/gridkeel --csv | wc -l) -gt 2 ]")


def test_after_a_failed_upgrade_it_runs_again_with_its_data(board, folder):
    row = first_row(board)
    unpack_variant(board, "PrivateDevices=yes")
    assert "does not take control steps" in board.run(
        "/var/tmp/new/gridkeel-admin install --trial-s 45", code=2
    )
    assert_at_work(board, folder, "1.0.0")
    assert first_row(board) == row


def test_its_own_card_installer_takes_this_release(board, folder):
    row = first_row(board)
    board.run(
        f"rm -r /var/tmp/new {CARD}/install.txt; cat /dev/vdb > {CARD}/gridkeel-{__version__}-arm64.tar; sync"
    )
    board.cut_power()
    board.power_on()
    board.wait(f"grep -qsE '^(OK|FAILED)' {CARD}/install.txt", 3000)
    assert board.run(f"cat {CARD}/install.txt").startswith("OK")
    assert_at_work(board, folder, __version__)
    assert first_row(board).startswith(row.removesuffix(")"))  # The view has gained columns.
