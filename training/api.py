"""The host's public Python API. What `__all__` lists is kept from release to release."""

from datetime import datetime
from pathlib import Path
from typing import Any

from gateway._core.durable import write_durably
from gateway._core.time import seconds_of
from gateway.api import Site, Table
from training._model.fit.train import train_model
from training._studies.replay import run as _run
from training._studies.replay.history import History

__all__ = ["replay", "train"]


def train(
    site: Site,
    power: Table,
    out: str | Path,
    *,
    weather: Table | None = None,
    until: str | datetime | None = None,
    prices: Table | None = None,
) -> None:
    """Write the model file that `gridkeel train` writes."""
    until_s = None if until is None else seconds_of(until, site.zone, "until")
    write_durably(Path(out), train_model(site, power, weather, until_s, prices))


def replay(
    site: Site,
    power: Table,
    start: str | datetime,
    until: str | datetime | None = None,
    *,
    weather: Table | None = None,
    prices: Table | None = None,
    frequency: Table | None = None,
) -> tuple[dict[str, Any], Table]:
    """The object that `gridkeel replay --json` prints, and the table that `--trace` writes."""
    until_s = None if until is None else seconds_of(until, site.zone, "until")
    history = History(power, weather, prices, frequency)
    result = _run.replay(site, history, seconds_of(start, site.zone, "start"), until_s)
    return result.summary(), result.trace.to_table(site)
