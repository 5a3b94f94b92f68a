"""What a battery did over a replay, in the form that the reports draw from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gateway._core.arrays import Floats, Ints
from gateway._core.table import Table
from gateway._core.time import QUARTER_S
from gateway._tariff.bill import quarter_means_kw
from gateway._ui.kit.blocks import Colour
from training._studies.replay.trace import Trace


@dataclass(frozen=True)
class Trajectory:
    """A trace, with the name and colour that it has in every chart."""

    label: str
    colour: Colour
    trace: Trace

    @property
    def start_s(self) -> int:
        return int(self.trace.time_s[0])

    @property
    def end_s(self) -> int:
        return int(self.trace.time_s[-1] + self.trace.duration_s[-1])

    def edges_s(self, step_s: int) -> Ints:
        """Clock-aligned edges that enclose the trace."""
        return np.arange(self.start_s // step_s * step_s, self.end_s + step_s, step_s)

    @cached_property
    def quarter_edges_s(self) -> Ints:
        return self.edges_s(QUARTER_S)

    def means(self, values: Floats, edges_s: Ints) -> Floats:
        """The means of a value for each row, over the measured time; NaN in a gap."""
        rows = Table(self.trace.time_s, self.trace.duration_s, {"value": values})
        return rows.means("value", edges_s, least_cover=0)

    def billed_kw(self, power_kw: Floats) -> Floats:
        """Quarter-hour means as the bill has them, but NaN where a whole quarter-hour has no row."""
        unmeasured = np.isnan(self.means(power_kw, self.quarter_edges_s))
        return np.where(unmeasured, np.nan, quarter_means_kw(self.trace, power_kw)[1])

    def soc_at(self, times_s: Ints) -> Floats:
        return np.interp(times_s, self.trace.time_s + self.trace.duration_s, self.trace.soc)
