"""`gridkeel manual`."""

import time
from pathlib import Path

import click
import msgspec

from gateway._cli.state import state_option
from gateway._core.errors import InputError
from gateway._daemon.folder import ask_daemon, leave_request, remove_request, waiting_request
from gateway._ui.actions import LONGEST_MANUAL_MIN, Action, check_manual_allowed

_PATIENCE_S = 10.0


@click.command()
@click.argument("action", type=click.Choice(["charge", "hold", "discharge"]))
@click.option("--power-kw", type=float, metavar="KW", help="[default: the battery's full power]")
@click.option(
    "--minutes",
    type=click.FloatRange(0, LONGEST_MANUAL_MIN, min_open=True),
    default=60,
    show_default=True,
    help="Then the plan takes over again.",
)
@state_option
def manual(action: str, power_kw: float | None, minutes: float, state_dir: Path) -> None:
    """Charge, hold or discharge the battery for a while, in place of the plan.

    Every limit still holds: the battery's, the grid's, the interlock, a curtailment, sold reserve and the
    peak limit. `gridkeel resume`, a pause or a restart ends it early. Only the state folder's owner, or
    root, may ask.
    """
    try:
        asked = msgspec.convert({"action": action, "power_kw": power_kw, "duration_min": minutes}, Action)
    except msgspec.ValidationError:
        raise InputError(
            "Give --minutes above 0, and --power-kw above 0 or not at all. hold takes none."
        ) from None
    if (status := ask_daemon(state_dir)) is None:
        raise InputError(f"{state_dir}: no gateway is running here. Start it, or give another --state.")
    check_manual_allowed(mode=status.mode, paused=status.paused)
    hand_over(state_dir, asked)
    if (status := ask_daemon(state_dir)) is None or status.manual is None:
        raise click.ClickException("The action is not in force. `gridkeel log --kind events` says why.")
    at = f" at up to {status.manual.power_kw:g} kW" if status.manual.power_kw else ""
    click.echo(f"Manual {status.manual.action}{at}, until {status.manual.until}.")


def hand_over(state_dir: Path, action: Action) -> None:
    """Wait until the gateway has dealt with an action. One that it does not take is withdrawn."""
    leave_request(state_dir, msgspec.json.encode(action))
    deadline_s = time.monotonic() + _PATIENCE_S
    while waiting_request(state_dir):
        if time.monotonic() > deadline_s:
            remove_request(state_dir)
            raise click.ClickException("The gateway did not take the action. See `gridkeel status`.")
        time.sleep(0.05)
