"""The demo from start to end."""

import logging
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from gateway._cli.output import echo_table
from gateway._core.time import DAY_S, format_time
from gateway._store.bills import Bill
from training._demo.broker import EmbeddedBroker
from training._demo.farm import read_sample, write_site
from training._demo.live import HOURS, SPEED, START_S, DemoError, LiveRun
from training._fleet.push import PushError
from training._model.fit.train import train_model
from training._studies.replay.report.page import write_replay_report
from training._studies.replay.run import replay
from training._studies.replay.text import echo_bills

_REPLAY_DAYS = 28


def show(report: Path, keep: bool) -> None:
    """Train, replay, run live, and print the bills. Only the report is left behind."""
    for package in ("firmware_bridge", "gateway"):  # The demo tells the story itself.
        logging.getLogger(package).setLevel(logging.ERROR)
    with TemporaryDirectory(prefix="gridkeel-demo-") as name, EmbeddedBroker() as broker:
        site = write_site(Path(name), broker)
        history = read_sample(site)
        click.echo("A 12.6 MW wind farm buys about 50 kW in every lull. A 700 kWh battery can cover that.\n")
        click.echo(f"1. Training a forecast on the measured data up to {format_time(START_S)}.")
        model = train_model(site, history.power, history.weather, START_S)
        click.echo(f"2. Replaying the {_REPLAY_DAYS} days before that, each knowing only its own past.")
        replayed = replay(site, history, START_S - _REPLAY_DAYS * DAY_S, START_S, progress=True)
        write_replay_report(replayed, report)
        click.echo(
            f"3. Running the real gateway for the next {HOURS} hours, {SPEED:.0f} times faster than life, "
            "against a simulated\n   meter on MQTT and battery on Modbus. Import and discharge are positive."
        )
        with LiveRun(site, Path(name), history, broker, click.echo) as live:
            click.echo(f"\nThe gateway's page is at {live.url}\n")
            try:
                live.perform(model)
                bill = live.bill()
            except (DemoError, PushError) as error:
                raise click.ClickException(str(error)) from None
            click.echo(f"\nThe replay's report is in {report.resolve()}\n")
            _echo_live_bill(bill)
            click.echo("\nThe replay: ", nl=False)
            echo_bills(replayed)
            if keep:
                click.echo(
                    f"\nStill running at {live.url} until Ctrl-C. "
                    f"Try: gridkeel status --state {live.state_dir}"
                )
                with suppress(KeyboardInterrupt):
                    live.linger()


def _echo_live_bill(bill: Bill) -> None:
    click.echo(f"The live run: {HOURS} hours, from the rows that reached the host, in EUR\n")
    without = (bill.purchase_without_battery_eur, 0.0, bill.demand_without_battery_eur, 0.0)
    ours = (bill.purchase_eur, bill.forgone_eur, bill.demand_eur, bill.saving_eur)
    rows = (("no battery", bill.peak_without_battery_kw, without), ("gridkeel", bill.peak_kw, ours))
    echo_table(
        ("", "peak kW", "purchases", "feed-in forgone", "demand charge", "saving"),
        [[name, f"{peak_kw:.1f}", *(f"{eur:,.2f}" for eur in euros)] for name, peak_kw, euros in rows],
    )
