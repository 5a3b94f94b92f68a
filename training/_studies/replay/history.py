"""The series that a replay plays, and what of them a gateway would have known at each moment."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import QUARTER_S, format_time
from gateway._site.site import Site
from gateway._tariff.rates import billed_spot_eur_per_mwh
from training._model.fit.training_set import standing_export_limit_kw

_PRICES_PUBLISHED = time(13)


@dataclass(frozen=True)
class History:
    """A site's measured series."""

    power: Table
    weather: Table | None = None
    prices: Table | None = None
    frequency: Table | None = None
    prices_borrowed_s: tuple[int, int] | None = None  # Where in another year the prices come from.


@dataclass(frozen=True)
class ControlSteps:
    """The control steps: the trace's rows, cut where a power row ends, and long ones into quarter-hours."""

    time_s: Ints
    duration_s: Ints
    row: Ints  # Of the trace.
    residual_kw: Floats
    export_limit_kw: Floats  # NaN: none.
    frequency_hz: Floats  # NaN: none.
    spot_eur_per_mwh: Floats


def control_steps(site: Site, history: History, from_s: float, until_s: float | None) -> ControlSteps:
    """A trace row is a power row, or a frequency row where there are any. Time without power is left out."""
    power = history.power
    rows = (power if history.frequency is None else history.frequency).between(from_s, until_s)
    if not len(rows):
        kind, table = ("power", power) if history.frequency is None else ("frequency", history.frequency)
        raise InputError(
            f"The {kind} file has no row from {format_time(from_s)}: it runs from "
            f"{format_time(table.time_s[0])} to {format_time(table.end_s)}. Change --from or --until."
        )
    quarters_s = np.arange(rows.time_s[0] // QUARTER_S * QUARTER_S, rows.end_s, QUARTER_S)
    quarters_s = quarters_s[rows.duration_s[_row_at(rows, quarters_s)[0]] > QUARTER_S]
    edges_s = np.unique(
        np.concatenate(
            (
                rows.time_s,
                rows.time_s + rows.duration_s,
                power.time_s,
                power.time_s + power.duration_s,
                quarters_s,
            )
        )
    )
    row, in_row = _row_at(rows, edges_s[:-1])
    power_row, has_power = _row_at(power, edges_s[:-1])
    kept = in_row & has_power
    if not kept.any():
        raise InputError(
            "The power and frequency files share no time in the range. Give files for the same period."
        )
    time_s, row, power_row = edges_s[:-1][kept], row[kept], power_row[kept]
    return ControlSteps(
        time_s=time_s,
        duration_s=np.diff(edges_s)[kept],
        row=np.unique(row, return_inverse=True)[1],
        residual_kw=power["residual_kw"][power_row],
        export_limit_kw=standing_export_limit_kw(power)[power_row],
        frequency_hz=rows["frequency_hz"][row] if "frequency_hz" in rows else np.full(len(row), np.nan),
        spot_eur_per_mwh=billed_spot_eur_per_mwh(site, history.prices, rows.time_s[row]),
    )


class PricePublication(NamedTuple):
    known_until_s: int  # The end of the prices published so far.
    next_s: int  # When the next day's are published.


def price_publication(site: Site, now_s: float) -> PricePublication:
    """A day's spot prices are published at 13:00 local time on the day before."""
    zone = site.zone
    local = datetime.fromtimestamp(now_s, zone)
    day = local.date() + timedelta(days=local.time() >= _PRICES_PUBLISHED)
    known_until = datetime.combine(day + timedelta(days=1), time(), zone)
    published = datetime.combine(day, _PRICES_PUBLISHED, zone)
    return PricePublication(int(known_until.timestamp()), int(published.timestamp()))


def _row_at(table: Table, time_s: Ints) -> tuple[Ints, Bools]:
    row = np.searchsorted(table.time_s, time_s, side="right") - 1
    return row, (row >= 0) & (time_s < (table.time_s + table.duration_s)[row])
