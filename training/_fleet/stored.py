"""What a retraining reads from a database: a gateway's own, or the collector's."""

from typing import NamedTuple

from gateway._core.table import Table
from gateway._core.time import DAY_S
from gateway._feeds.tables import join_tables
from gateway._forecast.predict import RECENT_S
from gateway._site.site import Site
from gateway._store.reader import Reader
from gateway._store.tables import power_table, prices_table, weather_table
from training._model.fit.training_set import LONGEST_HISTORY_S, as_forecast, without_curtailment

_PIECE_S = 30 * DAY_S


class StoredHistory(NamedTuple):
    power: Table  # Without curtailed rows.
    weather: Table | None  # As it was forecast.
    prices: Table | None


def uncurtailed_history(site: Site, power: Table) -> Table:
    """The signal's column goes too: its releases may have gone with the rows."""
    power = without_curtailment(site, power)
    columns = {name: column for name, column in power.columns.items() if name != "export_limit_kw"}
    return Table(power.time_s, power.duration_s, columns)


def stored_history(site: Site, reader: Reader, until_s: float | None, test_days: int) -> StoredHistory | None:
    """None if no uncurtailed power is stored."""
    stored = power_table(reader, None, until_s)
    if stored is None:
        return None
    power = uncurtailed_history(site, stored).between(stored.end_s - LONGEST_HISTORY_S, None)
    if not len(power):
        return None
    tested_s = power.end_s - (test_days + 1) * DAY_S - RECENT_S
    # Each hour is forecast dozens of times. Training takes one of those, so years of them are thinned piece
    # by piece, to fit a gateway's memory. Only the test needs them all.
    pieces = []
    for from_s in range(int(power.time_s[0]) - DAY_S, power.end_s + DAY_S, _PIECE_S):
        if issues := weather_table(reader, from_s, from_s + _PIECE_S):
            issues = issues.between(from_s, from_s + _PIECE_S)
            pieces.append(issues if from_s + _PIECE_S > tested_s else as_forecast(issues, None))
    pieces = [piece for piece in pieces if len(piece)]
    prices = prices_table(reader, power.time_s[0].item(), power.end_s) if site.tariff.follows_spot else None
    return StoredHistory(power, join_tables(pieces) if pieces else None, prices)
