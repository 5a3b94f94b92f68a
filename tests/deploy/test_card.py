"""The folder on the boot partition."""

import subprocess
from pathlib import Path

import pytest

from deploy._installer import actions
from deploy._installer.system import InstallError
from deploy.bundle import pack
from gateway._updates.slots import Slots
from tests.support.cards import SITE
from tests.support.models import small_model
from tests.support.pushing import Box, sha256

SCRIPT = Path(__file__).parents[2] / "deploy/card/gridkeel-card-install"


@pytest.fixture
def card(machine):
    machine.card.mkdir(parents=True)
    (machine.card / "site.toml").write_text(SITE)
    return machine.card


def in_use(machine):
    return (machine.site / "site.toml").read_text(encoding="utf-8-sig")


def test_a_good_edit_from_notepad_is_taken_at_boot(machine, card):
    machine.install("1")
    edited = SITE + '[control]\nmode = "active"\n'
    (card / "site.toml").write_text(edited, encoding="utf-8-sig", newline="\r\n")
    (card / "._site.toml").write_bytes(b"\0")
    machine.reboot()
    assert in_use(machine) == edited
    assert (card / "status.txt").read_text() == "OK: site.toml is in use: north, in active mode.\n"
    assert [path.name for path in machine.site.iterdir()] == ["site.toml"]
    assert machine.site.stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SITE.replace("capacity_kwh", "capacity_kw"), "site.toml, line 7"),
        (SITE + '[uplink]\ntrusted_keys = ["gone.pub"]\n', "gone.pub"),
        (SITE + '[uplink]\nurl = "mqtts://127.0.0.1?ca=gone.crt"\n', "gone.crt"),
        (SITE.partition("[links")[0], "grid_kw"),
        (None, "holds no site.toml"),
    ],
    ids=["key", "trusted key", "certificate", "no meter", "no file"],
)
def test_a_bad_edit_leaves_the_last_good_site_and_says_so(machine, card, text, words):
    machine.install("1")
    (card / "site.toml").write_text(text) if text else (card / "site.toml").unlink()
    machine.reboot()
    said = (card / "status.txt").read_text()
    assert said.startswith("FAILED: site.toml was refused.\nThe gateway runs on") and words in said
    assert in_use(machine) == (card / "last-good.toml").read_text() == SITE
    assert len(list(machine.etc.glob("site-*"))) == 1


def test_a_bad_first_site_says_that_nothing_runs(machine, card):
    (card / "site.toml").write_text("[site\n")
    machine.install("1")
    assert "NOT running" in (card / "status.txt").read_text()
    assert not machine.site.exists()


def test_configure_restarts_only_for_a_change_and_reads_credentials_from_the_environment(machine, tmp_path):
    folder = tmp_path / "north"
    folder.mkdir()
    (folder / "site.toml").write_text(SITE + '[uplink]\nurl = "mqtt://127.0.0.1?credentials_env=LOGIN"\n')
    machine.install("1")
    with pytest.raises(InstallError, match="LOGIN"):
        actions.configure(machine, folder)
    (folder / "environment").write_text("LOGIN=north:secret\n")
    actions.configure(machine, folder)
    actions.configure(machine, folder)
    assert machine.starts == ["1", "1"]
    (folder / "signing.key").touch()
    with pytest.raises(InstallError, match="is the secret key"):
        actions.configure(machine, folder)


def test_the_cards_model_is_installed_once_and_never_displaces_a_pushed_one(machine, card, tmp_path):
    box = Box(tmp_path / "host")
    wiring = "[links" + SITE.partition("[links")[2]
    text = "".join(line for line in box.site_file.open() if not line.startswith(("links", "points")))
    (card / "site.toml").write_text(text + wiring)
    (card / "keys").mkdir()
    (card / "keys/signing.pub").write_bytes((box.folder / "keys/signing.pub").read_bytes())
    (card / "model.signed").write_bytes(box.signed(small_model(), 1, site="another"))
    machine.install("1")
    assert "FAILED: model.signed was refused as other-site" in (card / "status.txt").read_text()
    (card / "model.signed").write_bytes(box.signed(small_model(), 1))
    machine.reboot()
    box.slots = Slots(machine.state)
    assert box.active == sha256(small_model())
    box.place(b"pushed", 2)
    machine.reboot()
    assert box.active == sha256(b"pushed")
    assert "FAILED" not in (card / "status.txt").read_text()


@pytest.mark.parametrize(
    ("code", "is_upgrade", "verdict", "left"),
    [
        (0, False, "OK", []),
        (2, False, "FAILED", ["gridkeel-2-arm64.tar"]),
        (2, True, "FAILED", ["gridkeel-2-arm64.tar.refused"]),
    ],
)
def test_a_bundle_on_the_card_is_installed_and_answered(tmp_path, code, is_upgrade, verdict, left):
    card, opt, bundle = (tmp_path / name for name in ("the card", "opt", "bundle"))
    for folder in (card, bundle, *[opt / "current"] * is_upgrade):
        folder.mkdir(parents=True)
    (bundle / "gridkeel-admin").write_text(f"echo asked to $1 >&2; exit {code}")
    pack(bundle, card / "gridkeel-2-arm64.tar")
    (card / "gridkeel-2-arm64.tar.sha256").unlink()
    subprocess.run(["sh", SCRIPT, card, opt], check=True, capture_output=True)
    said = (card / "install.txt").read_text()
    assert said.startswith(verdict) and said.endswith("asked to install\n")
    assert [path.name for path in card.glob("*.tar*")] == left
    assert not (opt / "unpacked").exists()
