"""From users' prices and inflows to a scenario in even steps."""

from datetime import datetime
from itertools import groupby
from pathlib import Path

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import format_time
from gateway._hydro.cascade import MAX_FLOW_M3S, Cascade
from gateway._hydro.river import Scenario
from gateway._importer.read import read_table

MAX_PLANT_STEPS = 30_000
MAX_PRICE_EUR_PER_MWH = 1e6
_PRICE, _INFLOW = "price_eur_per_mwh", "inflow_m3s"


class Inflow:
    """A constant in m³/s, or a file that holds a series."""

    def __init__(self, source: float | Path, cascade: Cascade, name: str) -> None:
        self._name = str(source) if isinstance(source, Path) else name
        self._flow = read_table(source, "inflow", cascade) if isinstance(source, Path) else source

    @classmethod
    def from_flag(cls, text: str, cascade: Cascade, flag: str) -> "Inflow":
        try:
            source: float | Path = float(text)
        except ValueError:
            source = Path(text)
        if isinstance(source, Path) and (not source.exists() or source.is_dir()):
            raise InputError(f"{flag}: {text!r} is no number and no file. Give m³/s, as in 312.5, or a CSV.")
        return cls(source, cascade, flag)

    def means_m3s(self, edges_s: Ints) -> Floats:
        if isinstance(self._flow, Table):
            means_m3s = self._flow.means(_INFLOW, edges_s)
            if (missing := np.isnan(means_m3s)).any():
                raise InputError(
                    f"{self._name}: no inflow for {format_time(edges_s[missing.argmax()])}. It must cover "
                    "all the prices. Extend it, or narrow the range with --from and --until."
                )
        else:
            means_m3s = np.full(len(edges_s) - 1, self._flow)
        if not (fine := (means_m3s >= 0) & (means_m3s <= MAX_FLOW_M3S)).all():
            when = f" at {format_time(edges_s[fine.argmin()])}" if isinstance(self._flow, Table) else ""
            raise InputError(
                f"{self._name}: the inflow{when} is {means_m3s[fine.argmin()]:g}. "
                f"Give m³/s between 0 and {MAX_FLOW_M3S:,.0f}."
            )
        return means_m3s


def side_inflows(cascade: Cascade, folder: Path) -> list[Inflow]:
    """Each plant's side stream. A relative path starts at the cascade file's folder."""
    sources = (plant.side_inflow_m3s for plant in cascade.plants)
    return [
        Inflow(folder / source if isinstance(source, str) else source, cascade, "side_inflow_m3s")
        for source in sources
    ]


def read_prices(paths: list[Path], cascade: Cascade) -> Table:
    return read_table(paths, "prices", cascade)


def local_days(prices: Table, cascade: Cascade) -> dict[str, Table]:
    days, first = {}, 0
    for day, rows in groupby(
        prices.time_s.tolist(), lambda s: datetime.fromtimestamp(s, cascade.zone).date()
    ):
        last = first + len(list(rows))
        days[day.isoformat()], first = prices.take(slice(first, last)), last
    return days


def make_scenario(
    cascade: Cascade,
    sides: list[Inflow],
    mean_price_eur_per_mwh: float | None,
    prices: Table,
    source: str,
    inflow: Inflow,
) -> Scenario:
    """One step for each price. Where their length changes, as from hours to quarters, the shorter holds."""
    _check_prices(prices, source)
    start_s, step_s = int(prices.time_s[0]), int(np.gcd.reduce(prices.duration_s))
    steps, plants = (prices.end_s - start_s) // step_s, len(cascade.plants)
    if steps * plants > MAX_PLANT_STEPS:
        raise InputError(
            f"{source}: {steps:,} steps for {plants} plants are more than the {MAX_PLANT_STEPS:,} "
            "plant-steps of one plan. Narrow the range with --from and --until, or use --sweep-days."
        )
    price = np.repeat(prices[_PRICE], prices.duration_s // step_s)
    if mean_price_eur_per_mwh is not None:
        if not abs(mean_price_eur_per_mwh) <= MAX_PRICE_EUR_PER_MWH:
            raise InputError(f"--mean-price must lie within ±{MAX_PRICE_EUR_PER_MWH:,.0f} EUR/MWh.")
        price = price + (mean_price_eur_per_mwh - price.mean())
    edges_s = start_s + step_s * np.arange(steps + 1)
    inflow_m3s = np.array([side.means_m3s(edges_s) for side in sides])
    inflow_m3s[0] += inflow.means_m3s(edges_s)
    return Scenario(cascade, start_s, step_s, price, inflow_m3s)


def _check_prices(prices: Table, source: str) -> None:
    if not len(prices):
        raise InputError(f"{source}: no prices in the range. Check --from and --until.")
    ends_s = prices.time_s + prices.duration_s
    holes_s = np.r_[ends_s[:-1][ends_s[:-1] != prices.time_s[1:]], prices.time_s[np.isnan(prices[_PRICE])]]
    if len(holes_s):
        raise InputError(
            f"{source}: no price for {format_time(holes_s.min())}. "
            "Fill the gap, or plan either side of it with --from and --until."
        )
    if (wild := np.abs(prices[_PRICE]) > MAX_PRICE_EUR_PER_MWH).any():
        raise InputError(
            f"{source}: the price at {format_time(prices.time_s[wild.argmax()])} is beyond "
            f"±{MAX_PRICE_EUR_PER_MWH:,.0f} EUR/MWh. Check the column and its unit."
        )
