"""`gridkeel resume`."""

from pathlib import Path

import click

from gateway._cli.pause import switch
from gateway._cli.state import state_option


@click.command()
@state_option
def resume(state_dir: Path) -> None:
    """End a pause. Only the state folder's owner, or root, may ask."""
    switch(state_dir, paused=False)
