"""gridkeel push"""

import hashlib
import sys
from pathlib import Path

import click

from gateway._cli.output import echo_json
from gateway._core.errors import InputError
from gateway._updates.envelope import MAGIC, MAX_VERSION

_PASSING_CAUSES = ("storage", "unchecked", "superseded")  # No fault of the arguments.

wait_option = click.option(
    "--wait",
    "wait_s",
    type=click.IntRange(1, 90 * 86400),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for a gateway that is offline, or for a broken link to come back.",
)


@click.command()
@click.argument("model_file", metavar="MODEL", type=click.Path(path_type=Path))
@click.option("--site", required=True, metavar="NAME", help="The gateway's [site] name.")
@click.option("--key", required=True, type=click.Path(path_type=Path), help="signing.key, from `keygen`.")
@click.option("--broker", metavar="URL", help="The broker of the gateway's [uplink].")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Send nothing: write a signed file for `gridkeel model install`.",
)
@wait_option
@click.option(
    "--version",
    type=click.IntRange(1, MAX_VERSION),
    metavar="N",
    help="The version to sign, above any that the gateway has had.  [default: the time in ms]",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def push(
    model_file: Path,
    site: str,
    key: Path,
    broker: str | None,
    out: Path | None,
    wait_s: int,
    version: int | None,
    as_json: bool,
) -> None:
    """Sign a model and send it to a gateway.

    It exits 0 only once the gateway has checked the model and reports it active. A broken transfer resumes.
    """
    from training._fleet.keys import load_key, next_version, sign

    if (broker is None) == (out is None):
        raise InputError("Give either --broker URL to send the model, or --out FILE to carry it.")
    if not 0 < len(site) <= 100 or site.encode(errors="replace").decode() != site:
        raise InputError("--site must be the gateway's [site] name: text of 1 to 100 characters.")
    model = _read_model(model_file)
    if out:
        if out.exists() and (out.samefile(model_file) or out.samefile(key)):
            raise InputError(f"--out would overwrite {out}. Give another name.")
        version = version or next_version()
        out.write_bytes(sign(model, site, load_key(key), version) + model)
    elif broker is not None:
        version = _send(model, site, key, broker, wait_s, version)
    sha256 = hashlib.sha256(model).hexdigest()
    _keep_copy(model, site, key)
    if as_json:
        echo_json({"site": site, "sha256": sha256, "version": version, "active": out is None})
    else:
        state = f"is signed for {site!r} in {out}" if out else f"is active on {site!r}"
        click.echo(f"Model {sha256[:12]}, version {version}, {state}.")


def _keep_copy(model: bytes, site: str, key: Path) -> None:
    """A gateway reports only its model's hash, and `retrain` needs the file to compare with."""
    from training._fleet.registry import pushed_models

    registry = pushed_models(key)
    try:
        registry.add(site, model, None)
    except OSError as error:
        click.echo(
            f"Warning: no copy was kept in {registry.folder}: {error.strerror}. "
            "For `gridkeel retrain`, copy the model into its --models folder.",
            err=True,
        )


def _read_model(path: Path) -> bytes:
    from gateway._forecast.model import MAX_MODEL_BYTES, parse_model

    with path.open("rb") as file:
        model = file.read(MAX_MODEL_BYTES + 1)
    if model.startswith(MAGIC):
        raise InputError(f"{path} is signed already. Give the file from `gridkeel train`.")
    parse_model(model, str(path))
    return model


def _send(model: bytes, site: str, key: Path, broker: str, wait_s: int, version: int | None) -> int:
    from tqdm import tqdm

    from training._fleet.keys import load_key
    from training._fleet.push import PushError, push_model

    with tqdm(
        total=len(model), unit="B", unit_scale=True, leave=False, disable=not sys.stderr.isatty()
    ) as bar:
        try:
            return push_model(
                model, site, load_key(key), broker,
                wait_s=wait_s, version=version, on_progress=lambda received: bar.update(received - bar.n),
            )  # fmt: skip
        except PushError as error:
            if error.refusal and error.refusal.cause not in _PASSING_CAUSES:
                raise InputError(str(error)) from None
            raise click.ClickException(str(error)) from None
