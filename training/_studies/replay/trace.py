"""What happened in a replay, row by row."""

from dataclasses import dataclass

import numpy as np

from gateway._control.reason import Reason
from gateway._core.arrays import Bools, Floats, Ints
from gateway._core.table import Table
from gateway._site.site import Site

REASONS = tuple(Reason)


@dataclass(frozen=True)
class Trace:
    """Powers are each row's means; `soc` is at its end, and `reason` and the limit are its last step's."""

    time_s: Ints
    duration_s: Ints
    residual_kw: Floats
    battery_kw: Floats
    soc: Floats
    reason: Ints  # Into REASONS.
    import_limit_kw: Floats  # NaN: none.
    curtailed: Bools
    fcr_kw: Floats
    fcr_response_kw: Floats
    buy_eur_per_kwh: Floats
    sell_eur_per_kwh: Floats

    @property
    def grid_kw(self) -> Floats:
        return self.residual_kw - self.battery_kw

    def to_table(self, site: Site) -> Table:
        """The columns of `--trace`."""
        names = [
            "residual_kw",
            "battery_kw",
            "grid_kw",
            "soc",
            *(["fcr_kw", "fcr_response_kw"] if site.fcr else []),
        ]
        return Table(self.time_s, self.duration_s, {name: np.asarray(getattr(self, name)) for name in names})
