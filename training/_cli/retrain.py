"""gridkeel retrain"""

import math
import sys
from functools import partial
from pathlib import Path

import click

from firmware_bridge._errors import BridgeError
from firmware_bridge._url import parse_broker
from gateway._cli.output import echo_json, echo_table
from gateway._core.errors import InputError
from training._cli.fleet import database_option, printable
from training._cli.push import wait_option


@click.command()
@click.argument("sites", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@database_option
@click.option("--key", type=click.Path(path_type=Path), help="signing.key, from `keygen`.")
@click.option("--broker", metavar="URL", help="The broker of the gateways' [uplink].")
@click.option(
    "--models",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where new models are kept, and active ones are looked for.  [default: models/ beside --db]",
)
@click.option(
    "--history",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Older data: for a.toml, the files a/power* and a/weather* in this folder.",
)
@click.option(
    "--test-days", type=click.IntRange(1, 90), default=7, show_default=True, help="The last days, held out."
)
@click.option(
    "--min-gain",
    type=click.FloatRange(0, 100),
    default=2.0,
    show_default=True,
    metavar="PERCENT",
    help="By how much the new model's pinball loss must be lower.",
)
@click.option("--jobs", type=click.IntRange(1, 512), help="Sites to train at once.  [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Train on this Dask cluster, such as tcp://host:8786.")
@wait_option
@click.option("--dry-run", is_flag=True, help="Train, compare and save, but push nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def retrain(
    sites: tuple[Path, ...],
    database: Path,
    key: Path | None,
    broker: str | None,
    models: Path | None,
    history: Path | None,
    test_days: int,
    min_gain: float,
    jobs: int | None,
    scheduler: str | None,
    wait_s: int,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Train each site on its collected data, and push the model only if it beats the active one.

    SITES are site files, or folders of them. Both models are scored on the last days, which neither has seen.
    Made for a timer: it does every site, and exits 1 if one failed or a winner was not delivered.
    """
    from training._fleet.keys import load_key
    from training._fleet.push import push_model
    from training._fleet.registry import ModelRegistry
    from training._fleet.retrain import Retraining, retrain_sites

    if math.isnan(min_gain):
        raise InputError("--min-gain must be a number from 0 to 100.")
    push = None
    if not dry_run:
        if key is None or broker is None:
            raise InputError("Give --key and --broker to push better models, or --dry-run.")
        try:
            parse_broker(broker)
        except BridgeError as error:
            raise InputError(f"--broker: {error}") from None
        push = partial(push_model, key=load_key(key), broker_url=broker, wait_s=wait_s)
    settings = Retraining(
        database=database, registry=ModelRegistry(models or database.parent / "models", key),
        history_dir=history, test_days=test_days, min_gain_percent=min_gain, jobs=jobs,
        scheduler=scheduler,
    )  # fmt: skip
    files = [file for path in sites for file in (sorted(path.glob("*.toml")) if path.is_dir() else [path])]
    outcomes = retrain_sites(files, settings, push)
    if as_json:
        echo_json({"sites": outcomes})
    else:
        rows = [
            [
                printable(o.site),
                o.result,
                _kw(o.active_pinball_kw),
                _kw(o.new_pinball_kw),
                printable(o.detail),
            ]
            for o in outcomes
        ]
        echo_table(["site", "result", "active_pinball_kw", "new_pinball_kw", "detail"], rows, text_columns=5)
    if any(outcome.went_wrong for outcome in outcomes):
        sys.exit(1)


def _kw(loss_kw: float | None) -> str:
    return "-" if loss_kw is None else f"{loss_kw:.3f}"
