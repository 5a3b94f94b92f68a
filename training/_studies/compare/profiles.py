"""Export load profiles for load-flow programs, which want even steps and no gaps."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from gateway._core.arrays import Floats
from gateway._core.errors import InputError
from gateway._core.table import Table
from gateway._core.time import format_time
from gateway._importer.write import write_table
from training._studies.compare.figures import step_edges_s
from training._studies.compare.member import as_table
from training._studies.compare.run import StrategyResult
from training._studies.replay.run import Replay

log = logging.getLogger(__name__)

Format = Literal["csv", "pandapower", "opendss"]
MOST_STEPS = 5_000_000


class ProfileWriter:
    """Writes each outcome's profile into a folder and, with the first, the one without a battery."""

    def __init__(self, folder: Path, file_format: Format, step_s: int) -> None:
        self._folder, self._format, self._step_s = folder, file_format, step_s
        self._first = True

    def write(self, outcome: StrategyResult, replays: Sequence[Replay]) -> None:
        tables = [as_table(replay.trace) for replay in replays]
        if (max(table.end_s for table in tables) - tables[0].time_s[0]) // self._step_s > MOST_STEPS:
            raise InputError(
                f"--profile-step-s: a profile may have {MOST_STEPS:,} steps. "
                "Give a longer step or a shorter range."
            )
        edges_s = step_edges_s(tables, self._step_s)
        old_kw, new_kw = (
            np.array([table.means(column, edges_s, least_cover=0) for table in tables])
            for column in ("grid_without_battery_kw", "grid_kw")
        )
        if self._first and (gaps := int(np.isnan(old_kw).any(axis=0).sum())):
            log.warning("Warning: %d steps of the profiles have no rows, and are interpolated.", gaps)
        old_kw, new_kw = _without_gaps(old_kw), _without_gaps(new_kw)
        self._folder.mkdir(parents=True, exist_ok=True)
        if self._first:
            self._write("no-battery", int(edges_s[0]), old_kw, old_kw)
        size = "" if outcome.battery_kwh is None else f"-{outcome.battery_kwh:g}kwh"
        self._write(outcome.strategy + size, int(edges_s[0]), old_kw, new_kw)
        self._first = False

    def _write(self, name: str, start_s: int, old_kw: Floats, new_kw: Floats) -> None:
        """The powers have a row for each site."""
        if self._format == "opendss":
            self._write_opendss(name, start_s, new_kw)
            return
        with (self._folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            if self._format == "pandapower":
                header = ",".join(["time_step", *map(str, range(len(new_kw)))])
                rows = np.column_stack((np.arange(new_kw.shape[1]), new_kw.T / 1000))
                np.savetxt(file, rows, ["%d", *["%.7f"] * len(new_kw)], ",", header=header, comments="")
                return
            columns = {"grid_kw": new_kw.sum(axis=0), "battery_kw": (old_kw - new_kw).sum(axis=0)}
            if len(new_kw) > 1:
                columns |= {f"site{number}_kw": site_kw for number, site_kw in enumerate(new_kw, 1)}
            write_table(Table.regular(start_s, self._step_s, **columns), file, decimals=4)

    def _write_opendss(self, name: str, start_s: int, new_kw: Floats) -> None:
        lines = [f"! {name}: kW from {format_time(start_s)}, positive on import."]
        for number, site_kw in enumerate(new_kw, 1):
            values = f"{name}-site{number}.txt"
            np.savetxt(self._folder / values, site_kw, "%.4f")
            lines.append(
                f"New LoadShape.site{number} npts={len(site_kw)} sinterval={self._step_s} "
                f"mult=(file={values}) useactual=yes"
            )
        (self._folder / f"{name}.dss").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _without_gaps(rows_kw: Floats) -> Floats:
    step = np.arange(rows_kw.shape[1])
    return np.array([np.interp(step, step[np.isfinite(row)], row[np.isfinite(row)]) for row in rows_kw])
