"""`gridkeel sample`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from training._demo.samples.write import SampleFiles, SampleKind


@click.command()
@click.argument("kind", type=click.Choice(["wind-farm", "factory", "home"]))
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="The folder. [default: KIND-sample]"
)
def sample(kind: "SampleKind", out: Path | None) -> None:
    """Write a site file with data to try it on, and print the commands to try.

    The wind farm's power is measured. The factory and the home are synthetic.
    """
    from training._demo.samples.write import write_sample

    folder = out or Path(f"{kind}-sample")
    written = write_sample(kind, folder)
    what = "measured" if kind == "wind-farm" else "synthetic"
    click.echo(f"Wrote a site file and {what} data; {written.credits_note} says more. Try:\n", err=True)
    click.echo(shlex.join(["cd", str(folder if str(folder)[0] != "-" else folder.absolute())]))
    for command in _commands(written):
        click.echo(f"gridkeel {command}")


def _commands(written: "SampleFiles") -> list[str]:
    data = f"--power {written.power.name}" + (f" --weather {written.weather.name}" if written.weather else "")
    site, start = written.site.name, written.first_day
    month = f"--from {start} --until {written.until_day}"
    commands = [
        f"replay {site} {data} {month} --report replay.html",
        f"compare {site} {data} {month} --report compare.html",
        f"train {site} {data} --until {start} --out site.model",
        f"plan {site} --model site.model {data} --from {start} --soc 0.5",
    ]
    if written.spot_site and written.prices:
        commands.append(f"compare {written.spot_site.name} {data} --prices {written.prices.name} {month}")
    return commands
