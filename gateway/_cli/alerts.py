"""`gridkeel alerts`."""

import time
from pathlib import Path

import click

from gateway._cli.options import site_argument
from gateway._core.errors import InputError
from gateway._core.time import format_time
from gateway._site.load import load_site


@click.command()
@site_argument
def alerts(site_path: Path) -> None:
    """Send a test alert through each channel of the site's [alerts]. It exits 1 if one fails."""
    from gateway._alerts.alert import Alert, DeliveryRequest
    from gateway._alerts.deliver import deliver

    site = load_site(site_path)
    if not site.alerts.channels:
        raise InputError(f"{site_path}: [alerts] names no channel. Add url, ntfy_url or mail_url.")
    test = Alert(
        site=site.name,
        code="test",
        message="This is a test. Nothing is wrong.",
        time=format_time(time.time()),
    )
    folder, errors = str(site_path.resolve().parent), []
    for channel in site.alerts.channels:
        receipt = deliver(
            DeliveryRequest(settings=site.alerts, folder=folder, channel=channel, alerts=(test,))
        )
        click.echo(f"{channel}: {receipt.error or 'sent'}")
        errors.append(receipt.error)
    if any(errors):
        raise click.exceptions.Exit(1)
