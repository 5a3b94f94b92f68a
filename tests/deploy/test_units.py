"""The units: systemd's own opinion of them, and the host's command lines run as they are written."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.support.cards import SITE
from tests.support.command import GRIDKEEL
from tests.support.servers import require, wait_until
from training._fleet.keys import generate_keys

DEPLOY = Path(__file__).parents[2] / "deploy"
UNITS = sorted(path for path in DEPLOY.rglob("*") if path.suffix in (".service", ".timer"))


def test_systemd_has_no_complaint(tmp_path):
    for unit in UNITS:  # The programs are not installed here.
        (tmp_path / unit.name).write_text(re.sub(r"ExecStart=\S+", "ExecStart=/bin/true", unit.read_text()))
    command = [require("systemd-analyze"), "verify", "--man=no", *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "gridkeel" not in done.stdout + done.stderr, done.stderr


@pytest.mark.parametrize(
    "unit", [unit for unit in UNITS if "User=" in unit.read_text()], ids=lambda u: u.stem
)
def test_systemd_rates_the_exposure_at_most_2_5_of_10(unit):
    command = [require("systemd-analyze"), "security", "--offline=true", "--threshold=25", unit]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-200:]


def test_the_journal_outlives_a_reboot_within_a_limit():
    settings = (DEPLOY / "units/gateway/journald.conf").read_text().splitlines()
    assert {"Storage=persistent", "SystemMaxUse=64M"} <= set(settings)


def test_the_hosts_command_lines(tmp_path, broker):
    def command(name):
        line = re.search(r"ExecStart=\S+ (.*)", (DEPLOY / f"units/host/{name}.service").read_text())[1]
        line = re.sub(r"/etc/gridkeel|/var/lib/gridkeel", str(tmp_path), line).replace(
            "${BROKER}", broker.url
        )
        return [GRIDKEEL, *(word for word in line.split() if not word.endswith("_OPTIONS"))]

    generate_keys(tmp_path / "keys")
    (tmp_path / "sites").mkdir()
    (tmp_path / "sites/north.toml").write_text(SITE)
    with subprocess.Popen(command("gridkeel-collect"), stderr=subprocess.PIPE) as collector:
        try:
            wait_until((tmp_path / "fleet.db-wal").exists, "the collector's database")
            retrained = subprocess.run(command("gridkeel-retrain"), capture_output=True, text=True)
        finally:
            collector.terminate()
    assert (collector.returncode, retrained.returncode) == (0, 0), retrained.stderr
    assert re.search(r"north +waiting", retrained.stdout)
