"""`gridkeel pause`."""

import time
from pathlib import Path

import click

from gateway._cli.state import state_option
from gateway._control.reason import Reason
from gateway._daemon.folder import ask_daemon, set_paused

_PATIENCE_S = 10.0


@click.command()
@state_option
def pause(state_dir: Path) -> None:
    """Bring the battery to zero and release it, for maintenance.

    The pause lasts until `gridkeel resume`, across restarts. Only the state folder's owner, or root, may ask.
    It is no substitute for isolating the battery: once released, it may follow its own controller.
    """
    switch(state_dir, paused=True)


def switch(state_dir: Path, *, paused: bool) -> None:
    """Set or lift the pause, and wait until a running gateway has done as asked."""
    set_paused(state_dir, paused)
    word, deadline_s = "Paused" if paused else "Resumed", time.monotonic() + _PATIENCE_S
    while status := ask_daemon(state_dir):
        if (status.reason == Reason.PAUSED) == paused and not (paused and status.holds_battery):
            click.echo(f"{word}.")
            return
        if time.monotonic() > deadline_s:
            raise click.ClickException(
                f"The request stands, but after {_PATIENCE_S:g} s it has not taken effect: the battery may "
                "still hold its setpoint. See `gridkeel status`."
            )
        time.sleep(0.05)
    click.echo(f"{word}. The gateway is not running; this holds when it starts.")
