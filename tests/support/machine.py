"""A folder to install into. Its systemd is scripted, and its releases run on this checkout."""

import json
import os
import platform
import re
import sys
from pathlib import Path

from deploy._installer import actions
from deploy._installer.manifest import MACHINES, python_version
from deploy._installer.release import Release
from deploy._installer.system import InstallError, System
from deploy.bundle import add_installer
from tests.support.command import GRIDKEEL

ARCH = {machine: arch for arch, machine in MACHINES.items()}.get(platform.machine())
HEALTHY = {
    "running": True, "steps": 9, "sample_age_s": 1, "alarms": [], "store": {"error": None},
    "model": None, "uplink": None,
}  # fmt: skip


def hollow_bundle(folder, version, role="gateway", arch=ARCH, pythons=None, self_training=False):
    """The real installer and units, with no wheels."""
    (folder / "wheels").mkdir(parents=True)
    add_installer(folder, version, arch, pythons or [python_version()], role, self_training)
    return folder


class Machine(System):
    """`on_start[version]` runs as that release starts, and may return changes to its status.

    `refuses[version]` names the check that it fails.
    """

    def __init__(self, root):
        super().__init__(root)
        self.on_start, self.refuses = {}, {}
        self.running, self.starts, self.enabled, self.pid = None, [], set(), 0
        self.trial_units.mkdir(parents=True)

    def install(self, version, site=None, **bundle):
        folder = self.root / "bundles" / version
        actions.install(
            self, folder if folder.exists() else hollow_bundle(folder, version, **bundle), site, 0.01
        )

    def versions(self):
        """Running, current, previous."""
        links = [Release.at(link) for link in (self.current, self.previous)]
        return (self.running, *(link and link.name.split("-")[0] for link in links))

    def reboot(self):
        for unit in self.trial_units.iterdir():
            unit.unlink()
        self.running = None
        actions.prepare(self)
        self.systemctl("start", "gridkeel.service")

    def install_wheels(self, release, _wheels):
        refused = self.refuses.get(release.name.split("-")[0], "nothing")
        scripts = {
            "python": f'case $3 in {refused}) echo "its $3 check fails" >&2; exit 1;;'
            f' libraries) exit;; esac\nexec {sys.executable} "$@"',
            "gridkeel": f'[ $1 = status ] && exec cat {self.root}/status.json\nexec {GRIDKEEL} "$@"',
        }
        release.gridkeel.parent.mkdir(parents=True)
        for name, script in scripts.items():
            release.gridkeel.with_name(name).write_text(f"#!/bin/sh\n{script}\n")
            release.gridkeel.with_name(name).chmod(0o755)

    def add_user(self, groups):
        self.groups = groups

    def user_ids(self):
        return os.geteuid(), os.getegid()

    def systemctl(self, verb, *arguments):
        units = [word for word in arguments if not word.startswith("-")]
        if verb == "show" and "--property=MainPID" in arguments:
            self.pid += self.status.get("crashes", 0)
            return str(self.pid)
        if verb == "show":
            return "active" if self.running else "inactive"
        if verb == "enable":
            assert all((self.units / unit).exists() for unit in units)
            self.enabled |= set(units)
        if verb in ("stop", "restart"):
            self.running = None
        if verb in ("start", "restart") and not self.running:
            self._start(units[0])
        return ""

    def _start(self, name):
        unit = next(path for path in (self.trial_units / name, self.units / name) if path.exists())
        folder = re.search(r"ExecStart=(\S+)/venv/", unit.read_text())[1]
        version = (
            Path(folder.replace("/opt/gridkeel/current", str(self.current))).resolve().name.split("-")[0]
        )
        self.starts.append(version)
        self.status = HEALTHY | (self.on_start.get(version, dict)() or {})
        if not self.status["running"]:
            raise InstallError(f"Job for {name} failed.")
        self.running, self.pid = version, self.pid + 1
        (self.root / "status.json").write_text(json.dumps(self.status))
