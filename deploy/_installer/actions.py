"""What `gridkeel-admin` does. Each action may be repeated, and picks up after one that was broken off."""

from contextlib import suppress
from pathlib import Path

from .configure import take_card, take_model, take_site
from .manifest import read_manifest, require_fit, verify
from .release import ROLES, Release, build_release, prune_releases
from .switch import commit, is_wanted, recover, switch
from .system import BusyError, InstallError, System, say


def install(system: System, bundle: Path, site_folder: Path | None, trial_s: float) -> None:
    if bundle.parent == system.releases:
        raise InstallError("To upgrade, unpack the new bundle and run its own gridkeel-admin.")
    manifest = verify(bundle)
    require_fit(manifest)
    with system.locked():
        old = Release.at(system.current)
        if old and (role := read_manifest(old.folder).role) != manifest.role:
            raise InstallError(f"This machine is a {role}, and the bundle is for a {manifest.role}.")
        system.add_user(ROLES[manifest.role].groups)
        system.etc.mkdir(parents=True, exist_ok=True)
        if old:
            recover(system, old)
        system.make_user_folder(system.state)
        try:
            new = build_release(system, bundle, manifest)
            if old and old != new:
                switch(system, old, new, trial_s)
            else:
                _set_up(system, new)
        finally:
            prune_releases(system)
        say(f"gridkeel {new.name} is installed.")
        if site_folder:
            _configure(system, new, site_folder)
        _advise(system, new)


def _set_up(system: System, release: Release) -> None:
    commit(system, release)
    system.systemctl("enable", *release.role.enabled)
    if release.is_gateway and system.card.is_dir():
        take_card(system, release)
    if system.is_booted():
        system.systemctl("daemon-reload")
        if release.is_gateway:
            system.systemctl("try-restart", "systemd-journald.service")  # For its new limits.
        system.systemctl("start", "--no-block", *release.role.enabled)


def _advise(system: System, release: Release) -> None:
    if not release.is_gateway and not (system.etc / "host.env").exists():
        say(f"Next, copy {system.current}/units/host.env.example to {system.etc}/host.env and edit it.")
    elif release.is_gateway and not system.site.exists() and not system.card.is_dir():
        say("Next, give it a folder that holds site.toml: gridkeel-admin configure FOLDER")
    controllers = system.root / "sys/fs/cgroup/cgroup.controllers"
    if controllers.exists() and "memory" not in controllers.read_text().split():
        say("Warning: memory limits are off. Add cgroup_enable=memory to cmdline.txt, and reboot.")


def rollback(system: System, trial_s: float) -> None:
    with system.locked():
        current, previous = _installed(system), Release.at(system.previous)
        recover(system, current)
        if previous is None or previous == current:
            raise InstallError("There is no previous release. Install the bundle that you want.")
        switch(system, current, previous, trial_s)
        say(f"gridkeel {previous.name} is in use again.")


def configure(system: System, folder: Path | None) -> None:
    with system.locked():
        release = _installed(system)
        recover(system, release)
        _configure(system, release, folder or system.card)


def _configure(system: System, release: Release, folder: Path) -> None:
    if not release.is_gateway:
        raise InstallError(f"A host has no site file. Its settings are in {system.etc}/host.env.")
    before = system.site.resolve()
    if folder.resolve() == system.card.resolve() and folder.is_dir():
        is_taken = take_card(system, release)
    elif system.card.is_dir():
        raise InstallError(f"Each boot takes the site from {system.card}. Edit it there, and give no folder.")
    else:
        say(f"OK: site.toml is in use: {take_site(system, release, folder)}.")
        if verdict := take_model(system, release):
            say(verdict)
        is_taken = not (verdict or "").startswith("FAILED")
    if system.is_booted() and system.site.resolve() != before:
        system.systemctl("restart", release.role.service)
    if not is_taken:
        raise InstallError("Mend that, and try again.")


def prepare(system: System) -> None:
    """At boot, before the gateway starts."""
    with suppress(BusyError), system.locked():  # Else the installer is starting it, and has done all this.
        release = _installed(system)
        recover(system, release)
        if system.card.is_dir():
            take_card(system, release)


def show(system: System) -> None:
    current, previous = _installed(system), Release.at(system.previous)
    say(f"current   {current.name}{'' if is_wanted(system, current) else ' (stopped)'}")
    say(f"previous  {previous.name if previous else 'none'}")


def _installed(system: System) -> Release:
    if release := Release.at(system.current):
        return release
    raise InstallError("gridkeel is not installed. Run a bundle's `gridkeel-admin install` first.")
