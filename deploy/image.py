"""`python -m deploy.image`: Raspberry Pi OS Lite, made to install gridkeel at its first boot.

It adds the folder `gridkeel` to the boot partition, `cgroup_enable=memory` to cmdline.txt (without which a
Pi ignores memory limits), and gridkeel-card-install.service with its script to the root partition. The names
of Raspberry Pi OS's units and files come from its sources.
"""

import re
import shutil
import tarfile
import tempfile
from pathlib import Path

import click

from deploy._command import plain_errors, tell
from deploy._image.disk import BootPartition, RootPartition, copy_image
from deploy._image.site_folder import SiteFiles, make_site_folder
from deploy._installer.manifest import Manifest, verify
from deploy.bundle import make_bundle
from gateway._core.errors import InputError
from gateway._site.load import load_site

_DEPLOY = Path(__file__).parent
_PYTHONS = {"bookworm": "3.11", "trixie": "3.13"}
_UNIT, _SCRIPT = "gridkeel-card-install.service", "gridkeel-card-install"
_SPARE_BYTES = 16_000_000
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def make_image(base: Path, files: SiteFiles, bundle: Path | None, out: Path) -> None:
    """`base` is only read, and `out` appears only when it is whole."""
    _require_files(base, out)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".gridkeel-") as name:
        scratch = Path(name).absolute()
        card, image = scratch / "gridkeel", scratch / "card.img"
        tell(f"The site is {make_site_folder(files, card)}.")
        tell(f"Copying {base}.")
        boot_at, root_at = copy_image(base, image)
        boot, root = BootPartition(image, boot_at), RootPartition(image, root_at)
        python = _python_of(root, base)
        trains = load_site(files.site).forecast.self_training
        bundle = bundle or make_bundle(_DEPLOY.parent, scratch, "arm64", [python], self_training=trains)
        manifest = _read_bundle(bundle, scratch / "unpacked", python)
        if trains and not manifest.self_training:
            raise InputError(
                f"{files.site} asks for self-training, which {bundle} lacks. Leave out --bundle."
            )
        shutil.copyfile(bundle, card / f"gridkeel-{manifest.version}-arm64.tar")
        _fill_boot(boot, card, base)
        _hook_first_boot(root)
        image.replace(out)


def _require_files(base: Path, out: Path) -> None:
    if not base.is_file():
        raise InputError(f"{base} is not a plain file. Give the downloaded image, not a card.")
    if out.is_char_device() or out.is_block_device() or out.resolve().parent == Path("/dev"):
        raise InputError(f"{out} is a device, and this writes only files. Give a new .img, then flash that.")
    if out.exists() or out.is_symlink():
        raise InputError(f"{out} exists, and is left as it is. Remove it, or give another --out.")
    if not out.parent.is_dir():
        raise InputError(f"{out.parent} is not a folder. Make it, or give another --out.")


def _python_of(root: RootPartition, base: Path) -> str:
    stated = re.search(r'(?m)^VERSION_CODENAME="?(\w+)', root.read("/usr/lib/os-release"))
    if not stated or stated[1] not in _PYTHONS:
        raise InputError(
            f"{base} is {stated[1] if stated else 'of no known system'}. Give Bookworm or Trixie."
        )
    if not root.exists("/usr/lib/aarch64-linux-gnu"):
        raise InputError(f"{base} is not for 64-bit ARM. Give Raspberry Pi OS Lite (64-bit).")
    python = _PYTHONS[stated[1]]
    if not root.exists(f"/usr/bin/python{python}"):
        raise InputError(f"{base} has no Python {python}. Give Raspberry Pi OS Lite (64-bit).")
    if root.exists(f"/usr/local/sbin/{_SCRIPT}") or root.exists("/opt/gridkeel"):
        raise InputError(f"{base} holds gridkeel already. Start from the image as it was downloaded.")
    return python


def _read_bundle(bundle: Path, folder: Path, python: str) -> Manifest:
    """Check it here, rather than on site."""
    try:
        with tarfile.open(bundle, "r:") as archive:
            for member in archive:
                inner = Path(member.name).parts[1:]
                if ".." in inner or member.name.startswith("/") or not (member.isdir() or member.isfile()):
                    raise tarfile.TarError(f"it holds {member.name!r}")
                if content := archive.extractfile(member):
                    folder.joinpath(*inner).parent.mkdir(parents=True, exist_ok=True)
                    folder.joinpath(*inner).write_bytes(content.read())
    except tarfile.TarError as error:
        raise InputError(f"{bundle} is not a whole bundle ({error}). Make it again.") from None
    manifest = verify(folder)
    if (manifest.role, manifest.arch) != ("gateway", "arm64") or python not in manifest.pythons:
        raise InputError(f"{bundle} is not a gateway's for arm64 and Python {python}. Leave out --bundle.")
    return manifest


def _fill_boot(boot: BootPartition, card: Path, base: Path) -> None:
    needed_bytes = sum(path.stat().st_size for path in card.rglob("*")) + _SPARE_BYTES
    if (free_bytes := boot.free_bytes()) < needed_bytes:
        raise InputError(
            f"{base}: its boot partition has {free_bytes / 1e6:.0f} MB free, and {needed_bytes / 1e6:.0f} MB "
            "are needed. Use a current image, whose boot partition has 512 MB."
        )
    boot.put(card)
    # A Raspberry Pi boots with the memory controller off, and would ignore MemoryMax=.
    words = boot.read("cmdline.txt").split()
    if "cgroup_enable=memory" not in words:
        cmdline = card.with_name("cmdline.txt")
        cmdline.write_text(" ".join([*words, "cgroup_enable=memory"]) + "\n")
        boot.put(cmdline)


def _hook_first_boot(root: RootPartition) -> None:
    """A plain unit works on both releases, and leaves firstrun.sh and cloud-init to the user."""
    root.write(f"/usr/local/sbin/{_SCRIPT}", (_DEPLOY / "card" / _SCRIPT).read_text(), 0o755)
    root.write(f"/etc/systemd/system/{_UNIT}", (_DEPLOY / "card" / _UNIT).read_text(), 0o644)
    root.link(f"/etc/systemd/system/multi-user.target.wants/{_UNIT}", f"/etc/systemd/system/{_UNIT}")
    root.check()


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("base", type=_FILE)
@click.option("--site", required=True, type=_FILE, help="The site file.")
@click.option(
    "--trusted-key", type=_FILE, help="signing.pub, from `gridkeel keygen`. Optional with self-training."
)
@click.option(
    "--model", type=_FILE, help="A first model: signed by `gridkeel push --out`, or see --signing-key."
)
@click.option("--signing-key", type=_FILE, help="Sign a model from `gridkeel train`. The key stays here.")
@click.option(
    "--file", "others", type=_FILE, multiple=True, help="A file that the site names. May be repeated."
)
@click.option("--bundle", type=_FILE, help="From `python -m deploy.bundle`.  [default: make one]")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The new image file.")
def main(
    base: Path,
    site: Path,
    trusted_key: Path | None,
    model: Path | None,
    signing_key: Path | None,
    others: tuple[Path, ...],
    bundle: Path | None,
    out: Path,
) -> None:
    """Make an image that installs gridkeel at its first boot, with no network.

    BASE is the .img or .img.xz of Raspberry Pi OS Lite (64-bit), Bookworm or Trixie. It needs no root, and
    writes to no device.
    """
    files = SiteFiles(site=site, trusted_key=trusted_key, model=model, signing_key=signing_key, others=others)
    with plain_errors():
        make_image(base, files, bundle, out)
    click.echo(out)


if __name__ == "__main__":
    main(prog_name="python -m deploy.image")
