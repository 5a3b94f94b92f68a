"""`gridkeel resume`."""

from pathlib import Path

import click

from gateway._cli.manual import hand_over
from gateway._cli.pause import switch
from gateway._cli.state import state_option
from gateway._daemon.folder import ask_daemon
from gateway._ui.actions import Action


@click.command()
@state_option
def resume(state_dir: Path) -> None:
    """End a pause or a manual action. Only the state folder's owner, or root, may ask."""
    if (status := ask_daemon(state_dir)) and status.manual:
        hand_over(state_dir, Action(action="resume"))
    switch(state_dir, paused=False)
