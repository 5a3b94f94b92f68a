"""How commands print results."""

from collections.abc import Sequence

import click
import msgspec


def echo_json(result: object) -> None:
    """Print one JSON object. Numbers that are not finite become null."""
    click.echo(msgspec.json.format(msgspec.json.encode(result), indent=2).decode())


def echo_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print aligned columns: the first `text_columns` to the left, the rest to the right."""
    widths = [max(len(row[i]) for row in (header, *rows)) for i in range(len(header))]
    for row in (header, *rows):
        cells = [
            cell.ljust(width) if i < text_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        click.echo("  ".join(cells).rstrip())
