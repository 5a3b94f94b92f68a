"""The image command, on a small image with the layout of Raspberry Pi OS."""

import lzma
import os
import tomllib

import pytest
from click.testing import CliRunner

from deploy import image
from deploy._installer.manifest import sha256
from deploy.bundle import pack
from tests.support.cards import SITE
from tests.support.machine import hollow_bundle
from tests.support.models import small_model
from tests.support.standin import BOOT_AT, CMDLINE, make_base_image, read_boot, tool
from training._fleet.keys import generate_keys

BOOT_MB = 36
WIND = "[wind]\nrated_kw = 12600\nhub_height_m = 120\n"


def make_base(folder, suite="bookworm", python="3.11", machine="aarch64"):
    root = folder / "root"
    for name in ("etc/systemd/system", "usr/bin", f"usr/lib/{machine}-linux-gnu"):
        (root / name).mkdir(parents=True)
    (root / "usr/lib/os-release").write_text(f"ID=debian\nVERSION_CODENAME={suite}\n")
    (root / f"usr/bin/python{python}").touch()
    return make_base_image(root, folder / "base.img", BOOT_MB, 8)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    make_base(tmp_path)
    generate_keys(tmp_path / "keys")
    (tmp_path / "site.toml").write_text(SITE)
    pack(
        hollow_bundle(tmp_path / "bundle", "1", arch="arm64", pythons=["3.11", "3.13"]),
        tmp_path / "bundle.tar",
    )
    monkeypatch.chdir(tmp_path)
    return tmp_path


def make_image(*more, base="base.img", code=0):
    usual = "--site site.toml --trusted-key keys/signing.pub --bundle bundle.tar --out card.img"
    result = CliRunner().invoke(image.main, [str(base), *usual.split(), *more], catch_exceptions=False)
    assert result.exit_code == code, result.output
    assert not [name for name in os.listdir() if name.startswith(".gridkeel")]  # noqa: PTH208
    return result.output


def ask_root(request):
    return tool("debugfs", "-R", request, f"card.img?offset={BOOT_AT + BOOT_MB * 2**20}")


def test_the_card_holds_the_site_the_key_the_model_and_the_hook(folder):
    (folder / "site.toml").write_text(
        SITE + WIND + '[uplink]\nurl = "mqtt://127.0.0.1?credentials=in/login"\n'
    )
    (folder / "in").mkdir()
    (folder / "in/login").write_text("north:secret")
    (folder / "site.model").write_bytes(small_model())
    before = sha256(folder / "base.img")
    make_image("--model", "site.model", "--signing-key", "keys/signing.key", "--file", "in/login")
    listed = tool("mdir", "-b", "-/", "-i", f"card.img@@{BOOT_AT}", "::/gridkeel").replace("::/gridkeel/", "")
    assert {*listed.split()} == {
        "site.toml",
        "signing.pub",
        "model.signed",
        "in/",
        "in/login",
        "gridkeel-1-arm64.tar",
    }
    site = read_boot("card.img", "gridkeel/site.toml")
    assert site.startswith(SITE) and tomllib.loads(site)["uplink"]["trusted_keys"] == ["signing.pub"]
    assert read_boot("card.img", "cmdline.txt") == f"{CMDLINE} cgroup_enable=memory\n"
    script = " ".join(ask_root("stat /usr/local/sbin/gridkeel-card-install").split())
    assert "Mode: 0755" in script and "User: 0 Group: 0" in script
    assert "symlink" in ask_root(
        "stat /etc/systemd/system/multi-user.target.wants/gridkeel-card-install.service"
    )
    assert sha256(folder / "base.img") == before
    assert "holds gridkeel already" in make_image("--file=in/login", "--out=b.img", base="card.img", code=2)


def test_a_packed_trixie_image_in_an_odd_folder(folder):
    odd = folder / "Süd @@1 ?x"
    odd.mkdir()
    plain = make_base(folder / "trixie", "trixie", "3.13").read_bytes()
    (odd / "base.img.xz").write_bytes(lzma.compress(plain, preset=0))
    make_image("--out", str(odd / "card.img"), base=odd / "base.img.xz")
    assert (odd / "card.img").stat().st_size == len(plain)
    (odd / "card.img").rename("card.img")
    assert "ExecStart" in ask_root("cat /etc/systemd/system/gridkeel-card-install.service")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--out base.img", "exists, and is left as it is"),
        ("--out nowhere/card.img", "is not a folder"),
        ("--trusted-key keys/signing.key", "is not a public key"),
        ("--file keys/signing.key", "is the secret key"),
        ("--file site.toml", "Two files would be site.toml"),
        ("--model site.toml", "is not signed"),
        ("--model site.toml --signing-key keys/signing.key", "refused as unusable"),
        ("--bundle site.toml", "is not a whole bundle"),
    ],
)
def test_bad_options_leave_no_image(folder, options, words):
    assert words in make_image(*options.split(), code=2)
    assert not (folder / "card.img").exists()


def test_it_neither_writes_to_a_device_nor_reads_one(folder):
    terminal, device = os.openpty()  # A device of the test's own.
    try:
        assert "is a device" in make_image("--out", os.ttyname(device), code=2)
        assert "not a plain file" in make_image(base=os.ttyname(device), code=2)
    finally:
        os.close(terminal)
        os.close(device)


@pytest.mark.parametrize(
    ("system", "words"), [({"suite": "bullseye"}, "is bullseye"), ({"machine": "arm"}, "not for 64-bit ARM")]
)
def test_another_system_is_refused(folder, system, words):
    assert words in make_image(base=make_base(folder / "other", **system), code=2)


def test_a_download_that_broke_off_is_refused(folder):
    os.truncate("base.img", 10**7)
    assert "Download it again" in make_image(code=2)
    assert "does not start with a FAT partition" in make_image(base="bundle.tar", code=2)


def test_a_site_that_names_a_missing_file_is_refused(folder):
    (folder / "site.toml").write_text(SITE + '[web]\npassword_file = "web.password"\n')
    said = make_image(code=2)
    assert "site.toml names web.password" in said and "--file" in said


def test_a_self_training_site_needs_the_extra_and_no_key(folder):
    def without_key(bundle):
        options = ["base.img", "--site", "site.toml", "--bundle", bundle, "--out", "card.img"]
        return CliRunner().invoke(image.main, options, catch_exceptions=False)

    assert "Give --trusted-key" in without_key("bundle.tar").output
    (folder / "site.toml").write_text(SITE + "[forecast]\nself_training = true\n")
    assert "bundle.tar lacks" in without_key("bundle.tar").output
    full = hollow_bundle(folder / "full", "1", arch="arm64", pythons=["3.11"], self_training=True)
    pack(full, folder / "full.tar")
    assert without_key("full.tar").exit_code == 0
