"""gridkeel weather"""

import io
import time
from pathlib import Path

import click

from gateway._core.errors import InputError
from gateway._core.time import HOUR_S, parse_time
from gateway._site.feeds import WeatherFeed, check_base_url
from gateway._site.load import load_site


@click.command()
@click.argument("site_file", metavar="SITE", type=click.Path(path_type=Path))
@click.option("--from", "from_", metavar="TIME", help="Fetch archived forecasts from this time on.")
@click.option("--until", metavar="TIME", help="The end of the range.  [default: now]")
@click.option(
    "--lead-days",
    type=click.IntRange(0, 7),
    default=1,
    show_default=True,
    help="How long before each hour its forecast was made. 0 reaches back further, but flatters the model.",
)
@click.option("--url", help="The base URL of another Open-Meteo server.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the CSV to this file.")
def weather(
    site_file: Path, from_: str | None, until: str | None, lead_days: int, url: str | None, out: Path | None
) -> None:
    """Fetch weather forecasts for the site's place, as a clean table.

    With --from, archived forecasts from Open-Meteo, to train a first model on. Without it, the present
    forecast, from the service in [feeds.weather] or else from Open-Meteo.
    """
    from gateway._feeds.history import fetch_history
    from gateway._feeds.providers import fetch_forecast
    from gateway._feeds.tables import with_issue_time
    from gateway._importer.write import write_table

    site, site_dir, now_s = load_site(site_file), site_file.resolve().parent, int(time.time())
    if site.place.latitude is None:
        raise InputError(f"{site_file}: the weather needs a place. Add latitude and longitude to [site].")
    if url is not None:
        try:
            check_base_url(url)
        except ValueError as error:
            raise InputError(f"--{error}.") from None
    until_s = None if until is None else parse_time(until, site.zone, "--until")
    if from_ is None:
        feed = site.feeds.weather
        if url or feed is None or not feed.is_service:
            feed = WeatherFeed(source="open-meteo", url=url)
        forecast = fetch_forecast(feed, site.place, site_dir, site.planning.horizon_h)
        table = with_issue_time(forecast.between(None, until_s), now_s)
    else:
        from_s = parse_time(from_, site.zone, "--from")
        table = fetch_history(site, site_dir, from_s, until_s or now_s // HOUR_S * HOUR_S, lead_days, url)
    text = io.StringIO()
    write_table(table, text)
    if out:
        out.write_text(text.getvalue())
    else:
        click.echo(text.getvalue(), nl=False)
