"""The option that names a gateway's state folder."""

from pathlib import Path

import click

INSTALLED_STATE = Path("/var/lib/gridkeel")  # As in deploy/units/gateway/gridkeel.service.


def installed_state() -> Path:
    """On a machine where gridkeel is not installed as a service, no folder is made up."""
    if not INSTALLED_STATE.is_dir():
        raise click.UsageError(f"Missing option '--state': there is no installed {INSTALLED_STATE} here.")
    return INSTALLED_STATE


state_option = click.option(
    "--state",
    "state_dir",
    callback=lambda _context, _option, given: given or installed_state(),
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help=f"The gateway's state folder.  [default: {INSTALLED_STATE}]",
)
