"""Changing the release in use.

The new one first runs on trial, from a unit under /run. Nothing on disk names it until it has passed, so a
power cut at any moment boots the old one.
"""

from pathlib import Path

from .health import abilities, watch
from .release import Release
from .snapshot import discard_snapshot, settle_snapshot, take_snapshot
from .system import InstallError, System, point_link, say, write_file


def switch(system: System, old: Release, new: Release, trial_s: float) -> None:
    """Put `new` in the place of `old`, or raise InstallError with `old` still in use."""
    try:
        _check_site_and_data(system, old, new)
        if is_wanted(system, old):
            _try_out(system, old, new, trial_s)
        else:
            say("The service is not running, so there is no trial, and it is not started.")
    except InstallError as error:
        raise InstallError(f"{new.name} was not taken, and {old.name} stays in use.\n{error}") from None
    point_link(system.previous, old.folder)
    commit(system, new)
    _end_trial(system, new)
    discard_snapshot(system)


def commit(system: System, release: Release) -> None:
    """Make a release the one that boots. It may be repeated."""
    for unit in release.units():
        write_file(system.units / unit.name, unit.read_bytes())
    if release.is_gateway:
        limits = (release.folder / "units/journald.conf").read_bytes()
        write_file(system.root / "etc/systemd/journald.conf.d/60-gridkeel.conf", limits)
    point_link(system.root / "usr/local/bin/gridkeel", system.current / "venv/bin/gridkeel")
    point_link(system.root / "usr/local/sbin/gridkeel-admin", system.current / "gridkeel-admin")
    point_link(system.current, release.folder)


def recover(system: System, release: Release) -> None:
    """Undo a trial that a kill or a power cut broke off."""
    if (system.trial_units / release.role.service).exists():
        _fall_back(system, release)
    else:
        settle_snapshot(system, release)


def is_wanted(system: System, release: Release) -> bool:
    """Running or trying to, as opposed to stopped by hand or not yet configured."""
    if not system.is_booted():
        return False
    state = system.systemctl("show", "--property=ActiveState", "--value", release.role.service)
    return state.strip() != "inactive"


def _check_site_and_data(system: System, old: Release, new: Release) -> None:
    database, site_file = system.state / new.role.database, system.site / "site.toml"
    if database.exists():
        system.run_as_user(*new.probe("data", database))
    if not (new.is_gateway and site_file.exists()):
        return
    system.run_as_user(*new.probe("site", site_file))
    try:
        system.run_as_user(*new.probe("model", site_file, system.state))
    except InstallError:
        if _succeeds(system, old.probe("model", site_file, system.state)):
            raise


def _succeeds(system: System, command: list[str | Path]) -> bool:
    try:
        system.run_as_user(*command)
    except InstallError:
        return False
    return True


def _try_out(system: System, old: Release, new: Release, trial_s: float) -> None:
    service = new.role.service
    take_snapshot(system, new)
    wanted = abilities(system, old)
    say(f"Trying {new.name} for {trial_s:g} s.")
    try:
        unit = (new.folder / "units" / service).read_text().replace("/opt/gridkeel/current", str(new.folder))
        write_file(system.trial_units / service, unit.encode())
        system.systemctl("daemon-reload")
        system.systemctl("restart", service)
        watch(system, new, wanted, trial_s)
    except BaseException:
        say(f"Going back to {old.name}.")
        _fall_back(system, old)
        raise


def _fall_back(system: System, release: Release) -> None:
    system.systemctl("stop", release.role.service)
    try:
        _end_trial(system, release)
        settle_snapshot(system, release)
    finally:
        system.systemctl("start", release.role.service)


def _end_trial(system: System, release: Release) -> None:
    if system.is_booted():
        (system.trial_units / release.role.service).unlink(missing_ok=True)
        system.systemctl("daemon-reload")
