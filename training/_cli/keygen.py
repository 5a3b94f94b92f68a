"""gridkeel keygen"""

from pathlib import Path

import click


@click.command()
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder.")
def keygen(out: Path) -> None:
    """Make the key pair that signs models.

    Keep signing.key on the host. Copy signing.pub to each gateway, and name it in [uplink] trusted_keys.
    """
    from training._fleet.keys import generate_keys

    for path in generate_keys(out):
        click.echo(path)
