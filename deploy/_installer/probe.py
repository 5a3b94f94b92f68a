"""A release's checks of itself, run as a script by that release's Python. A failure ends in a message."""

import os
import pkgutil
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from importlib import import_module
from pathlib import Path

from firmware_bridge._errors import BridgeError
from gateway._core.errors import InputError

_LIBRARIES = {
    "gateway": ("onnxruntime", "python_calamine", "serial", "pymodbus.client"),
    "host": ("sklearn.ensemble", "skl2onnx", "holidays"),
}


def libraries(role: str) -> None:
    """Import all that will run, and solve a small problem on this processor."""
    for package in ("firmware_bridge", "gateway", *(["training"] if role == "host" else [])):
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if not module.name.endswith("__main__"):
                import_module(module.name)
    for library in _LIBRARIES[role]:
        import_module(library)
    from ortools.linear_solver.pywraplp import Solver

    for name in ("GLOP", "CLP"):
        solver = Solver.CreateSolver(name)
        power = solver.NumVar(0, 10, "power")
        solver.Add(2 * power <= 6)
        solver.Maximize(power)
        if solver.Solve() != Solver.OPTIMAL or abs(power.solution_value() - 3) > 1e-6:
            raise InputError(f"The solver {name} gives a wrong answer on this machine.")


def site(path: str) -> None:
    """Wire the daemon's services as `run` would, and start none: no link is opened.

    `run` would go on without a login that it cannot read. Here that is refused, while someone can mend it.
    """
    from firmware_bridge._mqtt.client import check_login
    from firmware_bridge._url import parse_broker
    from gateway._commission.point_scan import check_logins
    from gateway._core.clock import Clock
    from gateway._daemon.clock_trust import SiteClock
    from gateway._daemon.devices import site_layout
    from gateway._daemon.services import Services
    from gateway._site.load import load_site

    site_file = Path(path)
    loaded = load_site(site_file)
    _read_environment(site_file.with_name("environment"))
    named = [
        *loaded.uplink.trusted_keys,
        *(loaded.fcr.price_files if loaded.fcr else ()),
        *(feed.api_key_file for feed in (loaded.feeds.weather, loaded.feeds.prices) if feed),
        loaded.web.password_file if loaded.web else None,
    ]
    for name in filter(None, named):
        if not os.access(site_file.parent / name, os.R_OK):
            raise InputError(f"{path} names {name}, which cannot be read. Put it beside the site file.")
    with tempfile.TemporaryDirectory() as state_dir:
        try:
            Services(loaded, site_file.parent, Path(state_dir), SiteClock(Clock(), operator_trusts=False))
            check_logins(site_layout(loaded, site_file.parent))
            feeds = (feed for feed in (loaded.feeds.weather, loaded.feeds.prices) if feed and feed.topic)
            for url in filter(None, (loaded.uplink.url, *(feed.url for feed in feeds))):
                check_login(parse_broker(url), site_file.parent)
        except (InputError, BridgeError) as error:
            raise InputError(f"{path}: {error}") from None
    print(f"{loaded.name}, in {loaded.control.mode} mode")


def _read_environment(path: Path) -> None:
    """The unit's EnvironmentFile, as far as credentials need it."""
    for line in path.read_text(errors="replace").splitlines() if path.exists() else ():
        name, equals, value = line.partition("=")
        if equals and name.strip().isidentifier():
            os.environ[name.strip()] = value.strip().strip("\"'")


def model(site_path: str, state_dir: str) -> None:
    """The active model must give its test vectors' results under these libraries."""
    from gateway._forecast.model import check_model, load_model
    from gateway._site.load import load_site
    from gateway._updates.slots import Slots

    slots = Slots(Path(state_dir))
    if active := slots.read().active:
        check_model(load_site(site_path), load_model(slots.path(active.sha256)))


def data(path: str) -> None:
    """Refuse a database of a newer release. A damaged one is the daemon's to set aside."""
    from gateway._store.database import is_damage, open_to_read, role_of

    try:
        with closing(open_to_read(Path(path))) as connection:
            role_of(connection, Path(path))
    except sqlite3.Error as error:
        if not is_damage(error):
            raise InputError(f"{path}: {error}.") from None


def snapshot(state_dir: str, target_dir: str, database: str) -> None:
    """Copy the state while the service runs."""
    from gateway._store.database import is_damage, open_to_read

    source, target = Path(state_dir), Path(target_dir)
    for path in source.rglob("*"):
        if path.is_file() and not path.name.startswith((database, ".")):
            copy = target / path.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    try:
        with (
            closing(open_to_read(source / database)) as live,
            closing(sqlite3.connect(target / database)) as db,
        ):
            live.backup(db)
    except sqlite3.Error as error:
        if not is_damage(error):
            raise InputError(f"{source / database} cannot be copied: {error}.") from None


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        globals()[sys.argv[1]](*sys.argv[2:])
    except (InputError, BridgeError, OSError) as problem:
        sys.exit(str(problem))
