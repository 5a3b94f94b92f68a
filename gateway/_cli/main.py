"""The `gridkeel` command. Subcommands load on demand, so that each process imports only what it uses."""

import logging
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import cast

import click

from firmware_bridge._errors import BridgeError
from gateway import __version__
from gateway._core.errors import InputError

# Each is the function of that name in the module of that name; a trailing underscore dodges a keyword.
_COMMANDS = (
    "alerts", "bill", "blocks", "check", "discover", "forecast", "hydro", "import_", "init", "log",
    "manual", "model", "pause", "plan", "resume", "run", "simulate", "status", "weather",
)  # fmt: skip
_HOST_LIBRARIES = {"amqtt", "joblib", "onnx", "skl2onnx", "sklearn"}
_HOST_HINT = 'This command runs on the training host. Install it with: pip install ".[train]"'


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        from importlib.metadata import entry_points

        return sorted(
            {name.rstrip("_") for name in _COMMANDS} | entry_points(group="gridkeel.commands").names
        )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for name in _COMMANDS:
            if name.rstrip("_") == cmd_name:
                return cast(click.Command, getattr(import_module(f"gateway._cli.{name}"), name))
        from importlib.metadata import entry_points

        for entry in entry_points(group="gridkeel.commands", name=cmd_name):
            return cast(click.Command, entry.load())
        return None


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="gridkeel")
def cli() -> None:
    """Forecast a site's power, plan its battery and drive it."""


def main() -> None:
    """Run a command. Bad input exits 2 with its message and no traceback."""
    # The arrays are small: a BLAS thread pool would only cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _import_nothing_from_bin()
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    for package in ("firmware_bridge", "gateway", "training"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        cli(prog_name="gridkeel")
    except (InputError, BridgeError) as error:
        _refuse(str(error))
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] not in _HOST_LIBRARIES:
            raise
        _refuse(_HOST_HINT)
    except OSError as error:
        if error.filename is None:
            raise
        _refuse(f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space.")


def _import_nothing_from_bin() -> None:
    """Python searches a script's own folder first, and bottle installs a second copy of itself there.

    That copy has no bytecode. Compiling it at every start would cost the control process 6 MB for good.
    """
    if sys.path and Path(sys.path[0]) == Path(sys.argv[0]).resolve().parent:
        del sys.path[0]


def _refuse(message: str) -> None:
    click.echo(f"Error: {message}", err=True)
    sys.exit(2)
