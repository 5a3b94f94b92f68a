"""gridkeel model"""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path

import click

from gateway._cli.output import echo_json, echo_table
from gateway._cli.state import INSTALLED_STATE, installed_state
from gateway._core.errors import InputError
from gateway._core.time import format_time
from gateway._site.load import load_site
from gateway._updates.checks import Checks
from gateway._updates.envelope import read_header
from gateway._updates.slots import Slot, Slots


def _state_option(*, must_exist: bool) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--state",
        callback=lambda _context, _option, given: given or installed_state(),
        type=click.Path(exists=must_exist, file_okay=False, path_type=Path),
        help=f"The gateway's state folder, as given to `run`.  [default: {INSTALLED_STATE}]",
    )


_existing_state = _state_option(must_exist=True)
_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


@click.group()
def model() -> None:
    """Install, list or roll back a gateway's models. A running gateway follows within a second."""


@model.command()
@click.argument("site_file", metavar="SITE", type=click.Path(path_type=Path))
@click.argument("signed_file", metavar="FILE", type=click.Path(path_type=Path))
@_state_option(must_exist=False)
@_json
def install(site_file: Path, signed_file: Path, state: Path, as_json: bool) -> None:
    """Check a signed model and make it the active one.

    FILE comes from `gridkeel push MODEL --site NAME --key KEY --out FILE`, for example on a USB stick.
    """
    checks = Checks(load_site(site_file), site_file.resolve().parent, state)
    with signed_file.open("rb") as file:
        header = read_header(file)
    if refusal := checks.install(header, signed_file, len(header), time.time()).refusal:
        raise InputError(f"{signed_file} was refused as {refusal}")
    _show(Slots(state), as_json)


@model.command("list")
@_existing_state
@_json
def list_(state: Path, as_json: bool) -> None:
    """Show the active model and the previous one."""
    _show(Slots(state), as_json)


@model.command()
@_existing_state
@_json
def rollback(state: Path, as_json: bool) -> None:
    """Swap the active model and the previous one."""
    slots = Slots(state)
    previous = slots.read().previous
    if previous is None:
        raise InputError(f"{state} holds no previous model. Install or push the one that you want.")
    path = slots.path(previous.sha256)
    if not path.exists() or hashlib.sha256(path.read_bytes()).hexdigest() != previous.sha256:
        raise InputError(f"{path} is damaged or gone. Install or push that model again.")
    slots.roll_back(previous.sha256)
    _show(slots, as_json)


def _show(slots: Slots, as_json: bool) -> None:
    if slots.is_damaged():
        raise InputError(f"The list of models in {slots.folder} is damaged. Install or push a model again.")
    state = slots.read()
    kept = {"active": state.active, "previous": state.previous}
    if as_json:
        described = {role: slot and _describe(slots, slot) for role, slot in kept.items()}
        echo_json(described | {"highest_version": state.highest_version})
    elif any(kept.values()):
        rows = [
            [role, slot.sha256[:12], str(slot.version), format_time(slot.installed_s), slot.failure or ""]
            for role, slot in kept.items()
            if slot
        ]
        echo_table(["slot", "sha256", "version", "installed", "failure"], rows, text_columns=5)
    else:
        click.echo("No model is installed.")


def _describe(slots: Slots, slot: Slot) -> dict[str, object]:
    return {
        "sha256": slot.sha256,
        "version": slot.version,
        "size_bytes": slot.size,
        "installed": format_time(slot.installed_s),
        "path": str(slots.path(slot.sha256)),
        "failure": slot.failure,
    }
