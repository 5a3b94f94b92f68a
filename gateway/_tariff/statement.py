"""The bill for a power file as it is, itemised so that it can be held against the invoice."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import HOUR_S, QUARTER_S
from gateway._site.site import Site
from gateway._tariff.bill import price_grid
from gateway._tariff.invoice import Bill, BillLine
from gateway._tariff.prices import windows_at
from gateway._tariff.rates import billed_spot_eur_per_mwh, most_export_kw, rates_eur_per_kwh


class _Pieces(NamedTuple):
    """The file's rows. One that is longer than a quarter-hour is cut, since a window may begin inside it."""

    time_s: Ints
    duration_s: Ints
    buy_eur_per_kwh: Floats
    sell_eur_per_kwh: Floats
    grid_kw: Floats


def itemised_bill(site: Site, power: Table, prices: Table | None) -> Bill:
    """The residual with no battery. Energy has a line for each tariff window that priced some of it."""
    pieces = _priced_pieces(site, power, prices)
    bill = price_grid(site, pieces, pieces.grid_kw)
    lines = (
        part
        for line in bill.lines
        for part in (_by_window(site, pieces, line) if line.item in ("purchase", "feed_in") else (line,))
    )
    return replace(bill, lines=tuple(lines))


def _priced_pieces(site: Site, power: Table, prices: Table | None) -> _Pieces:
    ends_s = power.time_s + power.duration_s
    cuts_s = np.arange(-(-power.time_s[0] // QUARTER_S) * QUARTER_S, power.end_s, QUARTER_S)
    cut_row = np.searchsorted(power.time_s, cuts_s, side="right") - 1
    time_s = np.union1d(
        power.time_s, cuts_s[(power.duration_s[cut_row] > QUARTER_S) & (cuts_s < ends_s[cut_row])]
    )
    row = np.searchsorted(power.time_s, time_s, side="right") - 1
    duration_s = np.minimum(ends_s[row], np.append(time_s[1:], power.end_s)) - time_s
    buy, sell = rates_eur_per_kwh(site, time_s, billed_spot_eur_per_mwh(site, prices, power.time_s)[row])
    most_kw = most_export_kw(site, sell)
    if site.control.curtail_generation:  # As in a replay's case without a battery.
        most_kw = np.where(sell < 0, 0.0, most_kw)
    return _Pieces(time_s, duration_s, buy, sell, np.maximum(power["residual_kw"][row], -most_kw))


def _by_window(site: Site, pieces: _Pieces, line: BillLine) -> Iterator[BillLine]:
    is_purchase = line.item == "purchase"
    key = "import_eur_per_kwh" if is_purchase else "export_eur_per_kwh"
    labels = {
        window: window.name or f"window {number}"
        for number, window in enumerate(site.tariff.windows, 1)
        if getattr(window, key) is not None
    }
    if not labels:
        yield line
        return
    quarters_s, quarter = np.unique(pieces.time_s // QUARTER_S * QUARTER_S, return_inverse=True)
    other = "other times"
    label_of_quarter = np.array(
        [
            next((labels[w] for w in windows_at(site, at_s) if w in labels), other)
            for at_s in quarters_s.tolist()
        ]
    )
    kwh = np.maximum(pieces.grid_kw if is_purchase else -pieces.grid_kw, 0) * pieces.duration_s / HOUR_S
    eur = kwh * (pieces.buy_eur_per_kwh if is_purchase else -pieces.sell_eur_per_kwh)
    for label in dict.fromkeys((*labels.values(), other)):  # Windows of one name share a line.
        if (inside := (label_of_quarter == label)[quarter]).any():
            yield replace(
                line,
                label=f"{line.label}, {label}",
                quantity=float(kwh[inside].sum()),
                eur=float(eur[inside].sum()),
            )
