"""The option that names a gateway's state folder."""

from pathlib import Path

import click

state_option = click.option(
    "--state",
    "state_dir",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The gateway's state folder.",
)
