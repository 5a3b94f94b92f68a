"""Arguments that several commands share."""

import os
from pathlib import Path

import click

from gateway._core.errors import InputError
from gateway._core.time import parse_time
from gateway._site.site import Site

FILE = click.Path(dir_okay=False, path_type=Path)

site_argument = click.argument("site_path", metavar="SITE", type=FILE)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
from_option = click.option(
    "--from",
    "from_text",
    metavar="TIME",
    required=True,
    help="The start; with no offset, in the site's zone.",
)
report_option = click.option("--report", type=FILE, help="Write a self-contained HTML report.")


def parse_range(site: Site, from_text: str, until_text: str | None) -> tuple[int, int | None]:
    from_s = parse_time(from_text, site.zone, "--from")
    until_s = None if until_text is None else parse_time(until_text, site.zone, "--until")
    if until_s is not None and until_s <= from_s:
        raise InputError(f"--until {until_text} is not after --from {from_text}. Give a later --until.")
    return from_s, until_s


def check_writable(*paths: Path | None) -> None:
    """Refuse an output path before minutes of work, not after."""
    for path in paths:
        if path is not None and not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: cannot be written. Check that its folder exists and is yours.")
