"""`gridkeel demo`."""

import signal
from pathlib import Path

import click

from gateway._cli.options import FILE, check_writable


@click.command()
@click.option("--report", type=FILE, default="gridkeel-demo.html", show_default=True, help="The HTML report.")
@click.option("--keep", is_flag=True, help="Keep the gateway and its page running afterwards, until Ctrl-C.")
def demo(report: Path, keep: bool) -> None:
    """Show the whole product on a real wind farm's data, in about a minute.

    It trains a forecast and replays four weeks. Then the real gateway drives a simulated battery through a
    lull, in accelerated time, while a model arrives and the link to the host drops. It needs no network and
    no device, and uses only free ports on this machine.
    """
    check_writable(report)
    from training._demo.show import show

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the temporary folder goes too.
    show(report, keep)
