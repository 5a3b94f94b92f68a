"""`python -m deploy.bundle`: all that a machine with no network needs, in one file."""

import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import click

from deploy._command import plain_errors, run_tool, tell
from deploy._installer.manifest import MACHINES, MANIFEST, SUMS, Manifest, checksums, sha256
from gateway._core.errors import InputError

_DEPLOY = Path(__file__).parent
_PIP = "pip==25.3"
_NEWEST_GLIBC = 36  # Bookworm's, 2.36.


def gather_wheels(source: Path, wheels: Path, arch: str, pythons: list[str], with_training: bool) -> str:
    """Build gridkeel's wheel and fetch what it needs, with pip's own settings. Returns the version."""
    pip = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
    tell("Building gridkeel's wheel.")
    run_tool(*pip, "wheel", "--no-deps", "--wheel-dir", wheels, source)
    own = next(wheels.glob("gridkeel-*.whl"))
    # pip takes each tag as it stands, and does not infer the older ones.
    tags = [f"manylinux_2_{minor}" for minor in range(_NEWEST_GLIBC, 16, -1)] + ["manylinux2014"]
    for python in pythons:
        tell(f"Fetching wheels for Python {python} on {arch}.")
        run_tool(
            *pip, "download", "--dest", wheels, "--only-binary=:all:", "--implementation=cp",
            f"--python-version={python}", *(f"--platform={tag}_{MACHINES[arch]}" for tag in tags),
            "--constraint", source / "constraints.txt", f"{own}[train]" if with_training else own, _PIP,
        )  # fmt: skip
    return own.name.split("-")[1]


def add_installer(
    folder: Path, version: str, arch: str, pythons: list[str], role: str, self_training: bool = False
) -> None:
    """Complete a folder that holds wheels/."""
    shutil.copy(_DEPLOY / "gridkeel-admin", folder)
    shutil.copy(_DEPLOY.parent / "LICENSE", folder)
    shutil.copytree(
        _DEPLOY / "_installer", folder / "installer", ignore=shutil.ignore_patterns("__pycache__")
    )
    shutil.copytree(_DEPLOY / "units" / role, folder / "units")
    if role == "host":
        shutil.copytree(_DEPLOY / "mosquitto", folder / "mosquitto")
    # A library's wheels for two Pythons count once.
    sizes = {
        wheel.name.split("-")[0]: _unpacked_bytes(wheel) for wheel in sorted(folder.glob("wheels/*.whl"))
    }
    manifest = Manifest(
        version=version,
        role=role,
        arch=arch,
        pythons=pythons,
        installed_bytes=sum(sizes.values()),
        self_training=self_training,
    )
    (folder / MANIFEST).write_text(manifest.to_json())
    (folder / SUMS).write_text(checksums(folder))


def _unpacked_bytes(wheel: Path) -> int:
    with zipfile.ZipFile(wheel) as archive:
        return sum(member.file_size for member in archive.infolist())


def pack(folder: Path, target: Path) -> None:
    """The same files give the same bytes. Wheels are compressed already."""

    def plain(member: tarfile.TarInfo) -> tarfile.TarInfo:
        is_run = member.isdir() or member.name.endswith("/gridkeel-admin")
        member.mode = 0o755 if is_run else 0o644
        member.mtime = member.uid = member.gid = 0
        member.uname = member.gname = ""
        return member

    draft = target.with_suffix(".part")
    with tarfile.open(draft, "w", format=tarfile.GNU_FORMAT) as archive:
        archive.add(folder, target.stem, filter=plain)
    draft.replace(target)
    target.with_suffix(".tar.sha256").write_text(f"{sha256(target)}  {target.name}\n")


def make_bundle(
    source: Path, out: Path, arch: str, pythons: list[str], role: str = "gateway", self_training: bool = False
) -> Path:
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        folder = Path(scratch).absolute()
        version = gather_wheels(
            source.absolute(), folder / "wheels", arch, pythons, role == "host" or self_training
        )
        add_installer(folder, version, arch, pythons, role, self_training)
        target = out / f"gridkeel-{'host-' * (role == 'host')}{version}-{arch}.tar"
        pack(folder, target)
    return target


@click.command(context_settings={"show_default": True, "help_option_names": ["-h", "--help"]})
@click.option("--arch", type=click.Choice(list(MACHINES)), default="arm64", help="The target's processor.")
@click.option(
    "--python", "pythons", multiple=True, default=("3.11", "3.13"), metavar="X.Y",
    help="The target's Python: Bookworm has 3.11 and Trixie 3.13. May be repeated.",
)  # fmt: skip
@click.option("--host", is_flag=True, help="For the training host: with [train], collect and retrain.")
@click.option("--self-training", is_flag=True, help="For a gateway that trains itself: with [train].")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="dist", help="The folder.")
def main(arch: str, pythons: tuple[str, ...], host: bool, self_training: bool, out: Path) -> None:
    """Make an offline bundle of this checkout, and print its path."""
    with plain_errors():
        for python in pythons:
            if not re.fullmatch(r"3\.(1[1-9]|[2-9]\d)", python):
                raise InputError(f"--python {python} is not a version from 3.11 on. Write it as 3.13.")
        role = "host" if host else "gateway"
        click.echo(
            make_bundle(_DEPLOY.parent, out, arch, sorted(set(pythons)), role, self_training and not host)
        )


if __name__ == "__main__":
    main(prog_name="python -m deploy.bundle")
