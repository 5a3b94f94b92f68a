"""gridkeel discover"""

import json

import click

from firmware_bridge._profile import load_profile
from firmware_bridge._settings import SETPOINT
from gateway._cli.output import echo_json
from gateway._cli.ranges import FiniteRange
from gateway._commission import discovery


@click.command()
@click.argument("address")
@click.option(
    "--timeout", "timeout_s", type=FiniteRange(0.1, 600), default=17, show_default=True,
    help="Seconds to wait for a device's first answer.",
)  # fmt: skip
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def discover(address: str, timeout_s: float, as_json: bool) -> None:
    """Name the profile that fits the device at ADDRESS, and print its lines for the site file.

    ADDRESS is a host, HOST:PORT or a link's URL. It only reads, and only there. It exits 1 if nothing fits.
    """
    click.echo("Asking the device. This can take a minute.", err=True)
    result = discovery.discover(address, timeout_s)
    if as_json:
        echo_json(result)
    elif result.candidates:
        click.echo("\n\n".join(map(_site_lines, result.candidates)))
    for problem in result.problems:
        click.echo(f"Problem: {problem}.", err=True)
    if result.profile:
        click.echo(f"It is {result.profile}: {result.candidates[0].identity}.", err=True)
    elif result.candidates:
        names = " and ".join(dict.fromkeys(candidate.profile for candidate in result.candidates))
        click.echo(
            f"Cannot tell which device this is: no identity settles it. Its readings would suit {names}. "
            "Compare them with its label and display before you use that.",
            err=True,
        )
    else:
        click.echo("Cannot tell which device this is: no profile fits.", err=True)
        raise SystemExit(1)


def _site_lines(candidate: discovery.Candidate) -> str:
    profile = load_profile(candidate.profile)
    name = "battery" if SETPOINT in profile.points else "meter" if "grid_kw" in profile.points else "pv"
    readings = ", ".join(f"{point} = {value:.5g}" for point, value in candidate.readings.items())
    lines = [
        f"# {candidate.title}{'' if candidate.identity else ' (a guess)'}",
        f"# It reads {readings or 'nothing plausible'}",
        f"[links.{name}]",
        f"url = {_toml_string(candidate.url)}",
        "",
        f"[devices.{name}]",
        f"profile = {_toml_string(candidate.profile)}",
        f"link = {_toml_string(name)}",
    ]
    if profile.token_header and "token=" not in candidate.url:
        lines.insert(3, "# To write, it needs its token in a file: add ?token=FILE")
    return "\n".join(lines)


def _toml_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # JSON's escapes are TOML's too.
