"""A stand-in card's life on an emulated ARM board with no network, under systemd. Tests run in order.

    GRIDKEEL_BOOT=bookworm pytest -m slow -s tests/deploy/test_first_boot.py

GRIDKEEL_BUNDLE may name an arm64 bundle that is made already. The twin runs outside, behind the serial port.
"""

import hashlib
import json
import os
import sys
from pathlib import Path

import pytest

from tests.support import rivers
from tests.support.board import CONSOLE_UNIT, Board
from tests.support.booted import (
    NEEDS_QEMU,
    PATIENT_SITE,
    SUITE,
    current,
    first_row,
    running_twin,
    status,
    unpack_variant,
    wait_for_steps,
)
from tests.support.command import gridkeel
from tests.support.models import factory_history
from tests.support.servers import wait_until
from tests.support.standin import debian_root, make_base_image, read_boot, tool, write_boot

pytestmark = NEEDS_QEMU
PLAN = "plan {0}/site.toml --model {0}/site.model --from 2026-02-10T00:00Z --soc 0.5 --json"
HYDRO = "hydro {0}/river.toml --prices {0}/prices.csv --inflow 50 --json"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("boot")
    (folder / "site.toml").write_text(PATIENT_SITE)
    power = factory_history()
    rivers.write_series(folder / "power.csv", "residual_kw", power["residual_kw"], 900, int(power.time_s[0]))
    rivers.write_series(folder / "prices.csv", "price_eur_per_mwh", rivers.DAY_PRICES)
    rivers.write_cascade(folder / "river.toml", {}, {})
    gridkeel("keygen", "--out", folder)
    gridkeel("train", folder / "site.toml", "--power", folder / "power.csv", "--out", folder / "site.model")
    return folder


@pytest.fixture(scope="module")
def twin(folder):
    with running_twin(folder) as port:
        yield port


@pytest.fixture(scope="module")
def board(folder, twin):
    repository = Path(__file__).parents[2]
    bundle = os.environ.get("GRIDKEEL_BUNDLE") or tool(
        sys.executable, "-m", "deploy.bundle", "--out", folder, cwd=repository
    )
    root = debian_root(SUITE)
    (root / "etc/systemd/system/console.service").write_text(CONSOLE_UNIT)
    tool(
        sys.executable, "-m", "deploy.image", make_base_image(root, folder / "base.img"),
        "--site", folder / "site.toml", "--trusted-key", folder / "signing.pub", "--bundle", bundle.strip(),
        "--model", folder / "site.model", "--signing-key", folder / "signing.key",
        "--out", folder / "card.img",
        *(f"--file={folder / name}" for name in ("site.model", "river.toml", "prices.csv")), cwd=repository,
    )  # fmt: skip
    (folder / "base.img").unlink()
    board = Board(folder / "card.img", root, twin, bundle.strip())
    try:
        board.power_on()
        yield board
    finally:
        board.cut_power()


def test_the_first_boot_installs_with_no_network_and_no_pip(board):
    assert board.run("uname -m; ls /sys/class/net").split() == ["aarch64", "lo"]
    board.run("python3 -c 'import pip' || python3 -c 'import ensurepip'", code=1)
    board.wait("grep -qsE '^(OK|FAILED)' /boot/firmware/gridkeel/install.txt", 3000)
    assert board.run("cat /boot/firmware/gridkeel/install.txt").startswith("OK")
    assert board.run("cat /boot/firmware/gridkeel/status.txt").count("OK: ") == 2
    assert ".tar" not in board.run("ls /boot/firmware/gridkeel")


def test_it_plans_from_the_model_and_drives_the_twin(board, folder):
    wait_for_steps(board)
    wait_until(lambda: status(board)["plan"], "a plan", 900)
    # It stores the whole surplus, and the plan may buy more on top.
    found = wait_until(lambda: (now := status(board))["battery_kw"] < -19.9 and now, "charging", 600)
    assert (found["plan"]["basis"], found["degradation"]) == ("model", "fresh_plan")
    assert found["grid_kw"] + found["battery_kw"] == pytest.approx(-20, abs=0.1)
    assert found["model"]["sha256"] == hashlib.sha256((folder / "site.model").read_bytes()).hexdigest()


def test_the_service_is_confined(board):
    pid = board.run("systemctl show -P MainPID gridkeel")
    facts = dict(line.split(":", 1) for line in board.run(f"cat /proc/{pid}/status").splitlines())
    assert facts["Uid"].split()[0] == board.run("id -u gridkeel") != "0"
    assert (int(facts["CapBnd"], 16), int(facts["NoNewPrivs"]), int(facts["Seccomp"])) == (0, 1, 2)
    assert board.run("cat /sys/fs/cgroup/system.slice/gridkeel.service/memory.max") == str(512 * 2**20)
    board.run(
        "du -sm /opt/gridkeel; systemd-analyze security gridkeel | tail -1; journalctl -u gridkeel -o cat"
    )


def test_arm_gives_the_results_of_this_machine(board, folder):
    def both(command):
        there = board.run(f"gridkeel {command.format('/etc/gridkeel/site')} 2>/dev/null")
        return json.loads(there), json.loads(gridkeel(*command.format(folder).split()).stdout)

    there, here = both(PLAN)
    assert (there["basis"], len(there["steps"])) == ("model", 288)
    for column in ("mean_kw", "import_limit_kw"):
        assert [s[column] for s in there["steps"]] == pytest.approx(
            [s[column] for s in here["steps"]], abs=0.01
        )
    there, here = both(HYDRO)
    assert there["revenue_eur"] == pytest.approx(here["revenue_eur"], rel=1e-4)


def test_a_bad_edit_after_a_power_cut_leaves_the_last_good_site(board):
    board.wait("[ $(gridkeel log --state /var/lib/gridkeel --csv | wc -l) -gt 2 ]")
    row = first_row(board)
    board.cut_power()
    write_boot(board.image, "gridkeel/site.toml", PATIENT_SITE.replace("capacity_kwh", "capacity_kw"))
    board.power_on()
    wait_for_steps(board)
    said = read_boot(board.image, "gridkeel/status.txt")
    assert said.startswith("FAILED: site.toml was refused") and "capacity_kw" in said
    assert first_row(board) == row


def test_an_upgrade_that_cannot_reach_the_meter_is_rolled_back(board):
    before, row = current(board), first_row(board)
    unpack_variant(board, "PrivateDevices=yes")
    said = board.run("/var/tmp/new/gridkeel-admin install --trial-s 10", code=2)
    assert "does not take control steps" in said
    wait_for_steps(board)
    assert (current(board), first_row(board)) == (before, row)
    assert board.run("ls -d /opt/gridkeel/releases/*") == before


def test_an_upgrade_and_its_rollback_keep_the_data(board):
    before, row = current(board), first_row(board)
    unpack_variant(board, "# The next release.")
    board.run("/var/tmp/new/gridkeel-admin install --trial-s 20")
    assert current(board) != before
    assert current(board) in board.run("cat /proc/$(systemctl show -P MainPID gridkeel)/cmdline")
    board.run("gridkeel-admin rollback --trial-s 20")
    assert (current(board), first_row(board)) == (before, row)


def test_the_watchdog_restarts_a_frozen_daemon(board):
    board.run("kill -STOP $(systemctl show -P MainPID gridkeel)")
    board.wait("[ $(systemctl show -P NRestarts gridkeel) -ge 1 ]")
    assert "Watchdog timeout" in board.run("journalctl -b -u gridkeel -o cat")
    wait_for_steps(board)
