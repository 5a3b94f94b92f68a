"""`gridkeel init`."""

from importlib.resources import files
from pathlib import Path

import click

from gateway._cli.options import FILE
from gateway._core.errors import InputError


@click.command()
@click.argument("kind", type=click.Choice(["wind-farm", "factory", "home", "hydro"]))
@click.option("--out", type=FILE, help="Where to write it; - prints it. [default: KIND.toml]")
def init(kind: str, out: Path | None) -> None:
    """Write a commented site file to start from."""
    template = files("gateway._site").joinpath(f"templates/{kind}.toml").read_text(encoding="utf-8")
    if str(out) == "-":
        click.echo(template, nl=False)
        return
    out = out or Path(f"{kind}.toml")
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write(template)
    except FileExistsError:
        raise InputError(
            f"{out}: exists already, and is left as it is. Choose another name with --out."
        ) from None
    hint = "" if kind == "hydro" else f" `gridkeel sample {kind}` gives data to try it on."
    click.echo(f"Wrote {out}.{hint}", err=True)
