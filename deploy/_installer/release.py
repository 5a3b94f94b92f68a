"""A release: one bundle, installed in a folder of its own."""

import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from .manifest import SUMS, Manifest, python_version, read_manifest, sha256
from .system import InstallError, System, flush_tree, remove_tree, require_space, run, say, write_file

_WHOLE = "installed"  # Written last.


@dataclass(frozen=True)
class Role:
    requirement: str
    service: str  # The unit that an upgrade watches.
    enabled: tuple[str, ...]
    groups: tuple[str, ...]
    database: str


ROLES = {
    "gateway": Role("gridkeel", "gridkeel.service", ("gridkeel.service",), ("dialout",), "gateway.db"),
    "host": Role(
        "gridkeel[train]",
        "gridkeel-collect.service",
        ("gridkeel-collect.service", "gridkeel-retrain.timer"),
        (),
        "fleet.db",
    ),
}


@dataclass(frozen=True)
class Release:
    folder: Path

    @classmethod
    def at(cls, link: Path) -> "Release | None":
        return cls(link.resolve()) if link.exists() else None

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def role(self) -> Role:
        return ROLES[read_manifest(self.folder).role]

    @property
    def requirement(self) -> str:
        return (
            ROLES["host"].requirement if read_manifest(self.folder).self_training else self.role.requirement
        )

    @property
    def is_gateway(self) -> bool:
        return self.role is ROLES["gateway"]

    @property
    def gridkeel(self) -> Path:
        return self.folder / "venv/bin/gridkeel"

    def probe(self, *arguments: str | Path) -> list[str | Path]:
        """The command for one of this release's own checks."""
        return [self.folder / "venv/bin/python", "-I", self.folder / "installer/probe.py", *arguments]

    def units(self) -> list[Path]:
        return sorted(p for p in (self.folder / "units").iterdir() if p.suffix in (".service", ".timer"))


def build_release(system: System, bundle: Path, manifest: Manifest) -> Release:
    """Install a verified bundle beside the running release, which is not touched."""
    release = Release(
        system.releases / f"{manifest.version}-{sha256(bundle / SUMS)[:8]}-py{python_version()}"
    )
    if (release.folder / _WHOLE).exists():
        try:
            _check_libraries(release, manifest)
        except InstallError:  # Damaged since: the bundle repairs it, in a folder of its own.
            release = Release(release.folder.with_name(_unused_name(system, release.name)))
        else:
            return release
    remove_tree(release.folder)
    system.releases.mkdir(parents=True, exist_ok=True)
    require_space(system.releases, manifest.installed_bytes * 3 // 2, "the release")
    say(f"Installing {release.name}.")
    try:
        shutil.copytree(
            bundle, release.folder, ignore=shutil.ignore_patterns("wheels"), copy_function=shutil.copyfile
        )
        for path in (release.folder, *release.folder.rglob("*")):  # A USB stick keeps no modes.
            path.chmod(0o755 if path.is_dir() or path.name == "gridkeel-admin" else 0o644)
        install_wheels(release, bundle / "wheels")
        say("Checking its libraries.")
        # As root, which also leaves bytecode for just the modules that are used.
        _check_libraries(release, manifest)
        flush_tree(release.folder)
        write_file(release.folder / _WHOLE, b"")
    except BaseException:
        remove_tree(release.folder)
        raise
    return release


def _check_libraries(release: Release, manifest: Manifest) -> None:
    run(*release.probe("libraries", manifest.role))
    if manifest.self_training:
        run(*release.probe("libraries", "host"))


def _unused_name(system: System, name: str) -> str:
    in_use = {system.current.resolve().name, system.previous.resolve().name}
    return next(f"{name}.{n}" for n in (1, 2, 3) if f"{name}.{n}" not in in_use)


def install_wheels(release: Release, wheels: Path) -> None:
    """Raspberry Pi OS Lite may have neither pip nor ensurepip, so pip runs from its wheel."""
    venv = release.folder / "venv"
    run(sys.executable, "-I", "-m", "venv", "--without-pip", venv)
    run(
        venv / "bin/python", "-I", next(wheels.glob("pip-*.whl")) / "pip", "install", "--quiet", "--no-index",
        "--no-compile", "--no-cache-dir", "--only-binary=:all:", "--disable-pip-version-check",
        "--find-links", wheels.as_uri(), release.requirement,
    )  # fmt: skip


def prune_releases(system: System) -> None:
    kept = {system.current.resolve(), system.previous.resolve()}
    for folder in system.releases.glob("*"):
        if folder.resolve() not in kept:
            (folder / _WHOLE).unlink(missing_ok=True)
            remove_tree(folder)
