"""Store and forward: python -m benchmarks.uplink [drain|day|sites]. It needs Linux and Mosquitto.

The sizing table in docs/uplink.md uses round values: a step is 200 bytes, sent or stored, and costs the
collector 15 µs; a batch costs it 1 ms; a plan is 90 kB; sites send every 8 s. On a real link a drain also
waits one round trip for each 2,000 steps.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import click

from benchmarks._uplink.day import measure_day
from benchmarks._uplink.drain import measure_drain
from benchmarks._uplink.sites import measure_sites


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["drain", "day", "sites"]))
@click.option("--days", default=30.0, show_default=True, help="drain: the backlog.")
@click.option("--sites", default=500, show_default=True, help="sites: how many.")
@click.option("--interval-s", default=5, show_default=True, help="sites: their [uplink] interval_s.")
def main(parts: tuple[str, ...], days: float, sites: int, interval_s: int) -> None:
    """Print the figures, and exit 1 on a miss. TMPDIR must be on a real disk."""
    measures: dict[str, Callable[[Path], dict[str, bool]]] = {
        "drain": lambda folder: measure_drain(folder, days),
        "day": measure_day,
        "sites": lambda folder: measure_sites(folder, sites, interval_s),
    }
    misses = []
    for part in parts or measures:
        with tempfile.TemporaryDirectory() as folder:
            misses += [name for name, is_met in measures[part](Path(folder)).items() if not is_met]
    if misses:
        sys.exit(f"Missed: {'; '.join(misses)}")


if __name__ == "__main__":
    main()
