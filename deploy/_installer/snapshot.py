"""A copy of the data, for the case that a release on trial converts it and then fails."""

from itertools import count
from pathlib import Path

from .release import Release
from .system import InstallError, System, flush, flush_tree, remove_tree, require_space, say

_SPARE_BYTES = 100_000_000


def _beside(system: System, suffix: str) -> Path:
    return system.state.with_name(f"{system.state.name}.{suffix}")


def take_snapshot(system: System, release: Release) -> None:
    if not (system.state / release.role.database).exists():
        return
    size_bytes = sum(path.stat().st_size for path in system.state.glob(f"{release.role.database}*"))
    require_space(system.state, size_bytes + _SPARE_BYTES, "a copy of the data during the trial")
    draft = _beside(system, "copying")
    remove_tree(draft)
    system.make_user_folder(draft)
    try:
        system.run_as_user(
            *release.probe("snapshot", system.state, draft, release.role.database), timeout_s=7200
        )
        flush_tree(draft)
        draft.rename(_beside(system, "before-trial"))
        flush(draft.parent)
    finally:
        remove_tree(draft)


def settle_snapshot(system: System, release: Release) -> None:
    """Drop the copy, unless `release` cannot read the data any more. Then that is set aside."""
    snapshot = _beside(system, "before-trial")
    if not snapshot.exists():
        return
    if _can_read(system, release):
        discard_snapshot(system)
        return
    if system.state.exists():
        aside = next(path for n in count(1) if not (path := _beside(system, f"failed-{n}")).exists())
        system.state.rename(aside)
        say(f"The data was converted by the failed release. It is kept in {aside}, and the copy is back.")
    snapshot.rename(system.state)
    flush(snapshot.parent)


def discard_snapshot(system: System) -> None:
    """Renamed first, so that half a copy is never taken for a whole one."""
    snapshot, doomed = _beside(system, "before-trial"), _beside(system, "copying")
    remove_tree(doomed)
    if snapshot.exists():
        remove_tree(snapshot.rename(doomed))


def _can_read(system: System, release: Release) -> bool:
    try:
        system.run_as_user(*release.probe("data", system.state / release.role.database))
    except InstallError:
        return False
    return True
