"""The `gridkeel-admin` command."""

import argparse
import os
import signal
import sys
from pathlib import Path

from . import actions
from .system import InstallError, System


def _seconds(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 3600):
        raise argparse.ArgumentTypeError("give whole seconds from 1 to 3600")
    return int(text)


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder. Give the one that holds site.toml")
    return Path(text).absolute()


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("gridkeel-admin", description="Look after gridkeel on this machine.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    install = commands.add_parser("install", help="Install this bundle, or upgrade to it.")
    install.add_argument("--site", type=_folder, metavar="FOLDER", help="Then do as `configure FOLDER`.")
    rollback = commands.add_parser("rollback", help="Go back to the previous release.")
    for command in (install, rollback):
        command.add_argument(
            "--trial-s", type=_seconds, default=60, help="How long the release must run well. Default: 60."
        )
    configure = commands.add_parser("configure", help="Check a site file and its files, and run with them.")
    configure.add_argument("folder", type=_folder, nargs="?", help="Default: /boot/firmware/gridkeel.")
    commands.add_parser("releases", help="Show the current release and the previous one.")
    commands.add_parser("prepare")  # For gridkeel-prepare.service.
    return parser


def main() -> None:
    options, system = make_parser().parse_args(), System()
    os.umask(0o022)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # An upgrade outlives its ssh connection.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.command == "releases":
            actions.show(system)
        elif os.geteuid():
            raise InstallError("This changes the system. Run it with sudo.")
        elif options.command == "install":
            actions.install(system, Path(__file__).resolve().parents[1], options.site, options.trial_s)
        elif options.command == "rollback":
            actions.rollback(system, options.trial_s)
        elif options.command == "configure":
            actions.configure(system, options.folder)
        else:
            actions.prepare(system)
    except (InstallError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit("Stopped. It is safe to run this again.")
