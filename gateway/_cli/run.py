"""`gridkeel run`."""

from pathlib import Path

import click

from gateway._cli.state import state_option
from gateway._core.clock import Clock


@click.command()
@click.argument("site", type=click.Path(path_type=Path))
@state_option
def run(site: Path, state_dir: Path) -> None:
    """Run the gateway in the foreground, until SIGTERM or Ctrl-C.

    It takes one control step for each meter sample and records it in DIR/gateway.db. In shadow mode, the
    default, it writes to no device. With `[control] mode = "active"` it drives the battery, and brings it to
    zero when a measurement is stale or implausible, and when it stops.
    """
    from gateway._daemon.daemon import run_until_signalled

    run_until_signalled(site, state_dir, Clock())
